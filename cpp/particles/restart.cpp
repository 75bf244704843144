#include "particles/restart.hpp"

#include <cmath>
#include <optional>

#include "particles/shelf.hpp"
#include "require.hpp"

namespace rq {
namespace {

class Trials {
public:
    Trials(const Guide& guide, const Quest& quest, const Thresholds& thresholds, Walker& walker,
           Leash& leash)
        : guide_(guide),
          quest_(quest),
          thresholds_(thresholds),
          walker_(walker),
          leash_(leash),
          seen_(quest.level + std::size_t{1}) {}

    Replication run(Tally& tally) {
        walker_.reset(guide_, 0, 0);
        warm_up();
        shelf_.put({0, -1, false, false, 0, band_of(walker_.content)}, walker_);
        while (!shelf_.empty() && !leash_.pulled()) {
            follow(shelf_.take(walker_));
        }
        return report(tally);
    }

private:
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

    // It ends below the lowest threshold, so that no retrial is owed from before.
    void warm_up() {
        while (!leash_.pulled()) {
            for (int i = 0; i < Walker::kLongestLeg; ++i) {
                const double next = walker_.next_time();
                if (next >= quest_.after && band_of(walker_.content) == 0) {
                    walker_.idle(quest_.after - walker_.time());
                    return;
                }
                if (std::isinf(next)) {
                    return;
                }
                walker_.step();
            }
            walker_.begin_leg(guide_, 0);
        }
    }

    // The window holds the main trial's time in the lowest band, and all of each excursion above it
    // that starts within the window.
    void follow(Particle trial) {
        const std::vector<int>& levels = thresholds_.levels;
        const int bands = static_cast<int>(levels.size());
        while (trial.band >= trial.born && !leash_.pulled()) {
            const int low = trial.band > 0 ? levels[trial.band - 1] : 0;
            const int high = trial.band < bands ? levels[trial.band] : INT32_MAX;
            if (!walk(low, high, trial)) {
                return;
            }
            if (walker_.content < low) {
                --trial.band;
            } else if (walker_.content >= high) {
                const int retrials = thresholds_.factors[trial.band++] - 1;
                if (retrials > 0) {
                    shelf_.put({0, -1, false, false, trial.band, trial.band}, walker_, retrials);
                }
            }
        }
    }

    // One leg within a band. Returns false at the end of the window.
    bool walk(int low, int high, const Particle& trial) {
        walker_.begin_leg(guide_, 0);
        const double until = trial.band == 0 ? quest_.by : kInfinity;
        for (int i = 0; i < Walker::kLongestLeg; ++i) {
            const int before = walker_.content;
            Seen& here = seen_[std::min(before, quest_.level)];
            if (!(walker_.next_time() < until)) {
                here.time += trial.band == 0 ? std::max(until - walker_.time(), 0.0) : 0;
                return false;
            }
            here.time += walker_.wait();
            const Event event = walker_.step();
            here.events += 1;
            here.descents += walker_.content < before && before <= quest_.level ? 1 : 0;
            if (quest_.score == Score::kLosses) {
                here.losses += quest_.loses(event) ? 1 : 0;
                customers_ += trial.born == 0 && quest_.counts(event) ? 1 : 0;
            }
            if (walker_.content < low || walker_.content >= high) {
                break;
            }
        }
        return true;
    }

    Replication report(Tally& tally) const {
        std::vector<double> log_trials{0};
        for (const int factor : thresholds_.factors) {
            log_trials.push_back(log_trials.back() + std::log(factor));
        }
        tally.curve.resize(seen_.size());
        tally.visits.resize(2 * seen_.size());
        double log_time = -kInfinity;
        double log_losses = -kInfinity;
        double log_top = -kInfinity;
        for (int content = quest_.level; content >= 0; --content) {
            const Seen& here = seen_[content];
            const double trials = log_trials[band_of(content)];
            log_time = log_add(log_time, std::log(here.time) - trials);
            log_losses = log_add(log_losses, std::log(here.losses) - trials);
            log_top = content == quest_.level ? log_time : log_top;
            if (log_time > -kInfinity) {
                tally.curve[content].add(log_time);
            }
            tally.visits[std::size_t{2} * content] += here.events;
            tally.visits[std::size_t{2} * content + 1] += here.descents;
        }
        return quest_.score == Score::kLosses ? Replication{log_losses, customers_}
                                              : Replication{log_top, std::exp(log_time)};
    }

    const Guide& guide_;
    const Quest& quest_;
    const Thresholds& thresholds_;
    Walker& walker_;
    Leash& leash_;
    Shelf shelf_;
    std::vector<Seen> seen_;
    double customers_ = 0;
};

}  // namespace

Tally run_restart(const Machine& machine, const Guide& guide, const Quest& quest,
                  const Thresholds& thresholds, const Paths& paths, const Request& request,
                  const Poll& poll) {
    const std::vector<int>& levels = thresholds.levels;
    require(guide.fits(machine), "the guide is another network's");
    require(quest.score == Score::kTime || quest.score == Score::kLosses,
            "RESTART scores time or losses");
    require(levels.size() == thresholds.factors.size(), "each threshold needs a factor");
    for (std::size_t i = 0; i < levels.size(); ++i) {
        require(levels[i] > (i > 0 ? levels[i - 1] : 0) && levels[i] <= quest.level &&
                    thresholds.factors[i] >= 1,
                "thresholds must rise up to the level, and factors be positive");
    }
    paths.check(machine, request);
    const auto replicate = [&](Walker& walker, Leash& leash, std::uint64_t run, Tally& tally) {
        const std::optional<Pace> pace = paths.pace(run);
        walker.pace = pace ? &*pace : nullptr;
        return Trials(guide, quest, thresholds, walker, leash).run(tally);
    };
    return run_replications(machine, quest, replicate, request, poll);
}

}  // namespace rq
