// Tagged customers who arrive in states that are drawn from a product-form stationary law.
//
// A customer who comes to any queue sees the others in their stationary law, so no run has to build
// a backlog, and none remembers a start. The contents are drawn from a mixture of product laws, and
// weighted.
#pragma once

#include <vector>

#include "simulator/replications.hpp"
#include "splitting/lateness.hpp"

namespace rq {

// One queue's contents, from 0, under one term of the mixture.
struct ContentLaw {
    int queue;
    std::vector<double> cumulative;
    std::vector<double> log_ratios;  // of its probabilities over the stationary ones
};

struct StationaryStarts {
    std::vector<ContentLaw> stationary;  // of each queue
    // Each term has its own law for some queues, and leaves the others stationary.
    std::vector<std::vector<ContentLaw>> terms;
    std::vector<double> shares;
    int arrivals = 1;  // of a replication
    // The log of the weight times the importance at which a customer is followed for certain.
    double log_target = 0;
    // Beyond this many events a replication's particles are thinned, which costs only variance.
    double soft_budget = kInfinity;
    int segment_events = 1;
    double plain_share = 0;  // of each segment, which bounds its likelihood ratio
};

// `curve` is laid out by CurvePlace. `tagged_work` has the events of the followed customers, and
// `term_shares` each term's part in the weight times the importance, on the scale of the target.
Tally run_stationary(const CompiledModel& model, const Measure& measure, const Lateness& lateness,
                     const StationaryStarts& starts, const Request& request, const Poll& poll);

}  // namespace rq
