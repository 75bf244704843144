#include "simulator/episodes.hpp"

#include "kernels/dispatch.hpp"
#include "require.hpp"

namespace rq {
namespace {

class CountingDriver : public PlainDriver {
public:
    explicit CountingDriver(RandomSource& rng) : PlainDriver(rng) {
        for (const Activity& activity : rng.model().activities) {
            firsts_.push_back(sums.size());
            sums.resize(sums.size() + 2 + activity.branches.size());
        }
    }

    // NOLINTBEGIN(bugprone-derived-method-shadowing-base-method): a driver hides what it changes.
    double duration(Clock clock, double time) {
        const double work = PlainDriver::duration(clock, time);
        sums[firsts_[clock.activity]] += 1;
        sums[firsts_[clock.activity] + 1] += work;
        return work;
    }

    int outcome(Clock clock) {
        const int taken = PlainDriver::outcome(clock);
        sums[firsts_[clock.activity] + 2 + taken] += 1;
        return taken;
    }
    // NOLINTEND(bugprone-derived-method-shadowing-base-method)

    std::vector<double> sums;

private:
    std::vector<std::size_t> firsts_;
};

void add_episode(Trajectory<FullCustomer>& trajectory, CountingDriver& driver,
                 const Measure& measure, EventBudget& budget, const Request& request,
                 Tally& tally) {
    std::fill(driver.sums.begin(), driver.sums.end(), 0);
    Totals totals;
    trajectory.start(driver, totals);
    int peak = trajectory.content;
    while (!trajectory.ended && budget.spend(1)) {
        trajectory.step(driver, totals);
        peak = std::max(peak, trajectory.content);
    }
    peak = std::min(peak, measure.level);
    if (totals.score > 0) {
        add_scaled(tally.statistics, driver.sums, tally.add_overflow(0));
    } else if (!trajectory.ended) {
        tally.cut_off.add(0);
    }
    tally.peaks.resize(std::max<std::size_t>(tally.peaks.size(), peak + 1));
    tally.peaks[peak] += 1;
    tally.events += budget.events();
    if (request.keep_runs) {
        const Outcome outcome = totals.score > 0 ? Outcome::kOverflowed : Outcome::kEmptied;
        tally.kept_runs.push_back(
            {tally.runs, outcome, peak, budget.events(), 0, trajectory.simulator.time(), 0});
    }
    tally.runs += 1;
}

}  // namespace

Tally run_episodes(const CompiledModel& model, const Measure& measure, const Request& request,
                   const Poll& poll) {
    measure.check(model);
    require(measure.episodic() && !measure.is_incident() && model.paced < 0,
            "episodes are cycles or windows, with no path");
    const Kernel& kernel = find_kernel(request.kernel);
    const auto block = [&](std::uint64_t first, std::uint64_t runs,
                           const Cancelled& cancelled) -> std::optional<Tally> {
        Stream stream(request.seed, request.batch, first);
        RandomSource rng(model, kernel, stream);
        CountingDriver driver(rng);
        Trajectory<FullCustomer> trajectory(model, measure);
        Tally tally;
        while (tally.runs < runs) {
            EventBudget budget(request, cancelled);
            add_episode(trajectory, driver, measure, budget, request, tally);
            if (budget.cancelled()) {
                return std::nullopt;
            }
        }
        return tally;
    };
    return run_blocks(request, block, poll);
}

}  // namespace rq
