#include "particles/population.hpp"

#include <cmath>
#include <cstring>
#include <utility>

#include "particles/notebook.hpp"
#include "particles/shelf.hpp"
#include "particles/trajectory.hpp"
#include "require.hpp"

namespace rq {
namespace {

// A prospect is left alone between these logarithms, relative to the usual one.
constexpr double kDropBelow = -1;
constexpr double kSplitAbove = 0.7;
// A tagged run scores 1 at most, and this log leaves h some room for error.
constexpr double kTaggedCeiling = 1;
// A leg may last a stride for each such lead of the first piece, up to this many strides.
constexpr double kLeadPerLeg = 2;
constexpr double kLongestStretch = 8;
constexpr double kMostCopies = 64;
// More runs than this many populations are never held: the stage is thinned instead.
constexpr std::size_t kCrowding = 8;

// To 0.06: the bits of a double are nearly its logarithm.
double rough_log(double x) {
    std::int64_t bits = 0;
    std::memcpy(&bits, &x, sizeof(bits));
    return (static_cast<double>(bits) * 0x1p-52 - 1023) * 0.6931471805599453;
}

class Population {
public:
    Population(const Machine& machine, const std::vector<const Guide*>& guides, const Quest& quest,
               const Effort& effort, Walker& walker, Leash& leash)
        : machine_(machine),
          guides_(guides),
          quest_(quest),
          effort_(effort),
          kernel_(walker.kernel()),
          walker_(walker),
          leash_(leash) {}

    Replication run(Tally& tally) {
        Replication found;
        found.base = quest_.score == Score::kOverflow ? start_cycles() : harvest_cycles();
        std::vector<double> work(effort_.stages.size());
        double done = 0;
        for (std::size_t stage = 0; stage < work.size(); ++stage) {
            if (!parked_.empty()) {
                climb(stage);
            }
            work[stage] = leash_.work() - std::exchange(done, leash_.work());
        }
        notebook_.copy_to(tally.kept_statistics);
        add_scaled(tally.visits, work, 1);
        tally.curve.resize(1);
        tally.curve[0].merge(first_scores_);
        found.log_score = scores_.log_largest + std::log(scores_.sum);
        return found;
    }

private:
    struct Leg {
        bool last = false;
        double score = 0;
        int entered = kNobody;  // the queue of the customer to tag
    };

    // The first draws of a cycle are made under the mixture of the empty network.
    double start_cycles() {
        const Guide& guide = *guides_[0];
        std::vector<double> rates(machine_.timer_count);
        double total = 0;
        for (int source = machine_.queue_count; source < machine_.timer_count; ++source) {
            total += rates[source] = machine_.timers[source].rate;
        }
        for (double& rate : rates) {
            rate /= total;
        }
        for (int run = 0; run < effort_.starts && !leash_.pulled(); ++run) {
            guide.mix(kernel_, nullptr, 0, 0, mixed_);
            const int source = quest_.start.empty() ? walker_.pick_by(rates) : -1;
            walker_.reset(guide, pick_piece(guide), 0, source);
            place_customers(source);
            park_start(-log_mixture_ratio());
        }
        return effort_.starts;
    }

    void place_customers(int source) {
        if (source >= 0) {
            for (const std::vector<Move>& moves : machine_.timers[source].moves) {
                for (const Move& move : moves) {
                    if (move.to >= 0 && walker_.population == 0) {
                        walker_.enter(move.to);
                    }
                }
            }
        }
        for (std::size_t queue = 0; queue < quest_.start.size(); ++queue) {
            for (int i = 0; i < quest_.start[queue]; ++i) {
                walker_.enter(static_cast<int>(queue));
            }
            walker_.events += quest_.start[queue];
        }
    }

    double harvest_cycles() {
        double base = 0;
        double thinning = effort_.thinning;
        const std::size_t room = 8 * kCrowding * effort_.size;
        std::size_t full_at = room;
        for (int run = 0; run < effort_.starts && !leash_.pulled(); ++run) {
            base += follow_plainly(walker_, quest_, *guides_[0], leash_, [&] {
                if (thinning == 1 || walker_.uniform() * thinning < 1) {
                    park_start(std::log(thinning));
                }
                if (parked_.size() >= full_at) {
                    thinning *= 2;
                    full_at += room / 2;
                }
            });
        }
        return base;
    }

