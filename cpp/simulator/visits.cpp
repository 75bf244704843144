#include "simulator/visits.hpp"

#include "simulator/environment.hpp"

namespace rq {

Tally run_visits(const CompiledModel& model, const Measure& measure, Watch watch,
                 const Request& request, const Poll& poll) {
    require(measure.score == Score::kSojourns && model.paced < 0 && watch.period >= 0 &&
                watch.lead >= 0 && is_positive(watch.span + watch.lead + watch.period),
            "visits need a measure of stays, and finite times");
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, std::uint64_t run,
                               Tally& tally) {
        Trajectory<FullCustomer> trajectory(model, measure);
        const Simulator<FullCustomer>& simulator = trajectory.simulator;
        PlainDriver driver(rng);
        Totals unused;
        const double share =
            (static_cast<double>(run) + rng.uniform()) / static_cast<double>(request.runs);
        const double opening = share * watch.period + watch.lead;
        const auto note = [&](const Transfer<FullCustomer>& move) {
            const bool ends = move.cause == Cause::kServed || move.cause == Cause::kFailed;
            if (ends && move.from < model.service_count() && simulator.time() > opening) {
                tally.kept_statistics.push_back(move.from);
                tally.kept_statistics.push_back(simulator.stamp() - move.customer.entered);
            }
        };
        trajectory.start(driver, unused, opening - watch.lead);
        start_environment(trajectory.simulator, driver, rng);
        while (simulator.time() + simulator.until_next() <= opening + watch.span &&
               budget.spend_on(simulator)) {
            trajectory.step(driver, unused, note);
        }
        return Scored{};
    };
    return run_replications(model, measure, replicate, request, poll);
}

}  // namespace rq
