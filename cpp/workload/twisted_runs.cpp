// Exponential twisting of a tandem of stations in its steady state, with no cycles.
//
// Let Q_k be the law of the stationary queue whose last k strides were drawn under the tilt. The
// sum of all the Q_k has the density R = sum_k L_k against the model, where L_k is the likelihood
// ratio of the last k strides. It obeys the recursion of Shiryaev and Roberts, R' = (1 + R) L, so
// it is part of the state; `kLogMixture` holds its log. Then for any score f of a stride,
//
//     E f = sum_k E_{Q_k} [f / R].
//
// One *particle*, which leaves a plain *main run* and is tilted from there on, gives every term of
// that sum. It always drifts to the rare event, and its terms fade as R grows (Yakir and Pollak,
// "A new representation for a renewal-theoretic constant appearing in asymptotic approximations of
// large deviations"). Splitting and roulette keep its weight times its importance near R, which
// makes up for what the tilt gets wrong, and ends it.
//
// None of that needs the tilt to be the same in every state. In a tandem, each stride draws a mode,
// by the chance that its station's backlog makes a customer late, and L is the ratio of that
// mixture. The score of a stride then comes from tagging its first customer.
#include <cmath>

#include "require.hpp"
#include "simulator/delay_curve.hpp"
#include "splitting/particle_stack.hpp"
#include "workload/tandem_runs.hpp"
#include "workload/tandems.hpp"

namespace rq {
namespace {

class TwistedRuns {
public:
    TwistedRuns(const Measure& measure, const Twist& twist, const TandemTilt& tilt,
                const std::vector<OwnService>& own_services, RandomSource& rng, EventBudget& budget,
                Tally& tally)
        : measure_(measure),
          twist_(twist),
          rng_(rng),
          budget_(budget),
          tally_(tally),
          main_runs_(measure, rng, &tilt),
          particles_(measure, rng, &tilt, TandemRole::kParticle),
          service_(*rng.model().activities[main_runs_.stops().back().queue].law),
          sums_(main_runs_.lanes()),
          plain_(measure, main_runs_.lanes()),
          running_(main_runs_.lanes()),
          weights_(twist.modes.size()) {
        if (twist.tagging) {
            tagged_.emplace(measure, *twist.tagging, own_services, tilt, rng, budget,
                            [this](const auto& source, double log) { add_score(source, log); });
        }
        if (twist.histogram) {
            tally.curve.resize(2 * twist.log_importances.size());
        }
    }

    std::vector<Replication> run(int kept) {
        kept_ = kept;
        const auto warm_up = static_cast<std::uint64_t>(
            twist_.warm_up + std::ceil(main_runs_.steps_for(0, true) / twist_.stride));
        for (std::uint64_t stride = 0; stride < warm_up && !budget_.stopped(); ++stride) {
            advance_main_runs();
        }
        while (!budget_.stopped() && fill_lanes()) {
            advance_particles();
        }
        if (tagged_) {
            tagged_->finish();
            tally_.tagged_work += tagged_->steps();
        }
        std::vector<Replication> found;
        found.reserve(kept);
        for (int lane = 0; lane < kept; ++lane) {
            found.push_back(conclude(lane));
        }
        return found;
    }

private:
    struct Particle {
        int origin = -1;  // the lane of its main run, or -1 for no particle
        int bin = 0;      // of its statistic
        double log_weight = 0;
    };

    struct Waiting {
        Particle particle;
        int copies;
    };

    [[nodiscard]] int bin_of(Tandems& tandems, int lane) const {
        const auto last = static_cast<double>(twist_.log_importances.size() - 1);
        const double place = tandems.found(kStatistic, lane) / twist_.bin_width;
        return place > 0 ? static_cast<int>(std::min(place, last)) : 0;
    }

