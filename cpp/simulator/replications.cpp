#include "simulator/replications.hpp"

#include <cmath>

#include "kernels/dispatch.hpp"

namespace rq {

namespace {

// `replicate` takes a replication's number and those that are left, and makes one or more.
template <class ReplicateSome>
Tally run_in_groups(const CompiledModel& model, const Measure& measure, ReplicateSome replicate,
                    const Request& request, const Poll& poll) {
    measure.check(model);
    const Kernel& kernel = find_kernel(request.kernel);
    const auto block = [&](std::uint64_t first, std::uint64_t runs,
                           const Cancelled& cancelled) -> std::optional<Tally> {
        Stream stream(request.seed, request.batch, first);
        RandomSource rng(model, kernel, stream);
        Tally tally;
        while (tally.runs < runs) {
            EventBudget budget(request, cancelled);
            const std::vector<Scored> group =
                replicate(rng, budget, first + tally.runs, runs - tally.runs, tally);
            if (budget.cancelled()) {
                return std::nullopt;
            }
            tally.events += budget.events();
            for (const auto& [found, shares] : group) {
                if (std::isfinite(found.log_score)) {
                    const double factor = tally.add_overflow(found.log_score);
                    add_scaled(tally.statistics, shares, factor);
                }
                if (budget.cut_off()) {
                    tally.cut_off.add(0);
                }
                tally.replications.push_back(found);
                tally.runs += 1;
            }
        }
        return tally;
    };
    return run_blocks(request, block, poll);
}

}  // namespace

Tally run_replications(const CompiledModel& model, const Measure& measure,
                       const Replicate& replicate, const Request& request, const Poll& poll) {
    const auto one = [&](RandomSource& rng, EventBudget& budget, std::uint64_t run, std::uint64_t,
                         Tally& tally) {
        return std::vector<Scored>{replicate(rng, budget, run, tally)};
    };
    return run_in_groups(model, measure, one, request, poll);
}

Tally run_in_lanes(const CompiledModel& model, const Measure& measure,
                   const ReplicateLanes& replicate, const Request& request, const Poll& poll) {
    const auto lanes = [&](RandomSource& rng, EventBudget& budget, std::uint64_t,
                           std::uint64_t left, Tally& tally) {
        const auto kept = static_cast<int>(std::min<std::uint64_t>(left, rng.kernel().lanes));
        std::vector<Scored> group;
        for (const Replication& found : replicate(rng, budget, kept, tally)) {
            group.push_back({found});
        }
        return group;
    };
    return run_in_groups(model, measure, lanes, request, poll);
}

}  // namespace rq
