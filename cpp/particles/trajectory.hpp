// The plain run of a network, whose cycles are the starting points of the search for rare events.
#pragma once

#include <functional>
#include <vector>

#include "particles/quest.hpp"

namespace rq {

// Follows the model from empty to the end of the quest's window, and calls `at_cycle` at the start
// of each cycle that could score. Returns the time or the customers that the scores are a share of.
double follow_plainly(Walker& walker, const Quest& quest, const Guide& guide, Leash& leash,
                      const std::function<void()>& at_cycle);

// Looks at a plain run. After each `stride` departures from a queue it notes in the tally's kept
// statistics the time, the passages so far, whether a barred slot is busy, and each content.
Tally run_survey(const Machine& machine, const Guide& guide, const Quest& quest, int stride,
                 int notes, const Request& request, const Poll& poll);

// Each replication times `passages` runs from empty to the level.
Tally run_passages(const Machine& machine, const Guide& guide, const Quest& quest, int passages,
                   const Request& request, const Poll& poll);

}  // namespace rq