    // Sets the chances of the modes for the lane's next stride.
    void steer(Tandems& tandems, int lane, int bin) {
        for (std::size_t place = 0; place < weights_.size(); ++place) {
            weights_[place] = bin >= twist_.tilted_bins ? 0
                              : twist_.tagging ? lateness_by(*twist_.tagging, place, tandems, lane)
                                               : 1;
        }
        tandems.set_shares(lane, weights_, bin >= twist_.tilted_bins ? 1 : 0);
    }

    [[nodiscard]] double lateness_by(const Tagging& tagging, std::size_t place, Tandems& tandems,
                                     int lane) const {
        const TwistMode& mode = twist_.modes[place];
        const double wait = tandems.state(kBacklogs + mode.station, lane) +
                            tandems.stops()[mode.station].lag - tagging.residuals[place];
        const auto steps = static_cast<double>(mode.stays.size() - 1);
        return tail_at(mode.stays, steps * (1 - wait / measure_.over));
    }

    void advance_main_runs() {
        for (int lane = 0; lane < main_runs_.lanes() && !weights_.empty(); ++lane) {
            steer(main_runs_, lane, bin_of(main_runs_, lane));
        }
        budget_.spend(main_runs_.advance(twist_.stride));
    }

    void advance_particles() {
        for (int lane = 0; lane < particles_.lanes(); ++lane) {
            const Particle& particle = running_[lane];
            steer(particles_, lane, particle.bin);
            if (tagged_ && particle.origin >= 0) {
                const double log_mixture = log_add(particles_.state(kLogMixture, lane), 0);
                tag(*tagged_, particles_, lane, particle, particle.log_weight - log_mixture);
            }
        }
        budget_.spend(particles_.advance(twist_.stride));
        for (int lane = 0; lane < particles_.lanes(); ++lane) {
            if (const Particle& particle = running_[lane]; particle.origin >= 0) {
                const double log_weight =
                    particle.log_weight - particles_.found(kLogMixtureBefore, lane);
                count_stride(particle.bin, log_weight);
                if (!tagged_) {
                    score(lane, log_weight);
                }
                weigh(lane);
            }
        }
    }

    void count_stride(int bin, double log_weight) {
        tally_.particle_work += 1;
        if (twist_.histogram) {
            tally_.curve[std::size_t{2} * bin].add(log_weight);
        }
    }

    void tag(TaggedLanes& tagged, Tandems& tandems, int lane, const Particle& particle,
             double log_weight) {
        tagged.offer(tandems, lane, {particle.origin, particle.bin, 0},
                     log_weight + std::log(twist_.stride), log_thinning(), !twist_.histogram);
    }

    void add_score(const TaggedLanes::Source& source, double log_score) {
        sums_[source.origin][source.point].add(log_score);
        if (twist_.histogram) {
            tally_.curve[std::size_t{2} * source.bin + 1].add(log_score);
        }
    }

    [[nodiscard]] double log_thinning() const {
        return budget_.log_thinning(twist_.soft_budget * main_runs_.lanes());
    }

    // Returns whether any lane has a particle.
    bool fill_lanes() {
        bool any = false;
        for (int lane = 0; lane < particles_.lanes(); ++lane) {
            while (running_[lane].origin < 0 && stack_.empty() && starts_ < twist_.starts &&
                   !budget_.stopped()) {
                start_particles();
            }
            if (running_[lane].origin < 0 && !stack_.empty()) {
                pop_into(lane);
            }
            any = any || running_[lane].origin >= 0;
        }
        return any;
    }

    void start_particles() {
        starts_ += 1;
        for (int stride = 0; stride < twist_.spacing && !budget_.stopped(); ++stride) {
            advance_main_runs();
            main_runs_.add_to(plain_);
        }
        for (int lane = 0; lane < kept_; ++lane) {
            Particle particle{lane};
            if (tagged_ && twist_.modes.empty()) {
                // With no tilt, the sum has only the main run's own term.
                tag(*tagged_, main_runs_, lane, particle, 0);
                count_stride(0, 0);
            } else {
                const int copies = copies_after(main_runs_, lane, particle);
                push(main_runs_, lane, particle, copies);
            }
        }
    }

