#include "batch/run_batch.hpp"

#include "batch/block.hpp"
#include "kernels/dispatch.hpp"

namespace rq {

Tally run_batch(const Network& network, const Tilt& tilt, const Cycle& cycle,
                const Request& request, const Poll& poll) {
    const Job job(network, tilt, cycle, request);
    const Kernel& kernel = find_kernel(request.kernel);
    const auto block = [&](std::uint64_t first, std::uint64_t runs, const Cancelled& cancelled) {
        return run_block(job, kernel, first, runs, cancelled);
    };
    return run_blocks(request, block, poll);
}

}  // namespace rq