    void park_start(double log_weight) {
        appraise();
        park({log_weight, -1, quest_.score == Score::kTime && walker_.content >= quest_.level});
    }

    void park(const Particle& particle) {
        parked_.put(particle, walker_);
        prospects_.add(particle.log_weight + log_h_);
    }

    void climb(std::size_t stage) {
        std::swap(waiting_, parked_);
        const auto runs = static_cast<double>(waiting_.size());
        const double size = effort_.size * effort_.stages[stage];
        size_ = static_cast<std::size_t>(size);
        usual_ = prospects_.log_largest + std::log(prospects_.sum / size);
        // The starts may outnumber the population, because most of them end at once.
        drop_below_ = kDropBelow - (stage == 0 ? std::max(std::log(runs / size), 0.0) : 0);
        const double done =
            static_cast<double>(stage + 1) / static_cast<double>(effort_.stages.size());
        const double left = (effort_.highest - effort_.lowest) * (1 - done);
        goal_ = left > 0 ? effort_.highest - left : kInfinity;
        prospects_ = {};
        thin_at_events_ = leash_.work() + effort_.patience;
        thin_at_runs_ = waiting_.size() + kCrowding * size_;
        while (!waiting_.empty() && !leash_.pulled()) {
            follow(waiting_.take(walker_));
        }
    }

    void follow(Particle particle) {
        while (!leash_.pulled()) {
            const Guide& guide = appraise();
            if (progress_ >= goal_) {
                return park(particle);
            }
            if (effort_.branching && !branch(particle)) {
                return;
            }
            if (effort_.note_chance > 0 && walker_.uniform() < effort_.note_chance) {
                note(particle, guide);
            }
            // With no branching, nothing else ends a run that the tilt keeps pushing back up.
            particle.released = particle.released || (capped_ && !effort_.branching);
            const bool tilted = guide.tilts && !particle.scored && !particle.released && !capped_;
            walker_.begin_leg(guide, tilted ? pick_piece(guide) : 0);
            const int events = tilted && !effort_.note_contents ? tilted_leg() : effort_.leg;
            const Leg leg =
                walker_.tag.queue < 0 ? walk(events, particle.scored) : walk_tagged(events);
            if (tilted && (!leg.last || leg.score > 0 || leg.entered != kNobody)) {
                particle.log_weight -= log_mixture_ratio();
            }
            settle(particle, leg);
            if (leg.last) {
                return;
            }
        }
    }

    // While one piece is far ahead of the others, a new look would change nothing.
    [[nodiscard]] int tilted_leg() const {
        const double lead = -rough_log(std::abs(mixed_.total - 1) + 1e-12);
        const double events = std::max<double>(
            effort_.leg, effort_.stride * std::min(lead / kLeadPerLeg, kLongestStretch));
        return static_cast<int>(std::min<double>(events, Walker::kLongestLeg));
    }

    void settle(Particle& particle, const Leg& leg) {
        const bool tabulated = !effort_.wait_chances.empty();
        if (leg.score > 0) {
            const double log_score = particle.log_weight + std::log(leg.score);
            scores_.add(log_score);
            notebook_.credit(particle.note, log_score);
            if (tabulated) {
                first_scores_.add(log_score);
            }
        }
        const bool at_level = quest_.score == Score::kTime && walker_.content >= quest_.level;
        if (!tabulated && !particle.scored && (leg.score > 0 || at_level)) {
            particle.scored = true;
            first_scores_.add(particle.log_weight);
        }
        if (leg.entered != kNobody) {
            walker_.tag_newest(leg.entered);
            waiting_.put({particle.log_weight - std::log(effort_.tag_chance), particle.note},
                         walker_);
            walker_.tag = {};
        }
    }

    // Sets the progress, each piece's logarithm and share, and log h.
    const Guide& appraise() {
        const Guide& guide = *guides_[guides_.size() > 1 ? walker_.tag.queue + 1 : 0];
        const double* features = walker_.features();
        progress_ = guide.progress(features);
        guide.mix(kernel_, features, machine_.feature_count(), progress_, mixed_);
        const double log_h = mixed_.log_largest + rough_log(mixed_.total);
        const double ceiling = walker_.tag.queue < 0 ? effort_.log_ceiling : kTaggedCeiling;
        capped_ = !(log_h <= ceiling);
        log_h_ = capped_ ? ceiling : log_h;
        return guide;
    }

