#include "splitting/burst.hpp"

#include <cmath>
#include <optional>

#include "require.hpp"
#include "splitting/segment.hpp"

namespace rq {
namespace {

// Keeps the sufficient statistics, from which the likelihood ratio of every burst follows.
template <class Driver>
class Counting : public Driver {
public:
    struct Counts {
        double draws = 0;
        double time = 0;
        std::vector<double> branches;
    };

    Counting(const Proposals& proposals, RandomSource& rng) : Driver(proposals, rng) {
        for (const Activity& activity : rng.model().activities) {
            counts.push_back({0, 0, std::vector<double>(activity.branches.size())});
        }
    }

    double duration(Clock clock, double time) {
        const double drawn = Driver::duration(clock, time);
        counts[clock.activity].draws += 1;
        counts[clock.activity].time += drawn;
        return drawn;
    }
    int outcome(Clock clock) {
        const int branch = Driver::outcome(clock);
        counts[clock.activity].branches[branch] += 1;
        return branch;
    }

    std::vector<Counts> counts;
};

class BurstRun {
public:
    BurstRun(const Measure& measure, const Bursts& bursts, const Proposals& proposals,
             std::optional<Pace> pace, RandomSource& rng, EventBudget& budget)
        : model_(rng.model()),
          measure_(measure),
          bursts_(bursts),
          plain_(proposals.plain()),
          budget_(budget),
          driver_(proposals, rng),
          trajectory_(model_, measure) {
        driver_.pace = std::move(pace);
    }

    Scored run(const std::vector<const Proposal*>& tilts, std::uint64_t run) {
        const double origin = calm_ = bursts_.origins[run];
        const double end = origin + bursts_.span + bursts_.window;
        scoring_from_ = origin + bursts_.span;
        const double* log_mixture_weights = &bursts_.log_mixture_weights[run * tilts.size()];
        std::vector<double> logs(log_mixture_weights, log_mixture_weights + tilts.size());
        Totals unused;
        follow(plain_);
        trajectory_.start(driver_, unused, origin);
        for (std::size_t burst = tilts.size(); burst-- > 0;) {
            run_until(end - bursts_.leads[burst]);
            logs[burst] -= log_ratio(*tilts[burst]);
            if (static_cast<int>(burst) == bursts_.followed[run]) {
                follow(tilts[burst]);
            }
        }
        run_until(end);
        double log_mixture = -kInfinity;
        for (std::size_t burst = 0; burst < tilts.size(); ++burst) {
            log_mixture = log_add(log_mixture, logs[burst] + log_ratio(*tilts[burst]));
        }
        const double base = measure_.score == Score::kTime ? bursts_.window : totals_.base;
        return {{std::log(totals_.score) - log_mixture, base * std::exp(-log_mixture), 0, 0,
                 std::min(filled_, end) - calm_}};
    }

private:
    void follow(const Proposal* proposal) {
        trajectory_.simulator.memoryless_clocks(
            [&](Clock clock, double left) { driver_.counts[clock.activity].time -= left; });
        driver_.mixture.clear();
        driver_.mixture.offer(0, proposal);
        driver_.mixture.close();
        driver_.choose();
        trajectory_.simulator.redraw(driver_);
    }

    void run_until(double until) {
        Simulator<Anonymous>& simulator = trajectory_.simulator;
        while (budget_.spend(1)) {
            const double next = simulator.time() + simulator.until_next();
            if (measure_.score == Score::kTime && trajectory_.content >= measure_.level) {
                const double from = std::max(simulator.time(), scoring_from_);
                totals_.score += std::max(std::min(next, until) - from, 0.0);
            }
            if (!(next < until)) {
                simulator.idle(std::max(until - simulator.time(), 0.0));
                return;
            }
            Totals event;
            trajectory_.step(driver_, event);
            if (trajectory_.content <= bursts_.calm) {
                calm_ = next;
                filled_ = kInfinity;
            }
            if (measure_.score == Score::kLosses) {
                filled_ = event.score > 0 ? std::min(filled_, next) : filled_;
                totals_.score += next >= scoring_from_ ? event.score : 0;
                totals_.base += next >= scoring_from_ ? event.base : 0;
            }
        }
    }

