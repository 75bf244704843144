#include "simulator/warm_up.hpp"

#include "simulator/plain_run.hpp"

namespace rq {
namespace {

template <class Who>
Scored inspect(const Measure& measure, const std::vector<Feature>& features, int inspections,
               double spacing, double origin, RandomSource& rng, EventBudget& budget,
               std::vector<double>& rows) {
    PlainRun<Who> run(measure, rng, budget, true);
    measure.episodic() ? run.start() : run.open(origin);
    for (int inspection = 0; inspection < inspections; ++inspection) {
        // The gaps vary, so that the inspections do not keep step with a periodic model.
        run.advance(static_cast<std::uint64_t>(spacing * (0.5 + rng.uniform()) + rng.uniform()));
        rows.insert(rows.end(), {run.totals().score, run.totals().base, run.restarts(),
                                 run.clock() - origin, run.latest_delay});
        rank_by_work(run.trajectory.simulator);
        for (const Feature& feature : features) {
            rows.push_back(feature.of(run.trajectory.simulator));
        }
    }
    return {};
}

}  // namespace

Tally run_warm_up(const CompiledModel& model, const Measure& measure,
                  const std::vector<Feature>& features, int inspections, double spacing,
                  double origin, const Request& request, const Poll& poll) {
    require(model.paced < 0, "a source needs a path");
    require(inspections >= 1 && inspections <= 65536 && spacing >= 1 && spacing <= 1e15 &&
                origin >= 0 && origin < 1e100,
            "a warm-up's size is out of range");
    for (const Feature& feature : features) {
        feature.check(model);
    }
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, std::uint64_t,
                               Tally& tally) {
        return with_customers_for(model, measure, [&](const auto& who) {
            return inspect<std::decay_t<decltype(who)>>(measure, features, inspections, spacing,
                                                        origin, rng, budget, tally.kept_statistics);
        });
    };
    return run_replications(model, measure, replicate, request, poll);
}

}  // namespace rq
