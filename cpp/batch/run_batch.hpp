#pragma once

#include "batch/blocks.hpp"
#include "model/cycle.hpp"
#include "model/tilt.hpp"

namespace rq {

// Simulates many runs of a network under one tilt.
Tally run_batch(const Network& network, const Tilt& tilt, const Cycle& cycle,
                const Request& request, const Poll& poll = {});

}  // namespace rq
