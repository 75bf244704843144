#include "simulator/path_run.hpp"

#include <cmath>

#include "simulator/plain_run.hpp"

namespace rq {
namespace {

// Only the driver of a FullCustomer can follow a path.
using TimedRun = PlainRun<FullCustomer>;

Replication long_run(TimedRun& run, const PathRuns& runs, bool is_delay, Tally& tally) {
    const TimedRun::Record fresh = run.record;
    run.open(0);
    run.stop_after(runs.span);
    run.advance(UINT64_MAX);
    run.record = fresh;
    run.stop_after(runs.span);
    run.advance(UINT64_MAX);
    if (runs.census) {
        run.keep_census(tally);
        return {0};
    }
    if (is_delay) {
        run.add_curve(tally);
    }
    return {std::log(run.totals().score), run.totals().base};
}

Replication in_episodes(TimedRun& run, const PathRuns& runs, const Measure& measure,
                        RandomSource& rng, EventBudget& budget) {
    Totals sums;
    double cut_short = 0;
    for (int episode = 0; episode < runs.episodes && budget.spend(1); ++episode) {
        const double rate = run.start_path_at(rng.uniform());
        const bool at_arrival = measure.score == Score::kOverflow && measure.start.empty();
        const double weight = at_arrival ? rate : 1;
        run.record.totals = {};
        run.start();
        run.stop_after(runs.span);
        run.advance(UINT64_MAX);
        const double time = run.trajectory.simulator.time();
        sums.score += weight * (measure.score == Score::kPassages ? time : run.totals().score);
        sums.base += weight;
        cut_short += run.trajectory.ended || runs.span >= measure.by ? 0 : 1;
    }
    return {std::log(sums.score), sums.base, 0, cut_short / runs.episodes};
}

}  // namespace

Tally run_paths(const CompiledModel& model, const Measure& measure, const Paths& paths,
                const PathRuns& runs, const Request& request, const Poll& poll) {
    require(model.paced >= 0 && model.timetables.empty(), "it needs one path, and no timetable");
    paths.check(model, request);
    require(runs.span > 0 && runs.span < 1e100 && (runs.episodes > 0) == measure.ends_at_level(),
            "a run needs a span of time, and episodes if its measure ends");
    require(!runs.census || measure.is_delay(), "a census is of delays");
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, std::uint64_t index,
                               Tally& tally) {
        TimedRun run(measure, rng, budget, false);
        run.follow(paths.pace(index));
        if (runs.census) {
            run.record.census.open(model, measure);
        }
        return Scored{runs.episodes > 0 ? in_episodes(run, runs, measure, rng, budget)
                                        : long_run(run, runs, measure.is_delay(), tally)};
    };
    return run_replications(model, measure, replicate, request, poll);
}

}  // namespace rq
