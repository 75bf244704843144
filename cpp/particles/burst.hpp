// The end of a run through a given path of traffic, weighed against a mixture of bursts.
//
// Burst j is the guide's piece j, switched on for the last `leads[j]` of the run. The run starts
// empty, lasts until the quest's window ends, and scores within that window.
#pragma once

#include <vector>

#include "particles/paths.hpp"
#include "particles/quest.hpp"

namespace rq {

struct Bursts {
    std::vector<double> leads;  // by piece, never falling
    // By replication: where in its path it starts, and the piece that it follows.
    std::vector<double> origins;
    std::vector<int> pieces;
    // By replication and piece: the log of the piece's prior times its likelihood ratio for the
    // path.
    std::vector<double> log_priors;
};

// A replication's remark is how long its content had been above the box's sum when it first lost a
// customer, or else when it ended: the stretch of the path that its score may depend on.
Tally run_bursts(const Machine& machine, const Guide& guide, const Quest& quest, const Paths& paths,
                 const Bursts& bursts, const Request& request, const Poll& poll);

}  // namespace rq
