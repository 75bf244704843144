// The simulator that one would write first: std::mt19937_64, <random> and a binary heap, one run
// after another. It takes the same network and tilt as the kernels.
#pragma once

#include <cstdint>
#include <istream>

#include "batch/tally.hpp"
#include "model/tilt.hpp"

namespace bench {

// For networks with gamma, lognormal and uniform laws, with every queue watched.
rq::Tally run_baseline(const rq::Network& network, const rq::Tilt& tilt, int level,
                       std::uint64_t runs, std::uint64_t seed);

// Reads a network and a question, simulates them with no tilt for a few seconds, and prints the
// counts as JSON. See bench/rivals/one.py.
void run_plainly(std::istream& in);

}  // namespace bench
