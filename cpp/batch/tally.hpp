// What a set of runs adds up to. Its size does not depend on their number, unless they are kept.
#pragma once

#include <cstdint>
#include <vector>

#include "kernels/block.hpp"
#include "laws/log_sum.hpp"

namespace rq {

// Sums of weights, held relative to the largest so that 1e-500 is as good as 1.
struct WeightSums {
    std::uint64_t count = 0;
    double log_largest = -kInfinity;
    double sum = 0;
    double sum_of_squares = 0;

    // The factors by which this side and the other were scaled to their common largest.
    struct Scales {
        double own;
        double other;
    };
    Scales merge(const WeightSums& other);
    Scales add(double log_weight) { return merge({1, log_weight, 1, 1}); }
};

// sums += factor terms, where `sums` grows to fit.
void add_scaled(std::vector<double>& sums, const std::vector<double>& terms, double factor);

// The sums of the overflowing runs as they stood after the first `runs` runs.
struct Milestone {
    std::uint64_t runs;
    WeightSums sums;
};

// What one replication of a long run found.
struct Replication {
    double log_score = -kInfinity;
    double base = 1;  // the time, or the customers, that the score is a share of
    // The score of the plain run from which its particles started.
    double plain_score = 0;
    // On a given path of traffic: the share of its episodes that the path's end cut short, and the
    // age of the backlog that its score depends on.
    double cut_short_share = 0;
    double backlog_age = 0;
};

// Plain sums over the runs, from which a method tunes itself. Each sampler fills those that its
// header names.
struct Observed {
    // Where the work went, in events or in a sampler's own steps.
    double inspections = 0;
    double particle_work = 0;
    double tagged_work = 0;
    // The segments above the usual states, and the squared changes in their log weight times
    // importance. A perfect tilt would leave that product constant.
    double rare_segments = 0;
    double squared_changes = 0;

    std::vector<double> edge_visits;
    std::vector<double> exponents;
    std::vector<double> term_shares;
    std::vector<double> level_events;
    std::vector<double> level_descents;
    std::vector<double> progress;
    std::vector<double> shocks_met;

    // Shows `visit` the name of each field, and a pointer to it.
    template <class Visit>
    static void each_field(Visit visit) {
        visit("inspections", &Observed::inspections);
        visit("particle_work", &Observed::particle_work);
        visit("tagged_work", &Observed::tagged_work);
        visit("rare_segments", &Observed::rare_segments);
        visit("squared_changes", &Observed::squared_changes);
        visit("edge_visits", &Observed::edge_visits);
        visit("exponents", &Observed::exponents);
        visit("term_shares", &Observed::term_shares);
        visit("level_events", &Observed::level_events);
        visit("level_descents", &Observed::level_descents);
        visit("progress", &Observed::progress);
        visit("shocks_met", &Observed::shocks_met);
    }
};

struct Tally : Observed {
    static constexpr std::size_t kLargestKept = 1024;

    std::uint64_t runs = 0;
    std::uint64_t events = 0;
    WeightSums overflowed;
    WeightSums cut_off;  // runs that met the event limit, with their weights at that moment

    std::vector<Milestone> milestones;  // each at least half as far again as the last
    std::vector<std::uint64_t> peaks;   // how many runs had each highest level
    std::vector<WeightSums> curve;      // the weights at the first passage of each level
    // The statistics of the overflowing runs, each times its weight, on the scale of `overflowed`.
    // Under a table they have one row per row of it: the count of each edge, the time of each node.
    std::vector<double> statistics;
    // Holds the kLargestKept largest log weights of overflowing runs, in no order, among others.
    std::vector<double> largest;

    std::vector<Replication> replications;
    std::vector<RunEnd> kept_runs;
    std::vector<int> kept_states;         // one row for each kept run; zeros if it emptied
    std::vector<double> kept_statistics;  // one row for each kept run; zeros unless it overflowed

    // Returns the factor by which the run's statistics go into `statistics`.
    double add_overflow(double log_weight);
    // Sums of doubles depend on their order: merge in a fixed one to get the same digits.
    void merge(const Tally& other);
    // The kLargestKept largest log weights, in descending order.
    [[nodiscard]] std::vector<double> sorted_largest() const;

private:
    void pass_milestone(const Milestone& further);
    void rescale_statistics(double factor);
    void offer_largest(double log_weight);

    double least_kept_ = -kInfinity;
};

}  // namespace rq
