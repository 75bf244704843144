#pragma once

#include <cstdint>
#include <functional>
#include <optional>

#include "batch/job.hpp"
#include "batch/tally.hpp"

namespace rq {

// Simulates a stretch of the runs of a job. Returns nothing if `cancelled` stopped it.
std::optional<Tally> run_block(const Job& job, const Kernel& kernel, std::uint64_t first_run,
                               std::uint64_t runs, const std::function<bool()>& cancelled);

}  // namespace rq
