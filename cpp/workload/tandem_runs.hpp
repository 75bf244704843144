// Long runs of a tandem of first-come-first-served stations. Each lane is one replication.
#pragma once

#include <optional>
#include <vector>

#include "simulator/replications.hpp"
#include "workload/tagged_lanes.hpp"

namespace rq {

// A warm-up and then a window, of about so many events in each lane. The tally is as that of a
// plain `run_splitting`.
Tally run_tandem(const CompiledModel& model, const Measure& measure, double warm_up, double window,
                 const Request& request, const Poll& poll);

struct TwistMode {
    int station;
    Effect services;  // its offset is the gain of the routes too
    // In a tandem: the part of a stay in which this station is the first whose backlog grows.
    TailTable stays;
};

// For `run_twisted`, which twisted_runs.cpp explains. A *stride* is a stretch of so many steps.
struct Twist {
    std::vector<TwistMode> modes;  // a station on its own has one, and a tandem may have none
    Effect gaps;
    std::optional<Tagging> tagging;  // for a tandem of several stations
    // These two are of the statistic; see TandemStretch.
    double theta;
    double horizon;
    int stride;

    // In strides: the main run's warm-up, and its length for each particle that starts.
    double warm_up;
    int spacing;
    double starts;

    // The log importance at even steps of the statistic from 0. It is flat beyond them.
    std::vector<double> log_importances;
    double bin_width;
    int tilted_bins;  // the tilt is off for a stride that begins beyond these
    // Take a particle's weight times its importance, over the larger of its mixture and the least
    // one. It is split or thinned only as far as the log of that exceeds the leeway.
    double log_least_mixture;
    double leeway;
    bool branching;
    // Beyond this many events in each lane, particles are thinned, which costs only variance.
    double soft_budget;
    bool histogram;
};

// Each replication's plain score is its main run's. The tally's `particle_work` is in
// strides, and its `tagged_work` in steps. Its curve is that of a delay, or else the `histogram`:
// for each step of the statistic, the weights of the strides that began there, and then their
// scores.
Tally run_twisted(const CompiledModel& model, const Measure& measure, const Twist& twist,
                  const Request& request, const Poll& poll);

}  // namespace rq
