#include "particles/quest.hpp"

#include <cmath>

#include "kernels/dispatch.hpp"
#include "require.hpp"

namespace rq {

void Quest::check(const Machine& machine) const {
    const std::size_t queues = machine.queue_count;
    require(watched.size() == queues, "each queue must be watched or not");
    require(level >= 1 && level <= 10000000, "the level must lie between 1 and 1e7");
    require(over >= 0 && after >= 0 && after < by, "the times of a question are out of order");
    require(score == Score::kOverflow || box.size() == queues, "the box needs an entry per queue");
    require(start.empty() || start.size() == queues, "a start needs an entry per queue");
    for (const int customers : start) {
        require(customers >= 0 && customers <= 1000000, "a start is out of range");
    }
    for (const int slot : barred) {
        require(slot >= 0 && slot < machine.slot_count, "no such slot");
    }
}

Tally run_replications(const Machine& machine, const Quest& quest, const Replicate& replicate,
                       const Request& request, const Poll& poll) {
    quest.check(machine);
    const Kernel& kernel = find_kernel(request.kernel);
    const auto block = [&](std::uint64_t first, std::uint64_t runs,
                           const Cancelled& cancelled) -> std::optional<Tally> {
        Stream stream(request.seed, request.batch, first);
        Walker walker(machine, quest.watched, kernel, stream);
        Tally tally;
        for (std::uint64_t run = first; run < first + runs; ++run) {
            Leash leash(walker, request, cancelled);
            const Replication found = replicate(walker, leash, run, tally);
            if (leash.cancelled) {
                return std::nullopt;
            }
            tally.runs += 1;
            tally.events += leash.events();
            if (std::isfinite(found.log_score)) {
                tally.add_overflow(found.log_score);
            }
            if (leash.cut_off()) {
                tally.cut_off.add(0);
            }
            tally.kept_runs.push_back({run, Outcome::kOverflowed, 0, leash.events(),
                                       found.log_score, found.base, found.remark});
        }
        return tally;
    };
    return run_blocks(request, block, poll);
}

}  // namespace rq
