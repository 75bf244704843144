// Plain runs of a network whose paced source follows a given path, one for each replication.
#pragma once

#include "simulator/paths.hpp"
#include "simulator/replications.hpp"

namespace rq {

// A long-run measure settles for the time `span`, and then scores for as long again. Any other has
// so many `episodes`, each from a random point of the path and for at most the `span`.
struct PathRuns {
    double span = 0;
    int episodes = 0;
    bool census = false;
};

// A passage scores the time that it took. An overflow that starts with an arrival is weighted by
// the rate at its start.
// `curve` and a census are as `run_splitting` gives them.
Tally run_paths(const CompiledModel& model, const Measure& measure, const Paths& paths,
                const PathRuns& runs, const Request& request, const Poll& poll);

}  // namespace rq
