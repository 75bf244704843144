// Tagged customers of a tandem, each followed in a lane of its own until its stay is known.
//
// A tagged customer is the next to arrive in a weighted state. Its own services are drawn
// beforehand, in proportion to the chance of lateness that each leaves. Its last one is not drawn
// at all: the score is the chance that it outlasts the time left. On the customer's way, the modes
// of the tilt go on building the backlogs that it has yet to meet.
#pragma once

#include <functional>
#include <vector>

#include "simulator/strata.hpp"
#include "workload/tandems.hpp"

namespace rq {

// A rough chance that some part of a stay outlasts each of the even steps of time from 0 up to the
// delay in question. No error in one can change the mean.
using TailTable = std::vector<double>;

// The entry for that time, which is given in steps.
inline double tail_at(const TailTable& table, double steps) {
    const auto last = static_cast<double>(table.size() - 1);
    return table[static_cast<std::size_t>(steps > 0 ? std::min(steps, last) : 0)];
}

struct Tagging {
    // A state has a tagged customer for each unit of its weight times exp(`log_rate`) times this
    // table, at the time that the present waits leave.
    TailTable on_arrival;
    double log_rate;
    // For each point of the delay's curve: the log of that rate, or -inf to leave the point out.
    std::vector<double> log_point_rates;
    // If not, a state scores its entry in `on_arrival`. That is only for pilots.
    bool following;
    int stride;
    // For each station but the last, what follows a service there: if the backlogs stay about as
    // they are, and if they have time to grow.
    std::vector<TailTable> soon_after_services;
    std::vector<TailTable> long_after_services;
    // The waits of a customer whose own services are known, with its last service. By mode, the
    // part in which that mode's station is the first whose backlog grows.
    TailTable waits;
    std::vector<TailTable> waits_by_mode;
    std::vector<double> residuals;  // by mode: the backlog at which customers begin to wait
    double usual_rest;  // the median of the last service, with the waits that have no mode
    double drift;       // by which the tilt raises a backlog in a unit of time

    // Whether the table has positive chances, on the grid of `on_arrival`.
    [[nodiscard]] bool fits(const TailTable& table) const;
    // Throws std::invalid_argument unless it fits that many stations and modes.
    void check(std::size_t stations, std::size_t modes) const;
};

// The proposal for a tagged customer's service at one station.
class OwnService {
public:
    // `queue` is the number of that `station` of the tandem, and `theta` is the tilt's.
    OwnService(const CompiledModel& model, const Tagging& tagging, int station, int queue,
               double over, double theta);

    // `left` is the time that is left, in steps. Adds to the log likelihood ratio.
    double draw(double left, RandomSource& rng, double& log_ratio) const;

private:
    Strata strata_;
    // For each number of steps left: the running sums of the strata's chances under the proposal.
    std::vector<std::vector<double>> cumulative_;
};

class TaggedLanes {
public:
    // Whom a score is for.
    struct Source {
        int origin;  // the lane of a main run
        int bin;
        int point;  // of the delay's curve, or Measure::kCurvePoints for the answer
    };
    using Scorer = std::function<void(const Source&, double log_score)>;

    TaggedLanes(const Measure& measure, const Tagging& tagging,
                const std::vector<OwnService>& own_services, const TandemTilt& tilt,
                RandomSource& rng, EventBudget& budget, Scorer scorer);

    // Tags the next arrival to the state in that lane, any number of times. `log_thinning` lowers
    // that number, and `curve` allows customers who serve the delay's curve.
    void offer(Tandems& from, int lane, Source source, double log_weight, double log_thinning,
               bool curve);
    // Follows the last customers to their ends.
    void finish();

    [[nodiscard]] double steps() const { return steps_; }

private:
    struct Tagged {
        Source source{-1, 0, 0};  // the origin is -1 for a free lane
        double over = 0;
        double log_weight = 0;
    };

    void start(Tandems& from, int lane, const Tagged& tagged, double wait);
    void advance();
    void steer(int lane);
    void settle(int lane);

    const Measure& measure_;
    const Tagging& tagging_;
    const std::vector<OwnService>& own_services_;
    const TandemTilt& tilt_;
    RandomSource& rng_;
    EventBudget& budget_;
    Scorer scorer_;
    Tandems tandems_;
    int last_;
    double per_time_;  // the tables' steps in a unit of time
    std::vector<Tagged> running_;
    std::vector<int> free_lanes_;
    std::vector<double> weights_;  // of the modes
    double steps_ = 0;
};

}  // namespace rq
