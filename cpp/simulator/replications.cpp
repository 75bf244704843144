#include "simulator/replications.hpp"

#include <cmath>

#include "kernels/dispatch.hpp"

namespace rq {

Tally run_replications(const CompiledModel& model, const Measure& measure,
                       const Replicate& replicate, const Request& request, const Poll& poll) {
    measure.check(model);
    const Kernel& kernel = find_kernel(request.kernel);
    const auto block = [&](std::uint64_t first, std::uint64_t runs,
                           const Cancelled& cancelled) -> std::optional<Tally> {
        Stream stream(request.seed, request.batch, first);
        Dice dice(model, kernel, stream);
        Tally tally;
        for (std::uint64_t run = first; run < first + runs; ++run) {
            EventBudget budget(request, cancelled);
            const Replication found = replicate(dice, budget, run, tally);
            if (budget.cancelled()) {
                return std::nullopt;
            }
            tally.runs += 1;
            tally.events += budget.events();
            if (std::isfinite(found.log_score)) {
                const double factor = tally.add_overflow(found.log_score);
                add_scaled(tally.statistics, found.shares, factor);
            }
            if (budget.cut_off()) {
                tally.cut_off.add(0);
            }
            tally.kept_runs.push_back({run, Outcome::kOverflowed, 0, budget.events(),
                                       found.log_score, found.base, found.remark});
        }
        return tally;
    };
    return run_blocks(request, block, poll);
}

}  // namespace rq
