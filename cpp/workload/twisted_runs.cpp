// Exponential twisting of one station in its steady state, with no cycles.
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
#include <cmath>

#include "require.hpp"
#include "simulator/delay_curve.hpp"
#include "splitting/particle_stack.hpp"
#include "workload/line_runs.hpp"
#include "workload/lines.hpp"

namespace rq {
namespace {

class TwistedRuns {
public:
    TwistedRuns(const Measure& measure, const Twist& twist, const StationTilt& tilt,
                RandomSource& rng, EventBudget& budget, Tally& tally)
        : measure_(measure),
          twist_(twist),
          service_(*rng.model().activities[twist.services.activity].law),
          rng_(rng),
          budget_(budget),
          tally_(tally),
          main_runs_(measure, rng, &tilt, false),
          particles_(measure, rng, &tilt, true),
          sums_(main_runs_.lanes()),
          plain_(measure, main_runs_.lanes()),
          running_(main_runs_.lanes()) {
        tally.visits.resize(1);
        if (twist.histogram) {
            tally.curve.resize(2 * twist.log_importances.size());
        }
    }

    std::vector<Replication> run(int kept) {
        kept_ = kept;
        const auto warm_up = static_cast<std::uint64_t>(twist_.warm_up);
        for (std::uint64_t stride = 0; stride < warm_up && !budget_.stopped(); ++stride) {
            advance_main_runs();
        }
        while (!budget_.stopped() && fill_lanes()) {
            advance(particles_, [this](int lane) { return running_[lane].bin; });
            for (int lane = 0; lane < particles_.lanes(); ++lane) {
                if (running_[lane].origin >= 0) {
                    score(lane);
                    weigh(lane);
                }
            }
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

    // Of one main run's particles.
    struct Sums {
        WeightSums score;
        std::array<WeightSums, Measure::kCurvePoints> points;
    };

    [[nodiscard]] int bin_of(Lines& lines, int lane) const {
        const auto last = static_cast<double>(twist_.log_importances.size() - 1);
        const double place = lines.found(kStatistic, lane) / twist_.bin_width;
        return place > 0 ? static_cast<int>(std::min(place, last)) : 0;
    }

    template <class BinOf>
    void advance(Lines& lines, BinOf bin) {
        unsigned untilted = 0;
        for (int lane = 0; lane < lines.lanes(); ++lane) {
            untilted |= (bin(lane) >= twist_.tilted_bins ? 1U : 0U) << static_cast<unsigned>(lane);
        }
        budget_.spend(lines.advance(twist_.stride, untilted));
    }

    void advance_main_runs() {
        advance(main_runs_, [this](int lane) { return bin_of(main_runs_, lane); });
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
            const int copies = copies_after(main_runs_, lane, particle);
            push(main_runs_, lane, particle, copies);
        }
    }

    [[nodiscard]] bool stays() const { return measure_.score == Score::kSojourns; }

    // The stride's customers whose delay exceeds that time, as the first one's wait tells it.
    [[nodiscard]] double late_in_stride(int lane, double time) const {
        const double left = time * (1 + Measure::kRounding) - particles_.first_delay(lane);
        return twist_.stride * (left < 0 ? 1 : stays() ? service_.survival(left) : 0);
    }

    void score(int lane) {
        const Particle& particle = running_[lane];
        Sums& sums = sums_[particle.origin];
        const double log_weight = particle.log_weight - particles_.found(kLogMixtureBefore, lane);
        const auto add_late = [&](WeightSums& to, double time) {
            if (const double late = late_in_stride(lane, time); late > 0) {
                to.add(log_weight - particles_.first_gap_log_ratio(lane) + std::log(late));
            }
        };
        WeightSums scored;
        if (stays()) {
            add_late(scored, measure_.over);
        } else if (const double hits = particles_.found(kWeightedHits, lane); hits > 0) {
            scored.add(log_weight + std::log(hits));
        }
        if (scored.count > 0) {
            sums.score.merge(scored);
        }
        tally_.visits[0] += 1;
        if (twist_.histogram) {
            tally_.curve[std::size_t{2} * particle.bin].add(log_weight);
            tally_.curve[std::size_t{2} * particle.bin + 1].merge(scored);
        } else if (measure_.is_delay()) {
            // A stride serves one of the curve's points at most.
            const int point = rng_.one_of(kStridesPerPoint);
            if (point >= Measure::kCurvePoints) {
                return;
            }
            add_late(sums.points[point], measure_.over * (point + 1) / Measure::kCurvePoints);
        }
    }

    // Sets the particle's bin and weight, and returns how many copies it becomes.
    int copies_after(Lines& lines, int lane, Particle& particle) {
        particle.bin = bin_of(lines, lane);
        const double log_weighted_importance =
            particle.log_weight + twist_.log_importances[particle.bin] -
            std::max(lines.state(kLogMixture, lane), twist_.log_least_mixture) -
            budget_.log_thinning(twist_.soft_budget * lines.lanes());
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

    void push(Lines& lines, int lane, const Particle& particle, int copies) {
        if (copies > 0) {
            stack_.push_back({particle, copies});
            for (int row = 0; row < lines.state_rows(); ++row) {
                states_.push_back(lines.state(row, lane));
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
        const Sums& sums = sums_[lane];
        const double log_unit = std::log(twist_.spacing);
        if (measure_.is_delay() && !twist_.histogram) {
            for (std::size_t point = 0; point < sums.points.size(); ++point) {
                add_to_curve(
                    tally_, kSteeredPoints + point,
                    log_sum_of(sums.points[point]) + log_unit + std::log(kStridesPerPoint));
            }
            plain_.add_curve(lane, tally_);
        }
        return {log_sum_of(sums.score) + log_unit, plain_.of(lane).base, plain_.of(lane).score};
    }

    static constexpr int kStridesPerPoint = 2 * Measure::kCurvePoints;
    static constexpr std::size_t kMostStacked = std::size_t{1} << 20U;  // numbers

    const Measure& measure_;
    const Twist& twist_;
    const Law& service_;
    RandomSource& rng_;
    EventBudget& budget_;
    Tally& tally_;
    Lines main_runs_;
    Lines particles_;
    std::vector<Sums> sums_;
    PlainTotals plain_;
    std::vector<Particle> running_;  // by lane
    std::vector<Waiting> stack_;
    std::vector<double> states_;  // of those on the stack
    double starts_ = 0;
    int kept_ = 0;
};

void check_twist(const Twist& twist, const CompiledModel& model, const Measure& measure) {
    require(twist.gaps.activity == model.service_count() && twist.services.activity >= 0 &&
                twist.services.activity < model.service_count() &&
                measure.watched[twist.services.activity] != 0,
            "a twist changes the source and the watched service");
    require(twist.stride >= 1 && twist.stride <= kLongestStretch && twist.warm_up >= 0 &&
                twist.warm_up < 1e18 && twist.spacing >= 1 && twist.starts >= 1 &&
                twist.soft_budget > 0 && is_positive(twist.horizon) && is_positive(twist.bin_width),
            "a twist's lengths are out of range");
    const std::vector<double>& logs = twist.log_importances;
    require(std::isfinite(twist.log_least_mixture + twist.leeway) && twist.leeway >= 0 &&
                !logs.empty() &&
                std::all_of(logs.begin(), logs.end(),
                            [](double value) { return std::isfinite(value); }),
            "a twist's importances must be finite");
}

}  // namespace

Tally run_twisted(const CompiledModel& model, const Measure& measure, const Twist& twist,
                  const Request& request, const Poll& poll) {
    measure.check(model);
    check_twist(twist, model, measure);
    Proposals proposals(model);
    const auto same = [](double gain) { return gain; };
    const Change services = proposals.change(twist.services, same);
    const Change gaps = proposals.change(twist.gaps, same);
    const StationTilt tilt{
        &services,       &gaps, twist.services.slope, twist.horizon, twist.services.offset,
        twist.gaps.slope};
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, int kept, Tally& tally) {
        return TwistedRuns(measure, twist, tilt, rng, budget, tally).run(kept);
    };
    return run_in_lanes(model, measure, replicate, request, poll);
}

}  // namespace rq
