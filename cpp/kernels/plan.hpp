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

// See Rule in model/tilt.hpp. What a rule does not use is null.
struct PlanRule {
    int rows;
    const double* rates;
    const double* ranges;
    const double* slopes;
    const double* offsets;
};

struct Plan {
    int queue_count;
    int node_count;
    int edge_count;
    const PlanQueue* queues;
    const PlanNode* nodes;
    const PlanEdge* edges;
    PlanRule rule;

    double level;
    double floor;
    double after;
    double horizon;
    double event_limit;

    bool jump_chain;   // otherwise one clock per source and server
    bool small;        // scan every queue at each step, rather than index lane by lane
    bool tilted;       // otherwise every weight is 1
    bool branching;    // some node has a choice of edges
    bool statistics;   // keep each run's sufficient statistics
    bool tilted_time;  // the jump chain's statistics hold times under the tilt, not the model
    bool timed;        // the jump chain draws times too
    bool curve;        // report each first passage of a level
};

}  // namespace rq
