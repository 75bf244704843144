// RESTART (Villen-Altamirano and Villen-Altamirano, "RESTART: a straightforward method for fast
// simulation of rare events"). A run whose content crosses a threshold upward is tried again
// several times from there, and each retrial ends when it falls below that threshold.
#pragma once

#include <vector>

#include "simulator/paths.hpp"
#include "simulator/replications.hpp"

namespace rq {

struct Thresholds {
    std::vector<int> levels;   // rising
    std::vector<int> factors;  // the trials that go on from each, the first one included
    double warm_up = 0;        // in time, as is the window
    double window = 0;
};

// The tally's curve[n] holds each replication's time with n or more customers. Its `level_events`
// count the events that found n customers, unweighted, and its `level_descents` those among them
// that left fewer. The last n, the measure's level, stands for all above. `paths` may be empty, or
// hold one for each replication.
Tally run_restart(const CompiledModel& model, const Measure& measure, const Thresholds& thresholds,
                  const Paths& paths, const Request& request, const Poll& poll);

}  // namespace rq
