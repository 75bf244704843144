// How a kernel talks to the rest of the core while it simulates one block of runs.
// Nothing here is inline, because the per-ISA objects include it.
#pragma once

#include <cstdint>

#include "batch/stream.hpp"
#include "kernels/plan.hpp"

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

// Rows of a table with one column per piece of a mixture, whose width is a multiple of this.
constexpr int kMixtureWidth = 8;
constexpr int kMostPieces = 64;
struct Terms {
    // Row i times amounts[i]. If their number is odd, one more of each must exist, and add nothing.
    const double* scaled;
    const double* amounts;
    int amount_count;
    // The rows picks[i].
    const double* picked;
    const int* picks;
    int pick_count;
};

struct Mixture {
    alignas(64) double logs[kMostPieces];
    // Each piece is chosen with its share over the total. They are close to exp(logs -
    // log_largest).
    alignas(64) double shares[kMostPieces];
    double log_largest;
    double total;
    int width;
    const double* present;  // 1 for a piece, 0 for padding
};

// factor exp(log_scale).
struct Scaled {
    double factor;
    double log_scale;
};

// What each instruction set provides.
struct Kernel {
    const char* name;
    void (*run_block)(const Plan& plan, Block& block);
    void (*draw)(const Sampler& law, Stream& stream, double* out, std::uint64_t count);
    void (*add_terms)(const Terms& terms, int width, double* sums);
    // The logs are the terms, plus offsets that lie `beyond` one row on the way to the next.
    void (*mix)(const Terms& terms, const double* offsets, double beyond, Mixture& out);
    // The mean of exp(terms) over the pieces, by their chances.
    Scaled (*mean_ratio)(const Terms& terms, const Mixture& mixed);
};

}  // namespace rq
