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

void check_queue_table(const QueueTable& queue_table, const std::vector<QueueTable>& all,
                       std::size_t points) {
    const auto is_queue = [&](int queue) {
        return queue >= 0 && static_cast<std::size_t>(queue) < all.size();
    };
    bool fits = queue_table.on_entering.size() == points &&
                queue_table.on_leaving.size() == points &&
                queue_table.on_starting_service.size() == points && queue_table.usual_rest >= 0 &&
                is_positive(queue_table.settling) && is_positive(queue_table.flow);
    fits =
        fits && is_positive(queue_table.time_per_customer) && is_probability(queue_table.returning);
    for (const std::vector<Slowdown>& grid : queue_table.rounds) {
        fits = fits && grid.size() >= 3;
        for (const Slowdown& each : grid) {
            fits = fits && each.tail.size() == points && each.place >= 0 &&
                   static_cast<std::size_t>(each.place) < queue_table.rounds[0].size() &&
                   is_positive(each.decay) &&
                   std::isfinite(each.ahead + each.behind + each.inflow + each.fresh +
                                 each.head_start);
        }
    }
    for (const Approach& approach : queue_table.approaches) {
        fits = fits && is_queue(approach.queue) && is_positive(approach.reach) &&
               std::isfinite(approach.other_share) && !all[approach.queue].rounds.empty();
        const std::size_t places = fits ? all[approach.queue].rounds[0].size() : 0;
        fits = fits && approach.overtaking_here.size() == places &&
               approach.overtaking_later.size() == places &&
               (approach.overtaking_by_stratum.empty() ||
                approach.overtaking_by_stratum.size() == places);
        for (const std::vector<double>& factors : approach.overtaking_by_stratum) {
            fits = fits && factors.size() == points &&
                   std::all_of(factors.begin(), factors.end(), is_positive);
        }
        for (const Approach::Upstream& upstream : approach.between) {
            fits = fits && is_queue(upstream.queue) && is_positive(upstream.reach);
        }
    }
    require(fits, "a table does not fit the network or its tables");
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
                   std::vector<QueueTable> queue_tables)
    : model_(model),
      queue_tables_(std::move(queue_tables)),
      steps_(static_cast<int>(on_exit.size()) - 1),
      step_(checked_step(span, on_exit)),
      on_exit_(on_exit, step_, 0),
      proposals_(model) {
    require(!model.has_rules, "tables of lateness are for a network of basic queues");
    require(static_cast<int>(queue_tables_.size()) == model.service_count(),
            "each queue needs a table");
    for (int queue = 0; queue < model.service_count(); ++queue) {
        check_queue_table(queue_tables_[queue], queue_tables_, on_exit.size());
        stops_.push_back(stop_of(queue));
    }
}

Lateness::Stop Lateness::stop_of(int queue) {
    const QueueTable& queue_table = queue_tables_[queue];
    std::vector<double> edges;
    for (int edge = 0; edge <= steps_; ++edge) {
        edges.push_back(edge * step_);
    }
    Stop stop{{queue_table.on_entering, step_, 0},
              {queue_table.on_starting_service, step_, 0},
              {queue_table.on_leaving, step_, 0},
              {},
              {model_, queue, edges},
              {},
              std::max(model_.mean_of(queue), 1e-9 * step_),
              std::log(queue_table.returning)};
    for (const std::vector<Slowdown>& grid : queue_table.rounds) {
        std::vector<GridPoint>& grid_points = stop.rounds.emplace_back();
        for (const Slowdown& each : grid) {
            grid_points.push_back({&each, Tail(each.tail, step_, each.decay),
                                   proposals_.add(each.effects), proposals_.add(each.build_up)});
        }
    }
    for (int left = 0; left <= steps_; ++left) {
        double mean = stop.strata.survival(left);
        for (int stratum = 0; stratum < left; ++stratum) {
            mean +=
                stop.strata.probabilities()[stratum] * queue_table.on_leaving[left - 1 - stratum];
        }
        stop.service_means.push_back(mean);
    }
    return stop;
}

}  // namespace rq
