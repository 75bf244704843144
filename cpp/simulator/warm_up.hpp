// A plain run that is looked at now and then, to learn how long it takes to forget its start.
#pragma once

#include <vector>

#include "simulator/features.hpp"
#include "simulator/replications.hpp"

namespace rq {

// Each replication makes so many `inspections`, `spacing` events apart in the mean, from the
// time `origin`. It starts afresh whenever its trajectory ends. An inspection is a row of the
// tally's `kept_statistics`: the score, the base, the fresh starts and the time so far, the latest
// delay that has ended, and then the features.
Tally run_warm_up(const CompiledModel& model, const Measure& measure,
                  const std::vector<Feature>& features, int inspections, double spacing,
                  double origin, const Request& request, const Poll& poll);

}  // namespace rq
