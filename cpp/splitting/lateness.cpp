#include "splitting/lateness.hpp"

#include <cmath>
#include <utility>

#include "require.hpp"

namespace rq {
namespace {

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
                is_positive(outlook.settling) && std::isfinite(outlook.regularity);
    for (const Slowdown& slowdown : outlook.slowdowns) {
        fits = fits && slowdown.tail.size() == points && is_positive(slowdown.decay) &&
               is_positive(slowdown.spacing);
    }
    for (const Approach& approach : outlook.approaches) {
        fits = fits && is_queue(approach.queue) && is_positive(approach.reach) &&
               std::isfinite(approach.transit + approach.other_share) &&
               all[approach.queue].likeliest >= 0 &&
               static_cast<std::size_t>(all[approach.queue].likeliest) <
                   all[approach.queue].slowdowns.size();
        for (const Approach::Upstream& upstream : approach.between) {
            fits = fits && is_queue(upstream.queue) && is_positive(upstream.reach);
        }
    }
    require(fits, "an outlook does not fit the network or its tables");
}

}  // namespace

Lateness::Tail::Tail(const std::vector<double>& values, double step, double decay)
    : per_step_(1 / step), decay_(decay) {
    for (const double value : values) {
        require(value >= 1e-300 && value <= 2, "a table of lateness must hold positive chances");
        logs_.push_back(std::log(value));
    }
}

double Lateness::Tail::at(double time) const {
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

Lateness::Lateness(const CompiledModel& model, double span, std::vector<double> on_exit,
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
              {},
              proposals_.add(outlook.build_up),
              {model_, queue, edges},
              {},
              model_.activities[queue].law->mean(0)};
    for (const Slowdown& slowdown : outlook.slowdowns) {
        stop.slowed.emplace_back(slowdown.tail, step_, slowdown.decay);
        stop.slowing.push_back(proposals_.add(slowdown.effects));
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
        return {left, 0};
    }
    const Outlook& outlook = outlooks_[queue];
    const auto worked = [&](double horizon) {
        return horizon > 0 ? state.servers * horizon - simulator.residual_work(queue, horizon) : 0;
    };
    const double horizon = std::max(left - outlook.usual_rest, 0.0);
    const double work = worked(horizon);
    const double settled = (work - worked(horizon - outlook.settling)) / outlook.settling;
    return {left - horizon + work / state.servers,
            simulator.ending_within(queue, horizon) - outlook.regularity * settled};
}

double Lateness::evaluate(const Simulator<Customer>& simulator, const Tag& tag, double left,
                          Mixture& mixture) const {
    const Stop& stop = stops_[tag.queue];
    mixture.clear();
    double until_gone = stop.mean_service;
    if (tag.waiting) {
        const Servers working = servers(simulator, tag.queue, left);
        const double behind = working.departures - tag.ahead;
        const double usual_spacing = stop.mean_service / simulator.queue(tag.queue).servers;
        const double slack = std::min(working.slack + behind * usual_spacing, left);
        const double log_usual = stop.on_starting_service.at(slack);
        until_gone += left - slack;
        mixture.offer(log_usual, proposals_.plain());
        double log_bound = kInfinity;
        const Proposal* slowing = nullptr;
        for (std::size_t i = 0; i < stop.slowed.size(); ++i) {
            const double spacing = outlooks_[tag.queue].slowdowns[i].spacing;
            const double bound = stop.slowed[i].at(working.slack + behind * spacing);
            if (bound < log_bound) {
                log_bound = bound;
                slowing = stop.slowing[i];
            }
        }
        if (slowing != nullptr && log_bound > log_usual + 1e-3) {
            mixture.offer(log_bound + std::log1p(-std::exp(log_usual - log_bound)), slowing);
        }
    } else if (tag.service_end < 0) {
        mixture.offer(stop.on_starting_service.at(left), proposals_.plain());
    } else {
        until_gone = tag.service_end - simulator.stamp();
        mixture.offer(stop.on_leaving.at(left - until_gone), proposals_.plain());
    }
    add_backlogs(simulator, tag, left, until_gone, mixture);
    return std::min(mixture.close(), 0.0);
}

