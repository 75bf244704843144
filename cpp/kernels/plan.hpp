// A network, a tilt and a question, flattened for the kernels. Plain data, because the per-ISA
// objects include it.
//
// A *node* is anything that times events: nodes 0 .. queues - 1 are the queues' servers, and the
// rest are the outside sources. An *edge* is a way that a customer takes when its node fires.
#pragma once

#include <cstdint>

#include "laws/sampler.hpp"

namespace rq {

constexpr int kOutside = -1;

struct PlanQueue {
    double servers;   // may be infinite
    double capacity;  // may be infinite
    double watched;   // 1 or 0
};

struct PlanNode {
    double index;
    Sampler sampler;  // of the tilted law
    double theta;
    double cumulant;
    double rate;
    double tilted_rate;
    double clocks;  // the most that can run at once
    int first_edge;
    int edge_count;
};

struct PlanEdge {
    double node;
    double to;         // a queue, or kOutside
    double threshold;  // the tilted probability of the node's earlier edges
    double log_ratio;  // what taking this edge adds to the log weight
    double rate;       // per active server, in a Markov network
};

// See StateRates in model/tilt.hpp. What a rule does not use is null.
struct PlanRule {
    int rows;
    const double* rates;
    const double* ranges;
    const double* slopes;
    const double* offsets;
};

// See Switching in model/tilt.hpp. The `chances` are null for a tilt that does not switch.
struct PlanSwitching {
    const Sampler* plain;  // each node's own law
    const double* chances;
    int rows;
    int stride;
};

// A small Markov network whose state fits one register. Each of the first fields holds a queue's
// content and stands for one of its servers, which is busy when the field is above its bar. The
// watched content and minus the population follow, with bars that they pass when the run ends.
constexpr int kPackedFields = 8;
constexpr int kPackedServers = kPackedFields - 2;

struct alignas(32) PackedState {
    std::int32_t fields[kPackedFields];
};

// A column of an alias table. A draw below the threshold takes the first of its two edges.
struct PackedCell {
    std::uint64_t threshold;
    double log_ratios[2];
    std::uint32_t edges[2];
};

struct PlanPacked {
    unsigned column_bits;
    const PackedCell*
        cells;  // a row for each set of busy servers; null if the network is too large
    const PackedState* steps;      // by edge
    const PackedState* customers;  // by queue: what one more there adds
    PackedState bars;
};

struct Plan {
    int queue_count;
    int node_count;
    int edge_count;
    const PlanQueue* queues;
    const PlanNode* nodes;
    const PlanEdge* edges;
    PlanRule rule;
    PlanSwitching switching;
    PlanPacked packed;

    int start_queue;  // see Start::only_queue
    double level;
    double floor;
    double after;
    double horizon;
    double event_limit;

    bool jump_chain;   // otherwise one clock per source and server
    bool small;        // scan every queue at each step, rather than index lane by lane
    bool singles;      // every queue has one server, and there is one source
    bool summed;       // the jump chain keeps its rates in trees of exact sums
    bool tilted;       // otherwise every weight is 1
    bool branching;    // some node has a choice of edges
    bool statistics;   // keep each run's sufficient statistics
    bool tilted_time;  // the jump chain's statistics hold times under the tilt, not the model
    bool timed;        // the jump chain draws times too
    bool curve;        // report each first passage of a level
};

}  // namespace rq
