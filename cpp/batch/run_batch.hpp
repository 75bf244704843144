#pragma once

#include <functional>

#include "batch/request.hpp"
#include "batch/tally.hpp"
#include "model/cycle.hpp"
#include "model/tilt.hpp"

namespace rq {

// Simulates many runs under one tilt. The runs are cut into blocks by their number alone, and the
// blocks merge in order, so the result does not depend on the number of threads.
//
// `poll` is called on the calling thread about 20 times a second with the runs merged so far.
// An exception from it stops the batch and passes through.
Tally run_batch(const Network& network, const Tilt& tilt, const Cycle& cycle,
                const Request& request, const std::function<void(std::uint64_t)>& poll = {});

}  // namespace rq
