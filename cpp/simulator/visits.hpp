// How long the customers of plain runs stay at each queue.
#pragma once

#include "simulator/replications.hpp"

namespace rq {

// The runs begin at even steps of the `period`. Each goes on for the time `lead`, and is then
// watched for the time `span`.
struct Watch {
    double period;
    double lead;
    double span;
};

// For each visit that ends while a run is watched, its `kept_statistics` have the service and the
// length of the stay. A caller's stay includes its calls, unless it releases its server for them.
Tally run_visits(const CompiledModel& model, const Measure& measure, Watch watch,
                 const Request& request, const Poll& poll);

}  // namespace rq