    int pick_piece(const Guide& guide) {
        double left = walker_.uniform() * mixed_.total;
        int chosen = 0;
        for (int piece = 0; piece + 1 < guide.piece_count; ++piece) {
            left -= mixed_.shares[piece];
            chosen += static_cast<int>(left > 0);
        }
        return chosen;
    }

    double log_mixture_ratio() {
        const Scaled ratio = kernel_.mean_ratio(walker_.log_ratios(), mixed_);
        return ratio.log_scale + std::log(ratio.factor);
    }

    // Returns false if the run is dropped.
    bool branch(Particle& particle) {
        if (leash_.work() > thin_at_events_ || waiting_.size() + parked_.size() > thin_at_runs_) {
            usual_ += std::log(2.0);
            thin_at_events_ = leash_.work() + effort_.patience / 4;
            thin_at_runs_ = std::max(thin_at_runs_, waiting_.size() + parked_.size() + size_);
        }
        const double excess =
            particle.log_weight + log_h_ - usual_ + (particle.scored ? effort_.log_encore : 0);
        if (excess < drop_below_) {
            const double log_chance = excess - (drop_below_ - kDropBelow);
            particle.log_weight -= log_chance;
            return walker_.uniform() < std::exp(log_chance);
        }
        if (excess > kSplitAbove) {
            const double copies = std::round(std::exp(std::min(excess, std::log(kMostCopies))));
            particle.log_weight -= std::log(copies);
            waiting_.put(particle, walker_, static_cast<int>(copies) - 1);
        }
        return true;
    }

    void note(Particle& particle, const Guide& guide) {
        const Note note{particle.note, guides_.size() > 1 ? walker_.tag.queue + 1 : 0, progress_,
                        particle.log_weight, walker_.time()};
        if (effort_.note_contents) {
            if (!particle.scored) {
                particle.note = notebook_.add(note, walker_.features(), machine_.queue_count);
            }
            return;
        }
        Mixture bare;
        guide.mix(kernel_, nullptr, 0, progress_, bare);
        for (int piece = 0; piece < guide.piece_count; ++piece) {
            bare.logs[piece] = mixed_.logs[piece] - bare.logs[piece];
        }
        particle.note = notebook_.add(note, bare.logs, guide.piece_count);
    }

    // A tilted leg ends at the first score, so that scores accrue under the model's own law.
    // Chances of waiting are the exception: they grow all the way up, and the leg's weight serves
    // for them.
    Leg walk(int events, bool scored) {
        Leg leg;
        const bool timing = quest_.score == Score::kTime;
        const double until = quest_.score == Score::kCrossing ? quest_.by : kInfinity;
        const int top = quest_.score <= Score::kTime && !scored ? quest_.level : INT32_MAX;
        for (int i = 0; i < events && walker_.content < top; ++i) {
            if (!(walker_.next_time() < until)) {
                return {true};
            }
            leg.score += timing && walker_.content >= quest_.level ? walker_.wait() : 0;
            const Event event = walker_.step();
            const bool stops = quest_.score >= Score::kLosses && meet_customer(event, leg);
            if (quest_.ends_cycle(walker_, event)) {
                leg.last = true;
                return leg;
            }
            if (stops) {
                break;
            }
        }
        if (quest_.ends_at_level() && walker_.content >= quest_.level) {
            const bool early = quest_.score == Score::kCrossing && walker_.time() <= quest_.after;
            return {true, early ? 0.0 : 1.0};
        }
        return leg;
    }

    // Returns whether the leg must end here.
    bool meet_customer(const Event& event, Leg& leg) {
        if (quest_.score == Score::kLosses) {
            leg.score = quest_.loses(event) ? 1 : 0;
            return leg.score > 0;
        }
        if (!effort_.wait_chances.empty()) {
            leg.score += quest_.counts(event) ? wait_chance(event.to) : 0;
            return false;
        }
        const bool tags = quest_.counts(event) &&
                          (quest_.score == Score::kSojourns ||
                           walker_.count(event.to) > machine_.timers[event.to].servers) &&
                          walker_.uniform() < effort_.tag_chance;
        leg.entered = tags ? event.to : kNobody;
        return tags;
    }

