// Plain cycles or windows of any model, with what `run_batch` keeps of those of a basic one.
#pragma once

#include "simulator/replications.hpp"

namespace rq {

// The tally's `statistics` are sums over the episodes that reached the level. For each activity
// they hold the times that it drew and their sum, and then how often it took each of its branches.
Tally run_episodes(const CompiledModel& model, const Measure& measure, const Request& request,
                   const Poll& poll);

}  // namespace rq
