#include "workload/tandem_runs.hpp"

#include "require.hpp"
#include "workload/tandems.hpp"

namespace rq {
namespace {

// Calls `after` when each stretch is done.
template <class After>
void advance_by(Tandems& tandems, double steps, EventBudget& budget, After after) {
    auto left = static_cast<std::uint64_t>(std::min(steps, 1e18));
    while (left > 0 && !budget.stopped()) {
        const auto stretch = static_cast<int>(std::min<std::uint64_t>(left, kLongestStretch));
        left -= stretch;
        budget.spend(tandems.advance(stretch));
        after();
    }
}

}  // namespace

Tally run_tandem(const CompiledModel& model, const Measure& measure, double warm_up, double window,
                 const Request& request, const Poll& poll) {
    require(warm_up >= 0 && window >= 0, "a run's lengths cannot be negative");
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, int kept, Tally& tally) {
        Tandems tandems(measure, rng);
        advance_by(tandems, tandems.steps_for(warm_up, true), budget, [] {});
        PlainTotals totals(measure, tandems.lanes());
        advance_by(tandems, tandems.steps_for(window, false), budget,
                   [&] { tandems.add_to(totals); });
        return totals.replications(kept, tally);
    };
    return run_in_lanes(model, measure, replicate, request, poll);
}

}  // namespace rq
