// The simulator that one would write first: std::mt19937_64, <random> and a binary heap, one run
// after another. It takes the same network and tilt as the kernels.
#pragma once

#include <cstdint>

#include "batch/tally.hpp"
#include "model/tilt.hpp"

namespace bench {

// For networks of unlimited queues with gamma and uniform laws, all of them watched.
rq::Tally run_baseline(const rq::Network& network, const rq::Tilt& tilt, int level,
                       std::uint64_t runs, std::uint64_t seed);

}  // namespace bench