    [[nodiscard]] bool stays() const { return measure_.score == Score::kSojourns; }

    // The stride's customers whose delay exceeds that time, as the first one's wait tells it.
    [[nodiscard]] double late_in_stride(int lane, double time) const {
        const double left = time * (1 + Measure::kRounding) - particles_.first_delay(lane);
        return twist_.stride * (left < 0 ? 1 : stays() ? service_.survival(left) : 0);
    }

    // Scores the latest stride of a station on its own.
    void score(int lane, double log_weight) {
        const Particle& particle = running_[lane];
        const auto add_late = [&](int point, double time, double log_factor) {
            if (const double late = late_in_stride(lane, time); late > 0) {
                add_score({particle.origin, particle.bin, point},
                          log_weight + log_factor - particles_.first_gap_log_ratio(lane) +
                              std::log(late));
            }
        };
        if (stays()) {
            add_late(Measure::kCurvePoints, measure_.over, 0);
        } else if (const double hits = particles_.found(kWeightedHits, lane); hits > 0) {
            add_score({particle.origin, particle.bin, Measure::kCurvePoints},
                      log_weight + std::log(hits));
        }
        if (!twist_.histogram && measure_.is_delay()) {
            // A stride is scored for at most one of the curve's points.
            if (const int point = rng_.one_of(kStridesPerPoint); point < Measure::kCurvePoints) {
                add_late(point, measure_.over * (point + 1) / Measure::kCurvePoints,
                         std::log(kStridesPerPoint));
            }
        }
    }

    // Sets the particle's bin and weight, and returns how many copies it becomes.
    int copies_after(Tandems& tandems, int lane, Particle& particle) {
        particle.bin = bin_of(tandems, lane);
        const double log_weighted_importance =
            particle.log_weight + twist_.log_importances[particle.bin] -
            std::max(tandems.state(kLogMixture, lane), twist_.log_least_mixture) - log_thinning();
        const double excess = log_weighted_importance -
                              std::clamp(log_weighted_importance, -twist_.leeway, twist_.leeway);
        const bool may_split = twist_.branching && states_.size() < kMostStacked;
        return copies_of(particle.log_weight, may_split ? excess : std::min(excess, 0.0), rng_);
    }

    void weigh(int lane) {
        Particle& particle = running_[lane];
        const int copies = copies_after(particles_, lane, particle);
        push(particles_, lane, particle, copies - 1);
        particle.origin = copies > 0 ? particle.origin : -1;
    }

    void push(Tandems& tandems, int lane, const Particle& particle, int copies) {
        if (copies > 0) {
            stack_.push_back({particle, copies});
            for (int row = 0; row < tandems.state_rows(); ++row) {
                states_.push_back(tandems.state(row, lane));
            }
        }
    }

    void pop_into(int lane) {
        const std::size_t first = states_.size() - particles_.state_rows();
        for (int row = 0; row < particles_.state_rows(); ++row) {
            particles_.state(row, lane) = states_[first + row];
        }
        running_[lane] = stack_.back().particle;
        if (--stack_.back().copies == 0) {
            stack_.pop_back();
            states_.resize(first);
        }
    }

    // A particle stands for all the strides of its main run since the last one started.
    Replication conclude(int lane) {
        const DelayWeights& sums = sums_[lane];
        const double log_unit = std::log(twist_.spacing);
        if (measure_.is_delay() && !twist_.histogram) {
            for (std::size_t point = 0; point < Measure::kCurvePoints; ++point) {
                add_to_curve(tally_, kSteeredPoints + point, log_sum_of(sums[point]) + log_unit);
            }
            plain_.add_curve(lane, tally_);
        }
        return {log_sum_of(sums.back()) + log_unit, plain_.of(lane).base, plain_.of(lane).score};
    }

