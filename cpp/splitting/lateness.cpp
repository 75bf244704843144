#include "splitting/lateness.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "require.hpp"

namespace rq {
namespace {

// Of the customer's own draws, the share that follows the model, and the most that serve a backlog
// further on. Neither can change the mean.
constexpr double kPlainShare = 0.02;
constexpr double kLaterShare = 0.85;

// Where the search for the least bound starts.
constexpr std::size_t kLikeliestRung = 8;

double checked_step(double span, const std::vector<double>& table) {
    require(is_positive(span) && table.size() >= 2 && table.size() <= 65536 &&
                is_positive(span / static_cast<double>(table.size())),
            "the tables need a positive span and two points or more");
    return span / static_cast<double>(table.size() - 1);
}

void check_outlook(const Outlook& outlook, const std::vector<Outlook>& all, std::size_t points) {
    const auto is_queue = [&](int queue) {
        return queue >= 0 && static_cast<std::size_t>(queue) < all.size();
    };
    bool fits = outlook.on_entering.size() == points && outlook.on_leaving.size() == points &&
                outlook.on_starting_service.size() == points && outlook.usual_rest >= 0 &&
                is_positive(outlook.settling) && is_positive(outlook.flow);
    fits = fits && outlook.returning >= 0 && outlook.returning <= 1;
    for (const std::vector<Slowdown>& ladder : outlook.rounds) {
        fits = fits && ladder.size() >= 3;
        for (const Slowdown& each : ladder) {
            fits = fits && each.tail.size() == points && each.rung >= 0 &&
                   static_cast<std::size_t>(each.rung) < outlook.rounds[0].size() &&
                   is_positive(each.decay) &&
                   std::isfinite(each.ahead + each.behind + each.inflow + each.fresh +
                                 each.head_start);
        }
    }
    for (const Approach& approach : outlook.approaches) {
        fits = fits && is_queue(approach.queue) && is_positive(approach.reach) &&
               std::isfinite(approach.other_share) && !all[approach.queue].rounds.empty();
        const std::size_t rungs = fits ? all[approach.queue].rounds[0].size() : 0;
        fits = fits && approach.overtaking_here.size() == rungs &&
               approach.overtaking_later.size() == rungs &&
               (approach.overtaking_by_stratum.empty() ||
                approach.overtaking_by_stratum.size() == rungs);
        for (const std::vector<double>& worths : approach.overtaking_by_stratum) {
            fits = fits && worths.size() == points &&
                   std::all_of(worths.begin(), worths.end(), is_positive);
        }
        for (const Approach::Upstream& upstream : approach.between) {
            fits = fits && is_queue(upstream.queue) && is_positive(upstream.reach);
        }
    }
    require(fits, "an outlook does not fit the network or its tables");
}

// The customers on the way who will get there.
double coming(const Simulator<Customer>& simulator, const Approach& approach) {
    double customers = 0;
    for (const Approach::Upstream& upstream : approach.between) {
        customers += upstream.reach * simulator.queue(upstream.queue).content;
    }
    return customers;
}

}  // namespace

Lateness::Tail::Tail(const std::vector<double>& values, double step, double decay)
    : per_step_(1 / step), decay_(decay) {
    for (const double value : values) {
        require(value >= 1e-300 && value <= 2, "a table of lateness must hold positive chances");
        logs_.push_back(std::log(value));
    }
}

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

Lateness::Lateness(const CompiledModel& model, double span, const std::vector<double>& on_exit,
                   std::vector<Outlook> outlooks)
    : model_(model),
      outlooks_(std::move(outlooks)),
      steps_(static_cast<int>(on_exit.size()) - 1),
      step_(checked_step(span, on_exit)),
      on_exit_(on_exit, step_, 0),
      proposals_(model) {
    require(outlooks_.size() == model.stations.size(), "each queue needs an outlook");
    for (int queue = 0; queue < model.queue_count(); ++queue) {
        check_outlook(outlooks_[queue], outlooks_, on_exit.size());
        stops_.push_back(stop_of(queue));
    }
}

Lateness::Stop Lateness::stop_of(int queue) {
    const Outlook& outlook = outlooks_[queue];
    std::vector<double> edges;
    for (int edge = 0; edge <= steps_; ++edge) {
        edges.push_back(edge * step_);
    }
    Stop stop{{outlook.on_entering, step_, 0},
              {outlook.on_starting_service, step_, 0},
              {outlook.on_leaving, step_, 0},
              {},
              {model_, queue, edges},
              {},
              model_.activities[queue].law->mean(0),
              std::log(outlook.returning)};
    for (const std::vector<Slowdown>& ladder : outlook.rounds) {
        std::vector<Rung>& rungs = stop.rounds.emplace_back();
        for (const Slowdown& each : ladder) {
            rungs.push_back({&each, Tail(each.tail, step_, each.decay),
                             proposals_.add(each.effects), proposals_.add(each.build_up)});
        }
    }
    for (int left = 0; left <= steps_; ++left) {
        double worth = stop.strata.survival(left);
        for (int stratum = 0; stratum < left; ++stratum) {
            worth += stop.strata.probabilities()[stratum] * outlook.on_leaving[left - 1 - stratum];
        }
        stop.service_worths.push_back(worth);
    }
    return stop;
}

// A server whose service ends in time makes one departure then, and works on for the rest.
Lateness::Servers Lateness::servers(const Simulator<Customer>& simulator, int queue,
                                    double left) const {
    const QueueState& state = simulator.queue(queue);
    if (state.pools) {
        return {left, -1, 0};
    }
    const Outlook& outlook = outlooks_[queue];
    const auto worked = [&](double horizon) {
        return horizon > 0 ? state.servers * horizon - simulator.residual_work(queue, horizon) : 0;
    };
    const double horizon = std::max(left - outlook.usual_rest, 0.0);
    const double work = worked(horizon);
    const double settled = (work - worked(horizon - outlook.settling)) / outlook.settling;
    return {left - horizon + work / state.servers, simulator.ending_within(queue, horizon) - 1.0,
            settled};
}

// The bound exceeds the chance by the factor of Bahadur and Rao, which the curvature gives.
Lateness::Bound Lateness::least_bound(const std::vector<Rung>& ladder, const Backlog& backlog,
                                      std::size_t guess) {
    constexpr double kTwoPi = 6.283;
    const auto log_bound = [&](std::size_t place) {
        const Slowdown& each = *ladder[place].slowdown;
        double overtaking = 0;
        if (const Approach* approach = backlog.approach) {
            overtaking = approach->overtaking_later[each.rung] +
                         (backlog.undrawn ? approach->overtaking_here[each.rung] : 0);
        }
        return ladder[place].tail.at(backlog.slack - backlog.fresh * each.fresh - each.head_start -
                                     backlog.ahead * each.ahead - backlog.behind * each.behind -
                                     backlog.inflow * each.inflow - overtaking / each.decay);
    };
    // Downhill from the guess. A bound of 1 says nothing, and then a gentler one may say more.
    std::size_t place = std::clamp<std::size_t>(guess, 1, ladder.size() - 2);
    double below = log_bound(place - 1);
    double least = log_bound(place);
    double above = log_bound(place + 1);
    while (place > 1 && (below < least || least == 0)) {
        above = std::exchange(least, below);
        below = log_bound(--place - 1);
    }
    while (place + 2 < ladder.size() && above < least && above < below) {
        below = std::exchange(least, above);
        above = log_bound(++place + 1);
    }
    const double step = (ladder[place + 1].slowdown->decay - ladder[place - 1].slowdown->decay) /
                        (2 * ladder[place].slowdown->decay);
    const double bend = (below + above - 2 * least) / (step * step);
    const double variance = bend > 0 ? std::min(bend, least * least) : 0;
    if (std::min(below, above) < least) {
        place = below < above ? place - 1 : place + 1;
        least = std::min(below, above);
    }
    const double looseness = std::log1p(kTwoPi * variance) / 2;
    return {least - looseness, looseness, &ladder[place]};
}

// They are taken from the bound itself. Its looseness is only a guess, and under a heavy tail one
// that would leave nothing for a long service among those ahead.
double Lateness::Bound::log_excess(double log_usual) const {
    const double above = log_chance + log_looseness - log_usual;
    return above > 1e-3 ? log_chance + std::log1p(-std::exp(-above)) : -kInfinity;
}

Prospect Lateness::evaluate(const Simulator<Customer>& simulator, const Tag& tag, double left,
                            Mixture& mixture) const {
    const Stop& stop = stops_[tag.queue];
    mixture.clear();
    double until_gone = 0;  // but for a service that has not been drawn
    Later later;
    if (tag.waiting) {
        const QueueState& state = simulator.queue(tag.queue);
        const Servers working = servers(simulator, tag.queue, left);
        Backlog backlog{left,
                        working.slack,
                        working.fresh,
                        tag.ahead - working.departures,
                        std::max(state.waiting() - tag.ahead - 1.0, 0.0),
                        0};
        const double slack =
            std::min(working.slack - backlog.ahead * stop.mean_service / state.servers, left);
        const double log_usual = stop.on_starting_service.at(slack);
        until_gone += left - slack;
        mixture.offer(log_usual, proposals_.plain());
        if (!stop.rounds.empty()) {
            const Bound bound = least_bound(stop.rounds[0], backlog, kLikeliestRung);
            mixture.offer(bound.log_excess(log_usual), bound.rung->slowing);
        }
        for (const Approach& approach : outlooks_[tag.queue].approaches) {
            backlog.behind += approach.queue == tag.queue ? coming(simulator, approach) : 0;
        }
        add_rounds(tag.queue, 1, 0, backlog, false, mixture, later);
    } else if (tag.service_end < 0) {
        mixture.offer(stop.on_starting_service.at(left), proposals_.plain());
    } else {
        until_gone = tag.service_end - simulator.stamp();
        mixture.offer(stop.on_leaving.at(left - until_gone), proposals_.plain());
    }
    add_approaches(simulator, tag, left, until_gone, mixture, later);
    const double log_total = mixture.close();
    return {std::min(log_total, 0.0), std::min(std::exp(later.log_sum - log_total), 1.0),
            later.overtaking};
}

void Lateness::add_rounds(int queue, std::size_t first_round, double log_reach,
                          const Backlog& backlog, bool building, Mixture& mixture,
                          Later& later) const {
    const Stop& stop = stops_[queue];
    const double log_usual = stop.on_entering.at(backlog.left);
    std::size_t guess = kLikeliestRung / (first_round + 1);
    double log_last = -kInfinity;
    for (std::size_t round = first_round; round < stop.rounds.size(); ++round) {
        const double log_rounds =
            log_reach + (round > 0 ? static_cast<double>(round) * stop.log_returning : 0);
        if (mixture.negligible(log_rounds)) {
            break;
        }
        const Bound bound = least_bound(stop.rounds[round], backlog, guess);
        guess = static_cast<std::size_t>(bound.rung->slowdown->rung) / 2;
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
        const Proposal* tilted = building ? bound.rung->building : bound.rung->slowing;
        mixture.offer(log_term, bound.log_chance < 0 ? tilted : proposals_.plain());
        later.log_sum = log_term > -kInfinity ? log_add(later.log_sum, log_term) : later.log_sum;
        if (log_term > later.log_largest) {
            later.log_largest = log_term;
            const Approach* approach = backlog.approach;
            later.overtaking = approach != nullptr && !approach->overtaking_by_stratum.empty()
                                   ? &approach->overtaking_by_stratum[bound.rung->slowdown->rung]
                                   : nullptr;
        }
    }
}

void Lateness::add_approaches(const Simulator<Customer>& simulator, const Tag& tag, double left,
                              double until_gone, Mixture& mixture, Later& later) const {
    const std::vector<Approach>& approaches = outlooks_[tag.queue].approaches;
    if (approaches.empty()) {
        return;
    }
    const QueueState& here = simulator.queue(tag.queue);
    const bool timed = !tag.waiting && tag.service_end >= 0;
    // Those who leave this queue first, and for how long later arrivals can still overtake.
    double first = here.busy() + (tag.waiting ? tag.ahead : 0);
    double overtaking = 0;
    if (timed) {
        const double mean_service = stops_[tag.queue].mean_service;
        first = here.pools ? -here.pooled * std::expm1(-until_gone / mean_service)
                           : simulator.ending_within(tag.queue, until_gone * (1 - 1e-9));
        if (here.servers > 1) {
            // Those who wait behind it come too, as far as the other servers can take them.
            const double flow = outlooks_[tag.queue].flow;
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
        const double ahead = simulator.queue(queue).content - simulator.queue(queue).servers +
                             (queue == tag.queue ? -1 : first * approach.reach) +
                             coming(simulator, approach);
        const Servers working = servers(simulator, queue, left);
        const Backlog backlog{left, working.slack, working.fresh, ahead - working.departures,
                              0,    inflow,        &approach,     !timed};
        const bool building =
            2 * inflow > until_gone && !(tag.waiting && approach.other_share < 0.5);
        add_rounds(queue, 0, std::log(approach.reach), backlog, building, mixture, later);
    }
}

// It is a mixture of the law itself, of the law times the usual lateness, and of the law times the
// worth of those who overtake.
double Lateness::draw_service(int queue, double left, const Prospect& prospect, Dice& dice,
                              double& log_ratio) const {
    const Stop& stop = stops_[queue];
    const int steps = static_cast<int>(std::clamp(left / step_ + 1e-4, 0.0, 1.0 * steps_));
    const std::vector<double>& chances = stop.strata.probabilities();
    const std::vector<double>& on_leaving = outlooks_[queue].on_leaving;
    const double later = kLaterShare * prospect.later_share;
    const double overtaken = prospect.overtaking != nullptr ? later : 0;
    const double usual = 1 - kPlainShare - later;
    const double overtaking_mean =
        overtaken > 0
            ? std::inner_product(chances.begin(), chances.end(), prospect.overtaking->begin(), 0.0)
            : 1;
    const auto factor = [&](int stratum) {
        const double worth = stratum < steps ? on_leaving[steps - 1 - stratum] : 1;
        return usual * worth / stop.service_worths[steps] +
               (overtaken > 0 ? overtaken * (*prospect.overtaking)[stratum] / overtaking_mean : 0);
    };
    double rest = dice.uniform();
    double time = 0;
    int stratum = steps_;
    if (rest >= usual + overtaken) {
        time = dice.duration(queue);
        stratum = static_cast<int>(std::min(time / step_, 1.0 * steps_));
    } else {
        // From the longest times down, since those hold most of the worth under a heavy tail.
        for (int next = steps_; next >= 0 && rest >= 0; --next) {
            stratum = chances[next] > 0 ? next : stratum;
            rest -= chances[next] * factor(next);
        }
        time = stop.strata.draw(stratum, stratum + 1, dice);
    }
    log_ratio -= std::log(1 - usual - overtaken + factor(stratum));
    return time;
}

int Lateness::draw_route(int queue, double left, const Prospect& prospect, Dice& dice,
                         double& log_ratio) const {
    const double plain_share = kPlainShare + kLaterShare * prospect.later_share / 2;
    const std::vector<Branch>& branches = model_.activities[queue].branches;
    if (branches.size() == 1) {
        return 0;
    }
    const auto worth = [&](const Branch& branch) {
        return std::exp((branch.to < 0 ? on_exit_ : stops_[branch.to].on_entering).at(left));
    };
    double total = 0;
    for (const Branch& branch : branches) {
        total += branch.probability * worth(branch);
    }
    double rest = dice.uniform();
    for (std::size_t index = 0;; ++index) {
        const double factor = plain_share + (1 - plain_share) * worth(branches[index]) / total;
        rest -= branches[index].probability * factor;
        if (rest < 0 || index + 1 == branches.size()) {
            log_ratio -= std::log(factor);
            return static_cast<int>(index);
        }
    }
}

}  // namespace rq
