// The end of a run through a given path of traffic, weighed against a mixture of bursts.
//
// Burst j is an exponential tilt that is switched on for the last `leads[j]` of the run. The run
// starts empty, settles for the `span`, and then scores for the `window`.
#pragma once

#include <vector>

#include "simulator/paths.hpp"
#include "simulator/replications.hpp"
#include "splitting/proposal.hpp"

namespace rq {

struct Bursts {
    double span = 0;
    double window = 0;
    // At or below this watched content, a run is taken to have forgotten its past.
    double calm = 0;
    // By burst. The leads never fall.
    std::vector<double> leads;
    std::vector<std::vector<Effect>> effects;
    // By replication: where in its path it starts, and the burst that it follows.
    std::vector<double> origins;
    std::vector<int> followed;
    // By replication and burst: the log of the burst's weight in the mixture, times its likelihood
    // ratio for the path.
    std::vector<double> log_mixture_weights;
};

// A replication's backlog age is how long its content had been above `calm` when it first lost a
// customer, or else when it ended: the stretch of the path that its score may depend on.
Tally run_bursts(const CompiledModel& model, const Measure& measure, const Paths& paths,
                 const Bursts& bursts, const Request& request, const Poll& poll);

}  // namespace rq