void Lateness::add_backlogs(const Simulator<Customer>& simulator, const Tag& tag, double left,
                            double until_gone, Mixture& mixture) const {
    const std::vector<Approach>& approaches = outlooks_[tag.queue].approaches;
    if (approaches.empty()) {
        return;
    }
    const QueueState& here = simulator.queue(tag.queue);
    const double mean_service = stops_[tag.queue].mean_service;
    const bool timed = !tag.waiting && tag.service_end >= 0;
    // Those who leave this queue first, and for how long later arrivals can still overtake.
    double first = tag.waiting ? tag.ahead + (here.servers + 1) / 2.0 : here.busy() / 2.0;
    if (timed) {
        first = here.pools ? -here.pooled * std::expm1(-until_gone / mean_service)
                           : simulator.ending_within(tag.queue, until_gone * (1 - 1e-9));
    }
    const double overtaking = here.servers > 1 && timed ? std::max(until_gone - mean_service, 0.0) : 0;
    for (const Approach& approach : approaches) {
        const int queue = approach.queue;
        const Outlook& there = outlooks_[queue];
        const double inflow = approach.other_share * (until_gone + approach.transit) +
                              (1 - approach.other_share) * overtaking;
        // Until a backlog could still be there when the customer comes, it counts as a usual wait.
        if ((queue == tag.queue && tag.waiting) || inflow > there.build_time * (left - inflow)) {
            continue;
        }
        double ahead = simulator.queue(queue).content - simulator.queue(queue).servers +
                       (queue == tag.queue ? -1 : first * approach.reach);
        for (const Approach::Upstream& upstream : approach.between) {
            ahead += upstream.reach * simulator.queue(upstream.queue).content;
        }
        const Servers working = servers(simulator, queue, left);
        const double slack = working.slack - inflow +
                             (working.departures - ahead) * there.slowdowns[there.likeliest].spacing;
        const Stop& stop = stops_[queue];
        const bool building = overtaking > 0 || approach.other_share > 0.5;
        const Proposal* proposal = building ? stop.building : stop.slowing[there.likeliest];
        mixture.offer(std::log(approach.reach) + stop.slowed[there.likeliest].at(slack),
                      slack > 0 ? proposal : proposals_.plain());
    }
}

double Lateness::draw_service(int queue, double left, double plain_share, Dice& dice,
                              double& log_ratio) const {
    const Stop& stop = stops_[queue];
    const int steps = static_cast<int>(std::clamp(left / step_ + 1e-4, 0.0, 1.0 * steps_));
    const double total = stop.service_worths[steps];
    const std::vector<double>& chances = stop.strata.probabilities();
    const std::vector<double>& on_leaving = outlooks_[queue].on_leaving;
    double time = 0;
    int stratum = steps;
    if (dice.uniform() < plain_share) {
        time = dice.duration(queue);
        stratum = static_cast<int>(std::min(time / step_, 1.0 * steps));
    } else {
        // From the longest times down, since those hold most of the worth under a heavy tail.
        double rest = dice.uniform() * total - stop.strata.survival(steps);
        for (int below = steps - 1; below >= 0 && rest >= 0; --below) {
            stratum = chances[below] > 0 ? below : stratum;
            rest -= chances[below] * on_leaving[steps - 1 - below];
        }
        time = stop.strata.draw(stratum, stratum < steps ? stratum + 1 : stop.strata.size(), dice);
    }
    const double worth = stratum < steps ? on_leaving[steps - 1 - stratum] : 1;
    log_ratio -= std::log(plain_share + (1 - plain_share) * worth / total);
    return time;
}

int Lateness::draw_route(int queue, double left, double plain_share, Dice& dice,
                         double& log_ratio) const {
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
