// The importance function of a tagged customer: roughly, the chance that it will be late.
//
// It is a sum over the causes. One is the customer's own services and routes, with the usual waits.
// One is a slow server at the queue where it waits. The others are the backlogs at queues that it
// may come to. A backlog's term is a Chernoff bound, and its proposal slows that queue's servers.
// All rest on tables of the chance that what remains of a journey outlasts the time that is left.
#pragma once

#include <optional>
#include <vector>

#include "splitting/segment.hpp"

namespace rq {

// Servers slowed so that each customer ahead is worth `spacing` of time, and the tail of the wait
// falls at the rate `decay`.
struct Slowdown {
    double decay;
    double spacing;
    std::vector<Effect> effects;
    std::vector<double> tail;  // of an exponential wait with that decay, and all that follows it
};

// The way from one queue to a backlog at another.
struct Approach {
    struct Upstream {
        int queue;
        double reach;
    };

    int queue;
    double reach;                   // the chance of coming there
    double transit;                 // the mean time on the way
    double other_share;             // of that queue's flow, what comes by other ways
    std::vector<Upstream> between;  // whose customers may get there first
};

// The tables are given at even steps of time, from 0 to the span.
struct Outlook {
    std::vector<double> on_entering;
    std::vector<double> on_starting_service;
    std::vector<double> on_leaving;
    double usual_rest;  // the median time from the start of service to the end of the journey
    double regularity;  // (1 - cv^2) / 2 of a service
    double settling;    // the time in which a fresh server becomes a typical one
    std::vector<Slowdown> slowdowns;
    std::vector<Approach> approaches;
    // For a queue that is approached: its likeliest slowdown, the effects that also speed up its
    // arrivals, and the time that a backlog takes to build for each unit of wait that it causes.
    int likeliest;
    std::vector<Effect> build_up;
    double build_time;
};

// Where the tagged customer is.
struct Tag {
    int queue = 0;
    int ahead = 0;           // how many wait in front of it
    bool waiting = false;    
    double born = 0;
    double service_end = -1;  // a stamp; negative until the service has begun
};

class Lateness {
public:
    // `on_exit` is what a customer who is done is worth, by the time that is left.
    Lateness(const CompiledModel& model, double span, std::vector<double> on_exit,
             std::vector<Outlook> outlooks);

    [[nodiscard]] const Proposals& proposals() const { return proposals_; }

    // The log of the importance. Also sets the mixture of proposals for the state.
    double evaluate(const Simulator<Customer>& simulator, const Tag& tag, double left,
                    Mixture& mixture) const;

    // The tagged customer's own service and route, favoured by the chance of lateness that each
    // leaves, except in a `plain_share` of the draws. Each adds to the log likelihood ratio.
    double draw_service(int queue, double left, double plain_share, Dice& dice,
                        double& log_ratio) const;
    int draw_route(int queue, double left, double plain_share, Dice& dice, double& log_ratio) const;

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

    struct Stop {
        Tail on_entering;
        Tail on_starting_service;
        Tail on_leaving;
        std::vector<Tail> slowed;
        std::vector<const Proposal*> slowing;
        const Proposal* building;
        Strata strata;
        std::vector<double> service_worths;  // the mean worth of a service, by the steps left
        double mean_service;
    };

    // What the services under way at a queue take from the time that is left.
    struct Servers {
        double slack;
        double departures;
    };

    [[nodiscard]] Stop stop_of(int queue);
    [[nodiscard]] Servers servers(const Simulator<Customer>& simulator, int queue,
                                  double left) const;
    void add_backlogs(const Simulator<Customer>& simulator, const Tag& tag, double left,
                      double until_gone, Mixture& mixture) const;

    const CompiledModel& model_;
    std::vector<Outlook> outlooks_;
    int steps_;
    double step_;
    Tail on_exit_;
    Proposals proposals_;
    std::vector<Stop> stops_;
};

}  // namespace rq
