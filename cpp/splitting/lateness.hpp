// The importance function of a tagged customer: roughly, the chance that it will be late.
//
// It is a sum over the causes. One is the customer's own services and routes, with the usual waits.
// One is a slow server at the queue where it waits. The others are the backlogs at queues that it
// may come to, once or many times. A backlog's term is the least of several Chernoff bounds, and
// its proposal is the tilt of that bound. All rest on tables of the chance that what remains of a
// journey outlasts the time that is left.
#pragma once

#include <vector>

#include "splitting/segment.hpp"

namespace rq {

// Where the tagged customer is.
struct Tag {
    int queue = 0;
    int ahead = 0;  // how many wait in front of it
    bool waiting = false;
    double born = 0;
    double service_end = -1;  // a stamp, or negative if its service has not been drawn
};

// One Chernoff bound on the time until the customer's last service at a queue begins. The bound
// falls at the rate `decay`. Each later field is the time that one such item is equivalent to.
struct Slowdown {
    int place;  // on the queue's first grid, where a customer ahead has the same gradient
    double decay;
    double ahead;       // a customer who is served before its next service there
    double behind;      // one who is served after that, and so before the service after it
    double inflow;      // a unit of time in which arrivals overtake it
    double fresh;       // a server that starts a service, against one that has long been at work
    double head_start;  // its own earlier rounds
    std::vector<Effect> effects;
    std::vector<Effect> build_up;  // while arrivals overtake it
    std::vector<double> tail;      // of an exponential wait with that decay, and all that follows
};

// The way from one queue to a backlog at another.
struct Approach {
    struct Upstream {
        int queue;
        double reach;
    };

    int queue;
    double reach;                   // the chance of coming there
    double other_share;             // of that queue's flow, what comes by other ways
    std::vector<Upstream> between;  // whose customers may get there first
    // For each point of the grid: the gradient of those who overtake the customer during its
    // service here, in the mean and by that service's stratum, and during its other services on the
    // way.
    std::vector<double> overtaking_here;
    std::vector<std::vector<double>> overtaking_by_stratum;
    std::vector<double> overtaking_later;
};

// The tables are given at even steps of time, from 0 to the span.
struct QueueTable {
    std::vector<double> on_entering;
    std::vector<double> on_starting_service;
    std::vector<double> on_leaving;
    double usual_rest;  // the median time from the start of service to the end of the journey
    double flow;        // the rate of arrivals
    double settling;    // the time in which a fresh server becomes a typical one
    double returning;   // the chance that a customer who leaves comes back
    // For one more visit, for two, and so on: a grid of ever steeper slowdowns.
    std::vector<std::vector<Slowdown>> rounds;
    std::vector<Approach> approaches;
    double time_per_customer;  // the usual wait for each who is ahead
    // Whether the rest of a delay depends only on those who are at the customer's station.
    bool decides;
};

struct TaggedImportance {
    double log_importance = 0;
    double later_share = 0;  // of the importance, what rests on backlogs beyond the next service
    // The likeliest of those backlogs' importance by the stratum of that service, if it has an
    // effect.
    const std::vector<double>* overtaking = nullptr;
};

class Lateness {
public:
    // `on_exit` is the importance of a customer who is done, by the time that is left.
    Lateness(const CompiledModel& model, double span, const std::vector<double>& on_exit,
             std::vector<QueueTable> queue_tables);

    [[nodiscard]] const Proposals& proposals() const { return proposals_; }

    [[nodiscard]] bool is_decided_at(int queue) const { return queue_tables_[queue].decides; }

    // Evaluates the importance of a tagged customer, and sets the mixture of proposals for it.
    TaggedImportance evaluate(const Simulator<Customer>& state, const Tag& tag, double left,
                              Mixture& mixture) const;

    // The tagged customer's own service and route, favoured by the chance of lateness
    // that each leaves. Each adds to the log likelihood ratio.
    double draw_service(int queue, double left, const TaggedImportance& importance,
                        RandomSource& rng, double& log_ratio) const;
    int draw_route(int activity, double left, const TaggedImportance& importance, RandomSource& rng,
                   double& log_ratio) const;

private:
    // A table in logs, to be read at any time.
    class Tail {
    public:
        Tail(const std::vector<double>& values, double step, double decay);
        [[nodiscard]] double at(double time) const;

    private:
        std::vector<double> logs_;
        double per_step_;
        double decay_;  // beyond the span
    };

    struct GridPoint {
        const Slowdown* slowdown;
        Tail tail;
        const Proposal* slowing;
        const Proposal* building;
    };

    // What stands between the customer and a service, in the terms of a Slowdown.
    struct Backlog {
        double left;
        double slack;
        double fresh;
        double ahead;
        double behind;
        double inflow;
        const Approach* approach = nullptr;
        bool undrawn = false;  // whether the customer's service at its present queue is
    };

    // The terms for backlogs beyond the next service.
    struct Later {
        double log_sum = -kInfinity;
        double log_largest = -kInfinity;
        const std::vector<double>* overtaking = nullptr;
    };

    struct Bound {
        double log_chance;
        double log_looseness;  // by which the bound itself lies above that
        const GridPoint* point;

        // A bound counts the usual causes too, and they have a term of their own.
        [[nodiscard]] double log_excess(double log_usual) const;
    };

    struct Stop {
        Tail on_entering;
        Tail on_starting_service;
        Tail on_leaving;
        std::vector<std::vector<GridPoint>> rounds;
        Strata strata;
        std::vector<double>
            service_means;  // the mean importance after a service, by the steps left
        double mean_service;
        double log_returning;
    };

    [[nodiscard]] Stop stop_of(int queue);
    [[nodiscard]] Backlog backlog_at(const Simulator<Customer>& state, int queue,
                                     double left) const;
    double add_wait(const Simulator<Customer>& state, const Tag& tag, double left, Mixture& mixture,
                    Later& later) const;
    double add_service(const Simulator<Customer>& state, const Tag& tag, double left,
                       Mixture& mixture) const;
    [[nodiscard]] static Bound least_bound(const std::vector<GridPoint>& grid,
                                           const Backlog& backlog, std::size_t guess);
    void add_rounds(int queue, std::size_t first_round, double log_reach, const Backlog& backlog,
                    bool building, Mixture& mixture, Later& later) const;
    void add_approaches(const Simulator<Customer>& state, const Tag& tag, double left,
                        double until_gone, Mixture& mixture, Later& later) const;

    const CompiledModel& model_;
    std::vector<QueueTable> queue_tables_;
    int steps_;
    double step_;
    Tail on_exit_;
    Proposals proposals_;
    std::vector<Stop> stops_;
};

[[gnu::always_inline]] inline double Lateness::Tail::at(double time) const {
    const double place = time * per_step_;
    const auto last = static_cast<double>(logs_.size() - 1);
    if (!(place > 0)) {
        return 0;
    }
    if (place >= last) {
        return logs_.back() - decay_ * std::min(place - last, 1e9) / per_step_;
    }
    const auto below = static_cast<std::size_t>(place);
    return logs_[below] + (place - static_cast<double>(below)) * (logs_[below + 1] - logs_[below]);
}

}  // namespace rq
