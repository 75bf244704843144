// Checking the tables of lateness, and putting them into the form that is read.
#include <cmath>
#include <utility>

#include "require.hpp"
#include "splitting/lateness.hpp"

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
                is_positive(outlook.settling) && is_positive(outlook.flow);
    fits = fits && is_positive(outlook.precedence.speed) && is_positive(outlook.dilation) &&
           is_positive(outlook.time_per_customer) && outlook.impatience >= 0 &&
           outlook.mean_repair >= 0 && outlook.log_load <= 0;
    for (const double weight : outlook.precedence.weights) {
        fits = fits && weight >= 0 && weight < kInfinity;
    }
    fits = fits && outlook.returning >= 0 && outlook.returning <= 1;
    for (const std::vector<Slowdown>& ladder : outlook.rounds) {
        fits = fits && ladder.size() >= 3;
        for (const Slowdown& each : ladder) {
            fits = fits && each.tail.size() == points && each.rung >= 0 &&
                   static_cast<std::size_t>(each.rung) < outlook.rounds[0].size() &&
                   is_positive(each.decay) &&
                   std::isfinite(each.ahead + each.behind + each.inflow + each.fresh +
                                 each.head_start + each.dilation + each.outage + each.repair);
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

}  // namespace

Lateness::Tail::Tail(const std::vector<double>& values, double step, double decay)
    : per_step_(1 / step), decay_(decay) {
    for (const double value : values) {
        require(value >= 1e-300 && value <= 2, "a table of lateness must hold positive chances");
        logs_.push_back(std::log(value));
    }
}

Lateness::Lateness(const CompiledModel& model, double span, const std::vector<double>& on_exit,
                   std::vector<Outlook> outlooks)
    : model_(model),
      outlooks_(std::move(outlooks)),
      steps_(static_cast<int>(on_exit.size()) - 1),
      step_(checked_step(span, on_exit)),
      on_exit_(on_exit, step_, 0),
      proposals_(model) {
    require(static_cast<int>(outlooks_.size()) == model.service_count(),
            "each queue needs an outlook");
    for (int queue = 0; queue < model.service_count(); ++queue) {
        precedences_.push_back(outlooks_[queue].precedence);
        require(static_cast<int>(precedences_.back().weights.size()) == model.classes,
                "a precedence needs a weight for each class");
        check_outlook(outlooks_[queue], outlooks_, on_exit.size());
        stops_.push_back(stop_of(queue));
    }
}

Lateness::Stop Lateness::stop_of(int queue) {
    const Outlook& outlook = outlooks_[queue];
    const auto edges = [this](double step) {
        std::vector<double> times;
        for (int edge = 0; edge <= steps_; ++edge) {
            times.push_back(edge * step);
        }
        return times;
    };
    Stop stop{{outlook.on_entering, step_, 0},
              {outlook.on_starting_service, step_, 0},
              {outlook.on_leaving, step_, 0},
              {},
              {model_, queue, edges(step_ / outlook.dilation)},
              {},
              std::max(model_.activities[queue].law->mean(0), 1e-9 * step_),
              std::log(outlook.returning),
              {},
              std::nullopt};
    if (const int patience = model_.rules_of(queue).patience[queue % model_.classes];
        patience >= 0) {
        stop.patience.emplace(model_, patience, edges(step_));
    }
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
        stop.spread.push_back(
            1 / std::max(stop.strata.survival(left), stop.strata.survival(steps_) + 1e-30));
    }
    return stop;
}

}  // namespace rq
