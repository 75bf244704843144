// The importance of a tagged customer, as a sum over the causes of lateness.
#include "splitting/lateness.hpp"

#include <cmath>
#include <utility>

namespace rq {
namespace {

// Where the search for the least bound starts.
constexpr std::size_t kLikeliestPlace = 8;

// The customers on the way who will get there.
template <class View>
double coming(const View& state, const Approach& approach) {
    double customers = 0;
    for (const Approach::Upstream& upstream : approach.between) {
        customers += upstream.reach * state.queue(upstream.queue).content;
    }
    return customers;
}

}  // namespace

// A server whose service ends in time makes one departure then, and works on for the rest.
template <class View>
Lateness::Backlog Lateness::backlog_at(const View& state, int queue, double left) const {
    const QueueView view = state.queue(queue);
    Backlog backlog{left, left, 0, 1, 0, 0};
    backlog.down = view.down;
    backlog.repair = view.repair;
    if (view.pools) {
        return backlog;
    }
    const QueueTable& queue_table = queue_tables_[queue];
    const int servers = std::max(view.servers, view.busy);
    const auto worked = [&](double horizon) {
        return horizon > 0 ? servers * horizon - state.residual_time(queue, horizon) : 0;
    };
    const double horizon = std::max(left - queue_table.usual_rest, 0.0);
    const double work = worked(horizon);
    backlog.work = horizon - work / servers;
    backlog.slack -= backlog.work;
    backlog.fresh = (work - worked(horizon - queue_table.settling)) / queue_table.settling;
    backlog.ahead -= state.ending_within(queue, horizon);
    return backlog;
}

const Lateness::GridPoint& Lateness::less_steep(const std::vector<GridPoint>& grid,
                                                std::size_t place, double speedup) {
    const double decay = grid[place].slowdown->decay / speedup;
    while (place > 0 && grid[place].slowdown->decay > decay) {
        --place;
    }
    return grid[place];
}

// The bound exceeds the chance by the factor of Bahadur and Rao, which the curvature gives.
Lateness::Bound Lateness::least_bound(const std::vector<GridPoint>& grid, const Backlog& backlog,
                                      std::size_t guess) {
    constexpr double kTwoPi = 6.283;
    const double midway = backlog.speedup > 1 ? std::sqrt(backlog.speedup) : 1;
    const auto log_bound = [&](std::size_t place) {
        const Slowdown& each = *grid[place].slowdown;
        // A line that shortens faster needs a gentler tilt for the same decay.
        const double ahead =
            midway > 1 ? less_steep(grid, place, midway).slowdown->ahead : each.ahead;
        double overtaking = 0;
        if (const Approach* approach = backlog.approach) {
            overtaking = approach->overtaking_later[each.place] +
                         (backlog.undrawn ? approach->overtaking_here[each.place] : 0);
        }
        const double stopped = backlog.work * each.dilation + backlog.repair * each.repair +
                               (backlog.down && backlog.repair == 0 ? each.outage : 0);
        return grid[place].tail.at(backlog.slack - stopped - backlog.fresh * each.fresh -
                                   each.head_start - backlog.ahead * ahead -
                                   backlog.behind * each.behind - backlog.inflow * each.inflow -
                                   overtaking / each.decay);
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
    return {least - looseness, looseness, &less_steep(grid, place, backlog.speedup)};
}

// Returns the log of what the bound adds to the usual chance. It uses the bound without the
// Bahadur-Rao factor, which is only a guess, and under a heavy tail would leave no weight for a
// long service among those ahead.
double Lateness::Bound::log_excess(double log_usual) const {
    const double above = log_chance + log_looseness - log_usual;
    return above > 1e-3 ? log_chance + std::log1p(-std::exp(-above)) : -kInfinity;
}

TaggedImportance Lateness::evaluate(const Simulator<Customer>& simulator, const Tag& tag,
                                    double left, Mixture& mixture) const {
    return importance_of(BasicView(simulator), tag, left, mixture);
}

TaggedImportance Lateness::evaluate(const Simulator<Visitor>& simulator, const Tag& tag,
                                    double left, Mixture& mixture) const {
    return importance_of(view_of(simulator, tag), tag, left, mixture);
}

template <class View>
TaggedImportance Lateness::importance_of(const View& state, const Tag& tag, double left,
                                         Mixture& mixture) const {
    mixture.clear();
    Later later;
    const double until_gone = tag.waiting ? add_wait(state, tag, left, mixture, later)
                                          : add_service(state, tag, left, mixture, later);
    add_approaches(state, tag, left, until_gone, mixture, later);
    const double log_total = mixture.close();
    return {std::min(log_total, 0.0), std::min(std::exp(later.log_sum - log_total), 1.0),
            later.overtaking};
}

// Returns the usual time until the customer's service begins.
template <class View>
double Lateness::add_wait(const View& state, const Tag& tag, double left, Mixture& mixture,
                          Later& later) const {
    const Stop& stop = stops_[tag.queue];
    const QueueTable& queue_table = queue_tables_[tag.queue];
    Backlog backlog = backlog_at(state, tag.queue, left);
    // As those ahead give up, the line shortens the faster the longer it is.
    const double thinning = queue_table.abandonment * queue_table.time_per_customer;
    backlog.ahead += thinning > 0 ? std::log1p(tag.ahead * thinning) / thinning : tag.ahead;
    backlog.speedup = 1 + tag.ahead * thinning;
    backlog.behind = std::max(state.queue(tag.queue).waiting() - tag.ahead - 1, 0.0);
    const double repair =
        backlog.repair > 0 || !backlog.down ? backlog.repair : queue_table.mean_repair;
    double wait = left - backlog.slack + repair + backlog.ahead * queue_table.time_per_customer;
    wait = std::max(wait, 0.0);
    const double log_usual = stop.on_starting_service.at(left - wait);
    const double log_served = stop.on_starting_service.at(left);
    mixture.offer(
        std::max(log_usual + log_patient(tag, state.stamp(), std::min(wait, left)), log_served),
        proposals_.plain());
    if (!stop.rounds.empty()) {
        const Bound bound = least_bound(stop.rounds[0], backlog, kLikeliestPlace);
        mixture.offer(bound.log_excess(log_usual) +
                          log_patient(tag, state.stamp(), left - queue_table.usual_rest),
                      bound.point->slowing);
    }
    if (stop.deadline && model_.rules_of(tag.queue).spills[0] >= 0) {
        const double log_term = log_retrying(tag, state.stamp(), wait, left);
        mixture.offer(log_term, proposals_.plain());
    }
    for (const Approach& approach : queue_table.approaches) {
        backlog.behind += approach.queue == tag.queue ? coming(state, approach) : 0;
    }
    add_rounds(tag.queue, 1, 0, backlog, false, mixture, later);
    return wait;
}

// The log chance that the customer is willing to wait that much longer. It has a floor, because a
// customer can be late after a shorter wait.
double Lateness::log_patient(const Tag& tag, double stamp, double wait) const {
    const Stop& stop = stops_[tag.queue];
    if (!stop.deadline) {
        return 0;
    }
    const int steps = static_cast<int>(std::clamp(wait / step_, 0.0, 1.0 * steps_));
    const bool drawn = tag.deadline > -kInfinity;
    const double patience = drawn ? tag.deadline - stamp : step_ * steps;
    const double longest = std::min(patience, stop.deadline->longest());
    const double log_short = stop.on_starting_service.at(wait - longest - step_);
    const double chance = drawn ? 0 : stop.deadline->survival(steps);
    return chance > 0 ? std::log(chance) : log_short;
}

// The log chance that the customer gives up, and is then late where it spills to.
double Lateness::log_retrying(const Tag& tag, double stamp, double wait, double left) const {
    const Activity& patience =
        model_.activities[model_.rules_of(tag.queue).deadlines[tag.queue % model_.classes]];
    const bool drawn = tag.deadline > -kInfinity;
    const double until = drawn ? tag.deadline - stamp : std::min(wait, patience.law->mean(0));
    // The wait is taken to be exponential beyond its mean.
    const double log_gives_up = drawn ? -std::max(until - wait, 0.0) / std::max(wait, 1e-9 * step_)
                                      : std::log(1 - patience.law->survival(2 * wait) + 1e-12);
    double late = 0;
    for (const Branch& branch : patience.branches) {
        late += branch.to < 0
                    ? 0
                    : branch.probability * std::exp(stops_[branch.to].on_entering.at(left - until));
    }
    return log_gives_up + std::log(late + 1e-300);
}

// Under sharing, a service lasts that long only if many customers are present, and a shorter
// service needs more of them. This is the log chance of that. A negative `work` has not been drawn
// yet.
double Lateness::log_slowed_by_sharing(int queue, double work, double left,
                                       const QueueView& view) const {
    const QueueTable& queue_table = queue_tables_[queue];
    const auto log_chance = [&](double own) {
        const double present =
            view.servers * queue_table.precedence.speed * left / (own + 1e-9 * step_);
        return queue_table.log_load *
               std::clamp(present - std::max(view.busy, view.servers), 0.0, 1e6);
    };
    if (work >= 0) {
        return log_chance(work);
    }
    const Strata& strata = stops_[queue].strata;
    double most = -kInfinity;
    for (int stratum = 1; stratum < strata.size(); stratum += 1 + stratum / 2) {
        most = std::max(
            most, std::log(strata.survival(stratum) + 1e-300) + log_chance(strata.edge(stratum)));
    }
    return most;
}

// Roughly, the log chance that an outage takes half of the time that is left.
double Lateness::log_stopped(int queue, double left, const QueueView& view) const {
    const int up = model_.rules_of(queue).up;
    if (up < 0 || view.repair > 0) {
        return 2 * view.repair > left ? 0 : -kInfinity;
    }
    const Activity& working = model_.activities[up];
    const Law& down = *model_.activities[working.branches[0].next].law;
    const double failing = view.down ? 1 : std::min(left / working.law->mean(0), 1.0);
    return std::log(std::max(failing, 0.0) * down.survival(left / 2));
}

// Returns the usual time until its service ends, or 0 if that has not been drawn.
template <class View>
double Lateness::add_service(const View& state, const Tag& tag, double left, Mixture& mixture,
                             Later& later) const {
    const Stop& stop = stops_[tag.queue];
    const QueueTable& queue_table = queue_tables_[tag.queue];
    const bool drawn = tag.service_end >= 0;
    const double work = drawn ? tag.service_end - state.stamp() : 0;
    const auto log_late_after = [&](double time) {
        return (drawn ? stop.on_leaving : stop.on_starting_service).at(left - time);
    };
    if (model_.rules_of(tag.queue).steady || stop.rounds.empty()) {
        mixture.offer(log_late_after(work * queue_table.dilation), proposals_.plain());
        return work * queue_table.dilation;
    }
    // Its service can be held up, by an outage or by those who get the server before it.
    const QueueView view = state.queue(tag.queue);
    const bool shares = model_.rules_of(tag.queue).discipline == Discipline::kSharing;
    const bool preempts = model_.rules_of(tag.queue).discipline == Discipline::kPreemptive;
    const double others = shares && drawn ? tag.ahead : view.busy + tag.ahead;
    const double rivals =
        shares || preempts ? others - view.servers + (drawn && !shares ? 0 : 1) : 0;
    const double own =
        work / queue_table.precedence.speed / (shares || preempts ? view.servers : 1);
    const Backlog backlog{left, left - own, 0,          rivals - (drawn ? 1 : 0),
                          0,    0,          nullptr,    false,
                          own,  view.down,  view.repair};
    const double repair = view.repair > 0 || !view.down ? view.repair : queue_table.mean_repair;
    const double time = work * queue_table.dilation + repair +
                        (shares ? 0 : std::max(rivals, 0.0)) * queue_table.time_per_customer;
    const double log_usual = log_late_after(time);
    mixture.offer(log_usual, proposals_.plain());
    const Bound bound = least_bound(stop.rounds[0], backlog, kLikeliestPlace);
    const double crowded =
        shares ? log_add(log_slowed_by_sharing(tag.queue, drawn ? work : -1, left, view),
                         log_stopped(tag.queue, left, view))
               : 0;
    const double log_term = bound.log_excess(log_usual) + crowded;
    mixture.offer(log_term, bound.point->slowing);
    later.log_sum = later.log_largest = log_term;
    later.overtaking = &stop.spread;
    return drawn ? time : 0;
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

template <class View>
void Lateness::add_approaches(const View& state, const Tag& tag, double left, double until_gone,
                              Mixture& mixture, Later& later) const {
    const std::vector<Approach>& approaches = queue_tables_[tag.queue].approaches;
    if (approaches.empty()) {
        return;
    }
    const QueueView here = state.queue(tag.queue);
    const bool timed = !tag.waiting && tag.service_end >= 0;
    // Those who leave this queue first, and for how long later arrivals can still overtake.
    double first = here.busy + (tag.waiting ? tag.ahead : 0);
    double overtaking = 0;
    if (timed) {
        const double mean_service = stops_[tag.queue].mean_service;
        first = here.pools ? -here.pooled * std::expm1(-until_gone / mean_service)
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
        const QueueView there = state.queue(queue);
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
