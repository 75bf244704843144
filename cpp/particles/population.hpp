// Splitting, with or without a tilt: a population of weighted runs that climb together.
//
// A run's *prospect* is its weight times the guide's h. Between legs, a run whose prospect is far
// above the usual one is split, and one far below it is dropped or has its weight raised. Each leg
// follows one piece, chosen by its share of h, and is weighed against the whole mixture. None of
// this changes the expected score, whatever the guide is. The usual prospect is set anew at each
// stage of progress, so that the population neither dies out nor explodes when h is wrong.
#pragma once

#include <vector>

#include "particles/quest.hpp"

namespace rq {

struct Effort {
    int size = 256;    // of the population
    int starts = 256;  // for an overflow, the runs that set out; otherwise, the plain trajectories
    double thinning = 1;            // one in this many of their cycles sets out
    std::vector<double> stages{1};  // each one's factor on the size
    double lowest = 0;              // the stages are spaced evenly from this progress
    double highest = 1;             // to this
    int leg = 16;                   // events
    double stride = 16;  // the events in which the logarithm of h moves by about a quarter
    bool branching = true;
    double log_ceiling = 0;  // of h, with no customer tagged; above it the tilt is off
    double log_encore = 0;   // a run that has begun to score is split by this much more
    double tag_chance = 1;   // that a customer's delay is followed
    double note_chance = 0;  // that a leg is noted, for learning a better guide
    bool note_contents = false;
    double patience = 1e9;  // a stage is thinned for each stretch of this much work
    // If given, a customer who has to wait is not tagged, but scores its chance of waiting too
    // long: by the services that must end first, less one, and then by the phase of the one under
    // way.
    std::vector<double> wait_chances{};
};

// A question of delay takes one more guide for each queue that the tagged customer may be at.
//
// A noted leg is a row of the kept statistics: its guide, the progress, the log weight, the log of
// the score of all that descends from it, and the time since the note before. Then comes the log of
// each piece less its offset, or with `note_contents` each queue's content.
// The tally's visits hold the work of each stage, and its curve[0] the weight of each run at its
// first score.
Tally run_populations(const Machine& machine, const std::vector<const Guide*>& guides,
                      const Quest& quest, const Effort& effort, const Request& request,
                      const Poll& poll);

}  // namespace rq
