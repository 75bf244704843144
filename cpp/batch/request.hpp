// How many runs a batch makes, and what it keeps of them.
#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "laws/log_sum.hpp"

namespace rq {

// Both layouts simulate the same law; kAutomatic takes the faster for the network's size.
enum class Layout : std::uint8_t { kAutomatic, kSmall, kLarge };

struct Tally;

struct Request {
    std::uint64_t runs = 0;
    std::uint64_t seed = 0;
    std::uint64_t batch = 0;       // batches with different numbers are independent
    std::uint64_t block_runs = 0;  // the runs that share a stream; 0 leaves it to their number
    int threads = 1;
    std::uint64_t event_limit = 10000000;  // per run
    double seconds = kInfinity;            // after which only the finished blocks are returned

    // A batch can be made in stretches of whole blocks, here or elsewhere, with the same digits.
    std::uint64_t first_run = 0;
    std::uint64_t end_run = UINT64_MAX;
    std::shared_ptr<const Tally> earlier;  // what the stretch's blocks are merged into, if anything

    bool statistics = false;
    bool tilted_time = false;  // see Plan
    bool curve = false;
    bool visits = false;  // under a table: count every step, by row and edge
    bool timed = false;   // give each kept run its times
    bool keep_runs = false;
    bool keep_states = false;      // that each kept run ended with
    bool keep_statistics = false;  // of each kept run

    std::string kernel;   // see find_kernel
    bool clocks = false;  // use clocks even for a Markov network
    Layout layout = Layout::kAutomatic;
};

}  // namespace rq