    static constexpr int kStridesPerPoint = 2 * Measure::kCurvePoints;
    static constexpr std::size_t kMostStacked = std::size_t{1} << 20U;  // numbers

    const Measure& measure_;
    const Twist& twist_;
    RandomSource& rng_;
    EventBudget& budget_;
    Tally& tally_;
    Tandems main_runs_;
    Tandems particles_;
    const Law& service_;  // of the last station
    std::optional<TaggedLanes> tagged_;
    // By main run: its particles' scores for each point of the curve, and then for the answer.
    std::vector<DelayWeights> sums_;
    PlainTotals plain_;
    std::vector<Particle> running_;  // by lane
    std::vector<double> weights_;    // of the modes
    std::vector<Waiting> stack_;
    std::vector<double> states_;  // of those on the stack
    double starts_ = 0;
    int kept_ = 0;
};

void check_twist(const Twist& twist, const std::vector<Stop>& stops, const CompiledModel& model,
                 const Measure& measure) {
    require(twist.gaps.activity == model.service_count(), "a twist changes the source");
    const bool lone_mode = stops.size() == 1 && twist.modes.size() == 1;
    require(twist.tagging ? !lone_mode && measure.score == Score::kSojourns && measure.over > 0
                          : lone_mode,
            "a twist has one mode at a station on its own, or else tags the stays");
    int previous = -1;
    for (const TwistMode& mode : twist.modes) {
        require(mode.station > std::exchange(previous, mode.station) &&
                    mode.station < static_cast<int>(stops.size()) &&
                    mode.services.activity == stops[mode.station].queue &&
                    mode.services.offset >= 0 && mode.services.offset < 100,
                "a twist's modes must lengthen the services of the tandem's stations, in order");
        require(!twist.tagging || twist.tagging->fits(mode.stays), "a mode needs its table");
    }
    if (twist.tagging) {
        twist.tagging->check(stops.size(), twist.modes.size());
    }
    require(twist.stride >= 1 && twist.stride <= kLongestStretch && twist.warm_up >= 0 &&
                twist.warm_up < 1e18 && twist.spacing >= 1 && twist.starts >= 1 &&
                twist.soft_budget > 0 && is_positive(twist.horizon) && is_positive(twist.bin_width),
            "a twist's lengths are out of range");
    const std::vector<double>& logs = twist.log_importances;
    require(std::isfinite(twist.log_least_mixture + twist.leeway) && twist.leeway >= 0 &&
                twist.theta >= 0 && twist.theta < 1e100 && !logs.empty() &&
                std::all_of(
                    logs.begin(), logs.end(), [](double value) { return std::isfinite(value); }),
            "a twist's importances must be finite");
}

}  // namespace

Tally run_twisted(const CompiledModel& model, const Measure& measure, const Twist& twist,
                  const Request& request, const Poll& poll) {
    measure.check(model);
    const std::vector<Stop> stops = stops_of(model, measure);
    check_twist(twist, stops, model, measure);
    Proposals proposals(model);
    const auto same = [](double gain) { return gain; };
    TandemTilt tilt{
        {}, proposals.change(twist.gaps, same), twist.theta, twist.horizon, 0, twist.gaps.slope};
    for (const TwistMode& mode : twist.modes) {
        tilt.gradient = mode.services.offset;
        tilt.modes.push_back({mode.station, proposals.change(mode.services, same), tilt.gradient});
    }
    std::vector<OwnService> own_services;
    for (std::size_t station = 0; twist.tagging && station + 1 < stops.size(); ++station) {
        own_services.emplace_back(model, *twist.tagging, static_cast<int>(station),
                                  stops[station].queue, measure.over, twist.theta);
    }
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, int kept, Tally& tally) {
        return TwistedRuns(measure, twist, tilt, own_services, rng, budget, tally).run(kept);
    };
    return run_in_lanes(model, measure, replicate, request, poll);
}

}  // namespace rq
