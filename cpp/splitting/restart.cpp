#include "splitting/restart.hpp"

#include <cmath>
#include <optional>

#include "require.hpp"
#include "simulator/environment.hpp"
#include "splitting/particle_stack.hpp"

namespace rq {
namespace {

class Trials {
public:
    Trials(const Measure& measure, const Thresholds& thresholds, std::optional<Pace> pace,
           RandomSource& rng, EventBudget& budget)
        : measure_(measure),
          thresholds_(thresholds),
          opening_(staggered(thresholds.warm_up, rng)),
          rng_(rng),
          budget_(budget),
          driver_(rng),
          trial_{{rng.model(), measure}},
          seen_(measure.level + std::size_t{1}) {
        driver_.pace = std::move(pace);
    }

    Scored run(Tally& tally) {
        warm_up();
        follow();
        while (!budget_.stopped() && retrials_.pop(trial_)) {
            trial_.born = trial_.band;
            trial_.trajectory.simulator.redraw(driver_);
            follow();
        }
        return {report(tally)};
    }

private:
    static constexpr int kStretch = 1024;

    struct Trial {
        Trajectory<Anonymous> trajectory;
        int band = 0;  // how many thresholds it is at or above
        int born = 0;  // in which band

        [[nodiscard]] std::size_t bytes() const { return trajectory.simulator.bytes(); }
    };

    struct Seen {
        double time = 0;
        double losses = 0;
        double events = 0;
        double descents = 0;
    };

    [[nodiscard]] int band_of(int content) const {
        const std::vector<int>& levels = thresholds_.levels;
        return static_cast<int>(std::upper_bound(levels.begin(), levels.end(), content) -
                                levels.begin());
    }

    // The warm-up ends below the lowest threshold, where no retrial would be under way.
    void warm_up() {
        Trajectory<Anonymous>& trajectory = trial_.trajectory;
        Simulator<Anonymous>& simulator = trajectory.simulator;
        Totals unused;
        trajectory.start(driver_, unused);
        trajectory.stall(measure_.stalls, driver_);
        start_environment(simulator, driver_, rng_);
        while (budget_.spend(1) && !trajectory.ended) {
            if (simulator.time() + simulator.until_next() >= opening_ &&
                band_of(trajectory.content) == 0) {
                simulator.idle(std::max(opening_ - simulator.time(), 0.0));
                return;
            }
            trajectory.step(driver_, unused);
        }
    }

    // The window holds the main trial's time in the lowest band, and all of each excursion above it
    // that starts within the window.
    void follow() {
        const std::vector<int>& levels = thresholds_.levels;
        const int bands = static_cast<int>(levels.size());
        int& band = trial_.band;
        while (band >= trial_.born && !budget_.stopped()) {
            const int low = band > 0 ? levels[band - 1] : 0;
            const int high = band < bands ? levels[band] : INT32_MAX;
            if (!walk(low, high)) {
                return;
            }
            if (trial_.trajectory.content < low) {
                --band;
            } else if (trial_.trajectory.content >= high) {
                if (const int retrials = thresholds_.factors[band++] - 1; retrials > 0) {
                    retrials_.push(trial_, retrials);
                }
            }
        }
    }

    // A stretch within a band. Returns false at the end of the window.
    bool walk(int low, int high) {
        Trajectory<Anonymous>& trajectory = trial_.trajectory;
        const Simulator<Anonymous>& simulator = trajectory.simulator;
        const bool lowest = trial_.band == 0;
        const double until = lowest ? opening_ + thresholds_.window : kInfinity;
        int events = 0;
        bool going = true;
        for (; events < kStretch && trajectory.content >= low && trajectory.content < high;
             ++events) {
            const int before = trajectory.content;
            Seen& here = seen_[std::min(before, measure_.level)];
            if (going = simulator.time() + simulator.until_next() < until; !going) {
                here.time += lowest ? std::max(until - simulator.time(), 0.0) : 0;
                break;
            }
            here.time += simulator.until_next();
            Totals totals;
            trajectory.step(driver_, totals);
            here.events += 1;
            here.descents += trajectory.content < before && before <= measure_.level ? 1 : 0;
            here.losses += totals.score;
            customers_ += trial_.born == 0 ? totals.base : 0;
        }
        budget_.spend(events);
        return going;
    }

    Replication report(Tally& tally) const {
        std::vector<double> log_trials{0};
        for (const int factor : thresholds_.factors) {
            log_trials.push_back(log_trials.back() + std::log(factor));
        }
        tally.curve.resize(seen_.size());
        tally.level_events.resize(seen_.size());
        tally.level_descents.resize(seen_.size());
        double log_time = -kInfinity;
        double log_losses = -kInfinity;
        double log_top = -kInfinity;
        for (int content = measure_.level; content >= 0; --content) {
            const Seen& here = seen_[content];
            const double trials = log_trials[band_of(content)];
            log_time = log_add(log_time, std::log(here.time) - trials);
            log_losses = log_add(log_losses, std::log(here.losses) - trials);
            log_top = content == measure_.level ? log_time : log_top;
            if (log_time > -kInfinity) {
                tally.curve[content].add(log_time);
            }
            tally.level_events[content] += here.events;
            tally.level_descents[content] += here.descents;
        }
        return measure_.score == Score::kLosses ? Replication{log_losses, customers_}
                                                : Replication{log_top, std::exp(log_time)};
    }

    const Measure& measure_;
    const Thresholds& thresholds_;
    double opening_;  // of the window: at random, so that it keeps no step with a periodic model
    RandomSource& rng_;
    EventBudget& budget_;
    Paced<PlainDriver> driver_;
    Trial trial_;
    ParticleStack<Trial> retrials_;
    std::vector<Seen> seen_;
    double customers_ = 0;
};

}  // namespace

Tally run_restart(const CompiledModel& model, const Measure& measure, const Thresholds& thresholds,
                  const Paths& paths, const Request& request, const Poll& poll) {
    const std::vector<int>& levels = thresholds.levels;
    require(measure.score == Score::kTime || measure.score == Score::kLosses,
            "RESTART scores time or losses");
    require(levels.size() == thresholds.factors.size(), "each threshold needs a factor");
    require(thresholds.warm_up >= 0 && thresholds.window > 0, "RESTART needs a window of time");
    for (std::size_t i = 0; i < levels.size(); ++i) {
        require(levels[i] > (i > 0 ? levels[i - 1] : 0) && levels[i] <= measure.level &&
                    thresholds.factors[i] >= 1,
                "thresholds must rise up to the level, and factors be positive");
    }
    require(!model.has_rules, "RESTART needs a model of basic queues");
    paths.check(model, request);
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, std::uint64_t run,
                               Tally& tally) {
        return Trials(measure, thresholds, paths.pace(run), rng, budget).run(tally);
    };
    return run_replications(model, measure, replicate, request, poll);
}

}  // namespace rq
