// Splitting that sees only the observables and the score, under a learned importance and tilt.
//
// A replication is one plain *main run*, which is inspected after each *step* of a few events. Each
// inspection is *marked* with a chance k(x) that depends on its state, and each start of an episode
// for certain. Whatever the run scores, it scores between one mark and the next. So a particle that
// starts from an inspection with the weight k, and keeps 1 - k of its weight at each later one,
// estimates the same score without bias. That holds for any k. The fresh start after a passage is
// no mark, since the main run may never meet one, and it may soon lead to another passage.
//
// The importance h(x) is the score to come before the next mark. k falls as 1 / h, so that no start
// is worth much more than another. Where a slow environment keeps h high, it stays above a floor.
// It is 0 where any observable of the customers is unusually large, so that even a cause which h
// knows nothing of is owed to starts that the main run does meet.
//
// The particles of a *wave* start together. After each step they are resampled in proportion to
// their weight times h, as in sequential Monte Carlo. A share of them is *defensive*: it is spread
// evenly over the log tail probability of one observable, among the wave's own particles.
#pragma once

#include <vector>

#include "learned/channels.hpp"
#include "learned/observables.hpp"
#include "learned/value_network.hpp"
#include "simulator/main_run.hpp"
#include "simulator/path_notes.hpp"

namespace rq {

struct Ensemble : MainLengths {
    int spacing = 1;     // the steps for each inspection that starts a particle
    int population = 1;  // of a wave, however many start it
    static constexpr int kMostStarts = 1024;  // of one wave

    ValueNetwork network;
    // k is `marking` / (1 + h / exp(`log_usual`)), where no observable is above its `usual` value.
    // The divisor is at most the steps in the `memory`, which is in events.
    double marking = 0;
    double memory = kInfinity;
    double log_usual = 0;
    std::vector<float> usual;

    // The rest can change only the variance.
    bool weighs_base = false;   // whether the particles count the base, in place of the main run
    double expected_score = 0;  // of a step of the main run
    double boost = 0;           // see HazardDriver::tilt
    double severity = 1;        // a particle with the share r < 1 survives with r to this power
    std::vector<int> defended;  // the observables that are defended in turn, where -1 is h itself
    double defensive_share = 0;
    double least_tail = 0;           // of probability, beyond which no observable is defended
    double soft_budget = kInfinity;  // the events beyond which a replication's waves are thinned

    // A pilot ends with its first wave, or when it has kept so many numbers.
    double most_kept = 0;

    // `statistics` holds the score by the steps of a timetable, or else one of these: the path, if
    // it has several bins, or the late customers' itineraries.
    PathBins path;
    bool itineraries = false;
};

ObservableCounts observable_counts(const CompiledModel& model, const Measure& measure);

// A wave that is all defensive *explores*. It adapts its step, which begins at one event in every
// other run. It ends when its observable reaches no rarer values, and estimates nothing. It fills
// the `inspections` and `particle_work` of `Observed`. A pilot has a row in `kept_statistics` for
// each start and for each step of a particle, which rarequeue._methods.learned.steps reads.
Tally run_ensemble(const Channels& channels, const Measure& measure, const Ensemble& ensemble,
                   const Request& request, const Poll& poll);

}  // namespace rq
