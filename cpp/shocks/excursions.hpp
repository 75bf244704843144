// Excursions from a forced shock, each with a calm twin.
//
// A shock that is common on the time scale of an excursion comes within it as it would. A rarer one
// is held back, and a run then ends when one would have come. What follows belongs to the runs with
// one `further` shock, which is forced and weighed. So a run has *stages*: the calm before its
// first shock, and a *leg* after each. It scores only its last leg, and the last legs of all runs
// make up whole excursions.
//
// The twin is a calm run over the same stretch of the calendar; a mean time has none.
#pragma once

#include <cstdint>
#include <vector>

#include "shocks/shocks.hpp"
#include "simulator/replications.hpp"

namespace rq {

struct Excursions {
    int regime;
    int band;  // of the first shock; with -1 the runs are calm windows, with one stage and no twin
    int further;
    int repeats;    // the runs of one replication
    double window;  // of calm time, in which the first shock comes; for cycles, their number
    // By stage and bin of progress: the thresholds at or below it. It is empty for no splitting.
    std::vector<int> thresholds;
    std::vector<double> rooms;  // see `progress_of`
    int stride;                 // the events between two looks at the state
    double soft_budget;         // the events of a run, beyond which it is split no more
    bool census;
};

// A replication's row of `kept_statistics` starts with these sums over its runs. Each term is
// multiplied by its run's weight. That is the number of such legs in a unit of calm time, or in one
// episode.
enum Leg : std::uint8_t {
    kWeight,
    kDuration,
    kHeldBack,  // the hazard of the shocks that were held back
    kScored,    // the runs that scored, with no weight
    kLegSums
};

// The row goes on with the legs' time in each regime less the twins', the weight of the legs that
// recovered in each, and then the legs' sums less the twins': a census, or a score and a base.
//
// `progress` has three histograms over the bins of progress for each stage: the events as weighed
// by the splitting, the runs that got no further, and those that were calm there. `shocks_met` has
// the weight of the shocks that came within a last leg, or began a further one, by regime and
// shock.
Tally run_excursions(const CompiledModel& model, const Measure& measure, const Shocks& shocks,
                     const Excursions& excursions, const Request& request, const Poll& poll);

}  // namespace rq
