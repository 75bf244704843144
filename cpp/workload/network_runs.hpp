// Plain long runs of a network of first-come-first-served stations. Each lane is one replication.
#pragma once

#include "simulator/replications.hpp"

namespace rq {

// As `run_tandem`, for any routes and sources. A tandem is quicker by that, since a step there is a
// customer's whole way and here only one event.
Tally run_network(const CompiledModel& model, const Measure& measure, double warm_up, double window,
                  const Request& request, const Poll& poll);

}  // namespace rq