    // Of the customer who has just entered.
    [[nodiscard]] double wait_chance(int queue) const {
        const Timer& timer = machine_.timers[queue];
        const double row = walker_.count(queue) - timer.servers - 1;
        if (row < 0) {
            return 0;
        }
        const std::vector<double>& table = effort_.wait_chances;
        const std::size_t place = static_cast<std::size_t>(row) * timer.slot_count;
        return table[std::min(place, table.size() - timer.slot_count) + walker_.phase(queue)];
    }

    Leg walk_tagged(int events) {
        for (int i = 0; i < events; ++i) {
            walker_.next_time();
            // A delay of just `over` does not count, though rounding or a tie-break may add to it.
            const double left = quest_.over * (1 + 1e-8) - walker_.tag_age();
            if (walker_.wait() > left) {
                walker_.idle(left);
                return {true, 1};
            }
            if (walker_.step().tag_moved) {
                const bool done = quest_.score == Score::kWaits || walker_.tag.queue < 0;
                return {done};
            }
        }
        return {};
    }

    const Machine& machine_;
    const std::vector<const Guide*>& guides_;
    const Quest& quest_;
    const Effort& effort_;
    const Kernel& kernel_;
    Walker& walker_;
    Leash& leash_;

    Shelf waiting_;
    Shelf parked_;  // for the next stage
    WeightSums prospects_;
    WeightSums scores_;
    WeightSums first_scores_;
    Notebook notebook_;

    std::size_t size_ = 0;  // at this stage
    double usual_ = 0;
    double drop_below_ = 0;
    double goal_ = 0;
    double thin_at_events_ = 0;
    std::size_t thin_at_runs_ = 0;

    Mixture mixed_{};
    double progress_ = 0;
    double log_h_ = 0;
    bool capped_ = false;
};

}  // namespace

Tally run_populations(const Machine& machine, const std::vector<const Guide*>& guides,
                      const Quest& quest, const Effort& effort, const Request& request,
                      const Poll& poll) {
    require(guides.size() == 1 || guides.size() == machine.queue_count + std::size_t{1},
            "give one guide, or one more for each queue");
    for (const Guide* guide : guides) {
        require(guide != nullptr && guide->fits(machine) &&
                    guide->piece_count == guides[0]->piece_count,
                "the guides must be this network's, and have equally many pieces");
    }
    require(machine.paced < 0, "a source needs a path");
    require(effort.size >= 1 && effort.size <= 1048576 && effort.starts >= 1 &&
                effort.starts <= 16777216 && !effort.stages.empty() && effort.leg >= 1 &&
                effort.leg <= Walker::kLongestLeg && effort.patience >= 1 && effort.thinning >= 1 &&
                effort.stride > 0,
            "the effort is out of range");
    require(std::isfinite(effort.log_ceiling + effort.log_encore) && effort.tag_chance > 0 &&
                effort.tag_chance <= 1,
            "the ceiling or the chance of a tag is out of range");
    require(std::all_of(effort.stages.begin(), effort.stages.end(),
                        [](double factor) { return factor >= 1 && factor <= 16; }),
            "a stage's factor is out of range");
    quest.check(machine);
    for (int queue = 0; queue < machine.queue_count && !effort.wait_chances.empty(); ++queue) {
        require(quest.score == Score::kWaits &&
                    (!quest.watched[queue] ||
                     effort.wait_chances.size() % machine.timers[queue].slot_count == 0),
                "the table of waits does not fit the question");
    }
    require(std::all_of(effort.wait_chances.begin(), effort.wait_chances.end(), is_probability),
            "the table of waits must hold probabilities");
    const auto replicate = [&](Walker& walker, Leash& leash, std::uint64_t, Tally& tally) {
        return Population(machine, guides, quest, effort, walker, leash).run(tally);
    };
    return run_replications(machine, quest, replicate, request, poll);
}

}  // namespace rq
