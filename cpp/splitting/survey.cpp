#include "splitting/survey.hpp"

#include "simulator/plain_run.hpp"

namespace rq {
namespace {

template <class Who>
Replication survey(const Measure& measure, const std::vector<Feature>& features, int looks,
                   double spacing, double origin, Dice& dice, EventBudget& budget,
                   std::vector<double>& rows) {
    PlainRun<Who> run(measure, dice, budget, true);
    run.start(origin);
    for (int look = 0; look < looks; ++look) {
        // The gaps vary, so that the looks do not keep step with a periodic model.
        run.advance(static_cast<std::uint64_t>(spacing * (0.5 + dice.uniform()) + dice.uniform()));
        rows.insert(rows.end(), {run.totals().score, run.totals().base, run.restarts()});
        run.trajectory.simulator.rank_replicas();
        for (const Feature& feature : features) {
            rows.push_back(feature.of(run.trajectory.simulator));
        }
    }
    return {};
}

}  // namespace

Tally run_survey(const CompiledModel& model, const Measure& measure,
                 const std::vector<Feature>& features, int looks, double spacing, double origin,
                 const Request& request, const Poll& poll) {
    require(model.paced < 0, "a source needs a path");
    require(looks >= 1 && looks <= 65536 && spacing >= 1 && spacing <= 1e15 && origin >= 0 &&
                origin < 1e100,
            "a survey's size is out of range");
    for (const Feature& feature : features) {
        feature.check(model);
    }
    const auto replicate = [&](Dice& dice, EventBudget& budget, std::uint64_t, Tally& tally) {
        return with_customers_for(model, measure, [&](const auto& who) {
            return survey<std::decay_t<decltype(who)>>(measure, features, looks, spacing, origin,
                                                       dice, budget, tally.kept_statistics);
        });
    };
    return run_replications(model, measure, replicate, request, poll);
}

}  // namespace rq
