// Splitting under a change of measure, for every performance measure.
//
// A replication is one plain trajectory, the *main run*. Inspect it every `grid` events, and call a
// state *usual* if its importance is low. Whatever the main run scores, it scores between one usual
// inspection and the next. So particles that start from a sample of the usual inspections, and are
// followed to the next one, estimate the same score without bias (Nicola, Shahabuddin, Heidelberger
// and Glynn, "Fast simulation of steady-state availability in non-Markovian highly dependable
// systems"). The main run's own score is a plain estimate that shares nothing with the importance
// function.
#pragma once

#include <cstdint>

#include "simulator/main_run.hpp"
#include "simulator/path_notes.hpp"
#include "splitting/importance.hpp"
#include "splitting/lateness.hpp"

namespace rq {

// What the particles note of their ancestors, to be summed in proportion to what they score.
enum class Genealogy : std::uint8_t {
    kNone,  // nothing, but a timetable gets the score by its steps
    // For each piece and band of exponent: the events for which it led there. Then, for each band,
    // 1 if it was reached.
    kCredit,
    kPath,  // as PathBins lays it out
};

constexpr int kCreditBands = 12;  // each of as many bins

struct Design : MainLengths {
    double spacing = 1;  // the main run's events for each inspection that is sampled
    int grid = 1;
    double log_usual = 0;    // the highest log importance of a usual state
    double log_scoring = 0;  // the least of one whose time counts toward a tail
    bool branching = true;
    // Under a good tilt, most of the variance arises as a particle leaves the usual states. So the
    // particles beyond those are thinned, by the factor exp of this.
    double thinning = 0;
    // Beyond this many events a replication's particles are thinned, which costs only variance.
    double soft_budget = kInfinity;
    // Beyond this many it ends its main run early. That is a bias, and so only for pilots.
    double pilot_budget = kInfinity;

    // For a delay: the chance that an arrival is looked at for tagging, the log importance of a
    // late customer, and the length of a tagged segment.
    double tag_chance = 1;
    double log_late_importance = 0;
    int tagged_segment_events = 1;
    // The followed customers' weights count the arrivals too, with much the same noise as their
    // scores have. So that count makes up this share of the base, as a control variate.
    double followed_share = 0;

    Genealogy genealogy = Genealogy::kNone;
    PathBins bins;
};

// For a delay it takes only basic queues. Each replication's plain score is its main run's. `curve`
// is laid out by CurvePlace, and `statistics` holds the genealogy.
// It fills the five numbers of `Observed`; the `particle_work` includes the `tagged_work`. Under
// kCredit, `exponents` has the time spent by piece and bin of exponent: its weight and its weight
// times the statistic, both times exp(bin × its width), and the starts whose particles peak there.
Tally run_splitting(const CompiledModel& model, const Measure& measure,
                    const Importance& importance, const Lateness* lateness, const Design& design,
                    const Request& request, const Poll& poll);

}  // namespace rq