    // The log likelihood ratio of a tilt that had been on from the start of the path, up to a
    // constant of the run.
    [[nodiscard]] double log_ratio(const Proposal& tilt) const {
        double sum = 0;
        for (int activity = 0; activity < model_.activity_count(); ++activity) {
            const Change* change = tilt.of({activity});
            if (change == nullptr) {
                continue;
            }
            const auto& counts = driver_.counts[activity];
            double ends = 0;
            for (std::size_t branch = 0; branch < counts.branches.size(); ++branch) {
                ends += counts.branches[branch];
                sum += counts.branches[branch] * change->outcome_log_ratios[branch];
            }
            const double time = activity == model_.paced && driver_.pace
                                    ? driver_.pace->integral(trajectory_.simulator.time())
                                    : counts.time;
            sum +=
                change->theta * time -
                change->cumulant * (model_.activities[activity].memoryless ? ends : counts.draws);
        }
        trajectory_.simulator.memoryless_clocks([&](Clock clock, double left) {
            const Change* change = tilt.of(clock);
            sum -= change != nullptr && clock.activity != model_.paced ? change->theta * left : 0;
        });
        return sum;
    }

    const CompiledModel& model_;
    const Measure& measure_;
    const Bursts& bursts_;
    const Proposal* plain_;
    EventBudget& budget_;
    Paced<Counting<SegmentDriver>> driver_;
    Trajectory<Anonymous> trajectory_;
    Totals totals_;
    double scoring_from_ = 0;
    double calm_ = 0;
    double filled_ = kInfinity;
};

void check_bursts(const Bursts& bursts, const Request& request) {
    const std::size_t count = bursts.leads.size();
    const double length = bursts.span + bursts.window;
    require(count >= 1 && bursts.effects.size() == count && bursts.origins.size() == request.runs &&
                bursts.followed.size() == request.runs &&
                bursts.log_mixture_weights.size() == request.runs * count,
            "the bursts do not fit the batch");
    require(bursts.span >= 0 && bursts.window > 0 && length < 1e100,
            "a run needs a window of time");
    for (std::size_t i = 0; i < count; ++i) {
        require(bursts.leads[i] >= (i > 0 ? bursts.leads[i - 1] : 0) && bursts.leads[i] <= length,
                "the leads must rise, and lie within the run");
        for (const Effect& effect : bursts.effects[i]) {
            require(effect.exponential_tilt || effect.slope == 0, "a burst's tilt is exponential");
        }
    }
    for (std::size_t run = 0; run < request.runs; ++run) {
        require(bursts.followed[run] >= 0 &&
                    static_cast<std::size_t>(bursts.followed[run]) < count &&
                    bursts.origins[run] >= 0 && bursts.origins[run] < 1e100,
                "a run's burst or origin is out of range");
    }
}

}  // namespace

Tally run_bursts(const CompiledModel& model, const Measure& measure, const Paths& paths,
                 const Bursts& bursts, const Request& request, const Poll& poll) {
    require(measure.score == Score::kTime || measure.score == Score::kLosses,
            "a burst scores time or losses");
    require(!model.has_rules, "a burst needs a model of basic queues");
    paths.check(model, request);
    check_bursts(bursts, request);
    Proposals proposals(model);
    std::vector<const Proposal*> tilts;
    tilts.reserve(bursts.effects.size());
    for (const std::vector<Effect>& effects : bursts.effects) {
        tilts.push_back(proposals.add(effects));
    }
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, std::uint64_t run, Tally&) {
        return BurstRun(measure, bursts, proposals, paths.pace(run), rng, budget).run(tilts, run);
    };
    return run_replications(model, measure, replicate, request, poll);
}

}  // namespace rq
