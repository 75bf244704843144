// Estimators of P(an M/G/infinity queue, empty at time 0, first reaches a level in (after, by]).
// In the tally, a run that does so counts as an overflow.
#pragma once

#include <vector>

#include "batch/blocks.hpp"
#include "laws/law.hpp"

namespace rq {

struct InfiniteQueue {
    double arrival_rate;
    LawPtr service;
    int level;
    double after;
    double by;

    // The mean content at a time: arrival_rate E[min(service, time)].
    [[nodiscard]] double mean_content(double time) const;
    // Throws std::invalid_argument on bad numbers, or if a run would not fit in memory.
    void check() const;
};

// Plain simulation. Its events are the arrivals and departures up to `by`.
Tally run_plain_infinite(const InfiniteQueue& queue, const Request& request, const Poll& poll);

// Each run draws an upcrossing time by interpolating `quantiles`, draws the past given level - 1
// present then, and overflows with weight 1 if that past never reached the level.
Tally run_conditional(const InfiniteQueue& queue, const std::vector<double>& quantiles,
                      const Request& request, const Poll& poll);

// For exponential service: the h-transform by z^(content at `by`).
Tally run_time_tilt(const InfiniteQueue& queue, double z, const Request& request, const Poll& poll);

// Those who arrive in one of the equal parts of [0, by]. Their service is an exponential tilt with
// this theta and cumulant, or another law of the family where the model's has no such tilt.
struct Interval {
    double arrival_rate;
    LawPtr service;
    double theta;
    double cumulant;
};

// The statistics have four entries per interval: the arrivals, the time open to them, the services
// seen, and the sum of their statistics. `memoryless` says that the statistic is exponential.
Tally run_piecewise(const InfiniteQueue& queue, const std::vector<Interval>& intervals,
                    bool memoryless, const Request& request, const Poll& poll);

}  // namespace rq
