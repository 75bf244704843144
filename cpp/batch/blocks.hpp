// Runs the blocks of a batch on threads.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>

#include "batch/request.hpp"
#include "batch/tally.hpp"

namespace rq {

// Called on the calling thread about 20 times a second, with the runs merged so far.
// If it returns true, the batch ends as if time had run out. An exception from it passes through.
using Poll = std::function<bool(std::uint64_t)>;
using Cancelled = std::function<bool()>;
// Simulates a stretch of a batch's runs. Returns nothing if it was cancelled.
using RunBlock = std::function<std::optional<Tally>(std::uint64_t first_run, std::uint64_t runs,
                                                    const Cancelled& cancelled)>;

std::uint64_t runs_per_block(const Request& request);

// The runs are cut into blocks by their number alone, and the blocks merge in order, so the result
// does not depend on the number of threads.
Tally run_blocks(const Request& request, const RunBlock& run_block, const Poll& poll);

}  // namespace rq
