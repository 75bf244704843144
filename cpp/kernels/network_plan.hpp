// A network of first-come-first-served stations, for a kernel that makes a plain long run of it in
// each lane. Plain data, because the per-ISA objects include it. Rows are as in workload_plan.hpp.
#pragma once

#include <cstdint>

#include "batch/stream.hpp"
#include "laws/sampler.hpp"

namespace rq {

// The stations are nodes 0, 1, ... and the phases of the sources follow. Numbers that a lane holds
// or compares are doubles.
struct NetworkNode {
    double index;
    Sampler law;
    double servers;   // of a station; may be infinite
    double capacity;  // the same
    double watched;   // 1 or 0
};

struct NetworkEdge {
    double node;
    double threshold;  // the probability of the node's earlier edges
    double to;         // a station, or negative for none
    double next;       // the phase that follows, if the node is one
};

enum class NetworkScore : std::uint8_t {
    kTime,    // at or above the level, of all time
    kLosses,  // of the customers who are offered to a watched station
    kStays,   // that are late, of all that end
    kWaits,   // that are late, of all that end at a watched station
};

struct NetworkRun {
    int station_count;
    int node_count;
    int edge_count;
    const NetworkNode* nodes;
    const NetworkEdge* edges;
    int source_count;
    const double* first_phases;  // a row for each source

    NetworkScore score;
    double level;
    double late_after;

    // In events of each lane.
    std::uint64_t warm_up;
    std::uint64_t window;

    // Is called after each stretch of events, with the memory in use and with so many rows of
    // delays, in which -1 is none. It returns whether to go on.
    bool (*report)(void* context, std::uint64_t events, std::uint64_t bytes, const double* delays,
                   int rows);
    void* context;

    // A row each, for the totals of the window.
    double* scores;
    double* bases;
};

}  // namespace rq
