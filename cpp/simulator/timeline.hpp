// What plain episodes of an incident see in each step of time.
#pragma once

#include "simulator/replications.hpp"

namespace rq {

// A replication is so many episodes. Its `kept_statistics` have a row for the onset, and one for
// each step. A row sums the requests that arrive in the step, those of them that fail or are late,
// whether the network holds the measure's level as the step ends, the requests that take longer
// than each of the measure's edges, and each queue's content.
Tally run_timeline(const CompiledModel& model, const Measure& measure, int steps, int episodes,
                   const Request& request, const Poll& poll);

}  // namespace rq
