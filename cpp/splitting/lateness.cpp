// The importance of a tagged customer, as a sum over the causes of lateness.
#include "splitting/lateness.hpp"

#include <cmath>
#include <utility>

namespace rq {
namespace {

// Where the search for the least bound starts.
constexpr std::size_t kLikeliestPlace = 8;

// The customers on the way who will get there.
double coming(const Simulator<Customer>& state, const Approach& approach) {
    double customers = 0;
    for (const Approach::Upstream& upstream : approach.between) {
        customers += upstream.reach * state.buffer(upstream.queue).content;
    }
    return customers;
}

}  // namespace

// A server whose service ends in time makes one departure then, and works on for the rest.
Lateness::Backlog Lateness::backlog_at(const Simulator<Customer>& state, int queue,
                                       double left) const {
    const Buffer& view = state.buffer(queue);
    Backlog backlog{left, left, 0, 1, 0, 0};
    if (view.shares_clock) {
        return backlog;
    }
    const QueueTable& queue_table = queue_tables_[queue];
    const int servers = view.servers;
    const auto worked = [&](double horizon) {
        return horizon > 0 ? servers * horizon - state.residual_work(queue, horizon) : 0;
    };
    const double horizon = std::max(left - queue_table.usual_rest, 0.0);
    const double work = worked(horizon);
    backlog.slack -= horizon - work / servers;
    backlog.fresh = (work - worked(horizon - queue_table.settling)) / queue_table.settling;
    backlog.ahead -= state.ending_within(queue, horizon);
    return backlog;
}

// The bound exceeds the chance by the factor of Bahadur and Rao, which the curvature gives.
Lateness::Bound Lateness::least_bound(const std::vector<GridPoint>& grid, const Backlog& backlog,
                                      std::size_t guess) {
    constexpr double kTwoPi = 6.283;
    const auto log_bound = [&](std::size_t place) {
        const Slowdown& each = *grid[place].slowdown;
        double overtaking = 0;
        if (const Approach* approach = backlog.approach) {
            overtaking = approach->overtaking_later[each.place] +
                         (backlog.undrawn ? approach->overtaking_here[each.place] : 0);
        }
        return grid[place].tail.at(backlog.slack - backlog.fresh * each.fresh - each.head_start -
                                   backlog.ahead * each.ahead - backlog.behind * each.behind -
                                   backlog.inflow * each.inflow - overtaking / each.decay);
    };
    // Searches downhill from the guess. Where the bound is 1 it is useless, and a gentler tilt may
    // give a better one.
    std::size_t place = std::clamp<std::size_t>(guess, 1, grid.size() - 2);
    double below = log_bound(place - 1);
    double least = log_bound(place);
    double above = log_bound(place + 1);
    while (place > 1 && (below < least || least == 0)) {
        above = std::exchange(least, below);
        below = log_bound(--place - 1);
    }
    while (place + 2 < grid.size() && above < least && above < below) {
        below = std::exchange(least, above);
        above = log_bound(++place + 1);
    }
    const double step = (grid[place + 1].slowdown->decay - grid[place - 1].slowdown->decay) /
                        (2 * grid[place].slowdown->decay);
    const double bend = (below + above - 2 * least) / (step * step);
    const double variance = bend > 0 ? std::min(bend, least * least) : 0;
    if (std::min(below, above) < least) {
        place = below < above ? place - 1 : place + 1;
        least = std::min(below, above);
    }
    const double looseness = std::log1p(kTwoPi * variance) / 2;
    return {least - looseness, looseness, &grid[place]};
}

// Returns the log of what the bound adds to the usual chance. It uses the bound without the
// Bahadur-Rao factor, which is only a guess, and under a heavy tail would leave no weight for a
// long service among those ahead.
double Lateness::Bound::log_excess(double log_usual) const {
    const double above = log_chance + log_looseness - log_usual;
    return above > 1e-3 ? log_chance + std::log1p(-std::exp(-above)) : -kInfinity;
}

TaggedImportance Lateness::evaluate(const Simulator<Customer>& state, const Tag& tag, double left,
                                    Mixture& mixture) const {
    mixture.clear();
    Later later;
    const double until_gone = tag.waiting ? add_wait(state, tag, left, mixture, later)
                                          : add_service(state, tag, left, mixture);
    add_approaches(state, tag, left, until_gone, mixture, later);
    const double log_total = mixture.close();
    return {std::min(log_total, 0.0), std::min(std::exp(later.log_sum - log_total), 1.0),
            later.overtaking};
}

// Returns the usual time until the customer's service begins.
double Lateness::add_wait(const Simulator<Customer>& state, const Tag& tag, double left,
                          Mixture& mixture, Later& later) const {
    const Stop& stop = stops_[tag.queue];
    const QueueTable& queue_table = queue_tables_[tag.queue];
    Backlog backlog = backlog_at(state, tag.queue, left);
    backlog.ahead += tag.ahead;
    backlog.behind = std::max(state.buffer(tag.queue).waiting() - tag.ahead - 1, 0);
    const double wait =
        std::max(left - backlog.slack + backlog.ahead * queue_table.time_per_customer, 0.0);
    const double log_usual = stop.on_starting_service.at(left - wait);
    mixture.offer(log_usual, proposals_.plain());
    if (!stop.rounds.empty()) {
        const Bound bound = least_bound(stop.rounds[0], backlog, kLikeliestPlace);
        mixture.offer(bound.log_excess(log_usual), bound.point->slowing);
    }
    for (const Approach& approach : queue_table.approaches) {
        backlog.behind += approach.queue == tag.queue ? coming(state, approach) : 0;
    }
    add_rounds(tag.queue, 1, 0, backlog, false, mixture, later);
    return wait;
}

// Returns the time until its service ends, or 0 if that has not been drawn.
double Lateness::add_service(const Simulator<Customer>& state, const Tag& tag, double left,
                             Mixture& mixture) const {
    const Stop& stop = stops_[tag.queue];
    const bool drawn = tag.service_end >= 0;
    const double work = drawn ? tag.service_end - state.stamp() : 0;
    mixture.offer((drawn ? stop.on_leaving : stop.on_starting_service).at(left - work),
                  proposals_.plain());
    return work;
}

void Lateness::add_rounds(int queue, std::size_t first_round, double log_reach,
                          const Backlog& backlog, bool building, Mixture& mixture,
                          Later& later) const {
    const Stop& stop = stops_[queue];
    const double log_usual = stop.on_entering.at(backlog.left);
    std::size_t guess = kLikeliestPlace / (first_round + 1);
    double log_last = -kInfinity;
    for (std::size_t round = first_round; round < stop.rounds.size(); ++round) {
        const double log_rounds =
            log_reach + (round > 0 ? static_cast<double>(round) * stop.log_returning : 0);
        if (mixture.negligible(log_rounds)) {
            break;
        }
        const Bound bound = least_bound(stop.rounds[round], backlog, guess);
        guess = static_cast<std::size_t>(bound.point->slowdown->place) / 2;
        const double log_bound = log_rounds + bound.log_chance;
        const bool falling = log_bound < log_last;
        log_last = log_bound;
        if (mixture.negligible(log_bound)) {
            if (falling) {
                break;
            }
            continue;
        }
        const double log_term = log_rounds + bound.log_excess(log_usual);
        const Proposal* tilted = building ? bound.point->building : bound.point->slowing;
        mixture.offer(log_term, bound.log_chance < 0 ? tilted : proposals_.plain());
        later.log_sum = log_term > -kInfinity ? log_add(later.log_sum, log_term) : later.log_sum;
        if (log_term > later.log_largest) {
            later.log_largest = log_term;
            const Approach* approach = backlog.approach;
            later.overtaking = approach != nullptr && !approach->overtaking_by_stratum.empty()
                                   ? &approach->overtaking_by_stratum[bound.point->slowdown->place]
                                   : nullptr;
        }
    }
}

void Lateness::add_approaches(const Simulator<Customer>& state, const Tag& tag, double left,
                              double until_gone, Mixture& mixture, Later& later) const {
    const std::vector<Approach>& approaches = queue_tables_[tag.queue].approaches;
    if (approaches.empty()) {
        return;
    }
    const Buffer& here = state.buffer(tag.queue);
    const bool timed = !tag.waiting && tag.service_end >= 0;
    // Those who leave this queue first, and for how long later arrivals can still overtake.
    double first = here.busy() + (tag.waiting ? tag.ahead : 0);
    double overtaking = 0;
    if (timed) {
        const double mean_service = stops_[tag.queue].mean_service;
        first = here.shares_clock ? -here.shared.members * std::expm1(-until_gone / mean_service)
                                  : state.ending_within(tag.queue, until_gone * (1 - 1e-9));
        if (here.servers > 1) {
            // Those who wait behind it come too, as far as the other servers can take them.
            const double flow = queue_tables_[tag.queue].flow;
            const double time =
                until_gone - model_.activities[tag.queue].law->limited_mean(until_gone);
            overtaking = std::min(time + here.waiting() / flow,
                                  time * (here.servers - 1) / (mean_service * flow));
        }
    }
    for (const Approach& approach : approaches) {
        const int queue = approach.queue;
        if (queue == tag.queue && tag.waiting) {
            continue;
        }
        const double inflow =
            approach.other_share * until_gone + (1 - approach.other_share) * overtaking;
        const Buffer& there = state.buffer(queue);
        Backlog backlog = backlog_at(state, queue, left);
        backlog.ahead += there.content - there.servers + coming(state, approach) +
                         (queue == tag.queue ? -1 : first * approach.reach);
        backlog.inflow = inflow;
        backlog.approach = &approach;
        backlog.undrawn = !timed;
        const bool building =
            2 * inflow > until_gone && !(tag.waiting && approach.other_share < 0.5);
        add_rounds(queue, 0, std::log(approach.reach), backlog, building, mixture, later);
    }
}

}  // namespace rq
