// How a kernel talks to the rest of the core while it simulates one block of runs.
// Nothing here is inline, because the per-ISA objects include it.
#pragma once

#include <cstdint>

#include "batch/stream.hpp"
#include "kernels/layer_plan.hpp"
#include "kernels/network_plan.hpp"
#include "kernels/plan.hpp"
#include "kernels/workload_plan.hpp"

namespace rq {

enum class Outcome : std::uint8_t { kEmptied, kOverflowed, kCutOff };

struct Placement {
    int queue;
    int customers;
};

struct RunEnd {
    std::uint64_t run;  // within the block
    Outcome outcome;
    int peak;
    std::uint64_t events;
    double log_weight;  // unset for kEmptied
    double time;
    // When the next event is due, or 0 in the jump chain, which keeps no clocks.
    double next_event;
};

class Block {
public:
    struct Inside;
    explicit Block(Inside& inside);

    [[nodiscard]] std::uint64_t runs() const;
    Stream& stream();
    bool cancelled();

    // Draws a start state. It is valid until the next call.
    const Placement* draw_start(std::uint64_t run, int& size);
    // Where a kernel writes a run's statistics before `end_run`: the count of each node, the time
    // of each node, the count of each edge.
    double* statistics();
    // What turns the weight of a drawn `duration` into the weight of the knowledge that it lasted
    // `age` so far. Amends `statistics()` to match.
    double censor(int node, double age, double duration);
    // Under a table, a run's statistics are its path. Each step is its row of the table, its edge,
    // and the expected time that each node spent at work. It must stay valid until `end_run`.
    void trace(const float* path, std::uint64_t size);
    // Where to count the steps by row and edge, or null if they are not wanted.
    double* visits();
    // Where to write the contents that a run ended with, or null if they are not wanted.
    int* end_state(std::uint64_t run);
    void pass_level(int level, double log_weight);
    void end_run(const RunEnd& end);

private:
    Inside& inside_;
};

// What each instruction set provides.
struct Kernel {
    const char* name;
    int lanes;
    void (*run_block)(const Plan& plan, Block& block);
    void (*draw)(const Sampler& law, Stream& stream, double* out, std::uint64_t count);
    void (*advance_tandem)(const TandemStretch& stretch);
    void (*run_network)(const NetworkRun& run, Stream& stream);
    void (*multiply)(const Matrix& left, const float* right, float* out);
    void (*project)(const float* units, int rows, const float* weights, int outputs, float* out);
};

}  // namespace rq
