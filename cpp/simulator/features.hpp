// The numbers that an importance function reads from a state.
#pragma once

#include <cmath>
#include <cstdint>
#include <vector>

#include "require.hpp"
#include "simulator/simulator.hpp"

namespace rq {

// Ranks each queue's stations by their work, the most first.
template <class Who>
void rank_by_work(Simulator<Who>& simulator) {
    if constexpr (Simulator<Who>::kHasRules) {
        const CompiledModel& model = simulator.model();
        static thread_local std::vector<double> works;
        works.resize(model.station_count);
        for (const QueueRules& queue : model.queues) {
            if (queue.stations == 1) {
                continue;
            }
            for (int station = queue.first_station; station < queue.first_station + queue.stations;
                 ++station) {
                double work = 0;
                for (int index = station * model.classes; index < (station + 1) * model.classes;
                     ++index) {
                    const Buffer& state = simulator.buffer(index);
                    const double mean = model.mean_of(state.service);
                    work += (state.content - state.timed) * mean;
                    work += state.timed > 0 ? simulator.residual_work(index, 1e6 * mean) : 0;
                }
                works[station] = work;
            }
            simulator.rank_stations(queue, [](int one, int other) {
                return works[one] > works[other] || (works[one] == works[other] && one < other);
            });
        }
    }
}

struct Feature {
    enum class Kind : std::uint8_t {
        kContent,   // of a service's buffers
        kTimed,     // how many of their services are timed one by one
        kResidual,  // the work left of those, of a source or of an outage, cut at the horizon
        // The stations that are up, or down. For a source, the one of `values` that belongs to its
        // present phase, counted from this one.
        kPhase,
        kTime,
        kTimeOfDay,  // `values` at even steps of the horizon, which repeats
        // The most, among those who wait, of the customers ahead less the patience that is left,
        // where the horizon is the time for one customer.
        kUrgency,
        kStock,  // of the rules at a queue
    };

    Kind kind;
    int activity;
    double horizon;
    int ranks;  // only so many of a queue's stations count, from the first in rank
    int queue;  // of an outage or a stock
    std::vector<double> values;

    void check(const CompiledModel& model) const {
        require(activity >= 0 && activity < model.activity_count() && is_positive(horizon) &&
                    ranks >= 1 && queue >= 0 &&
                    static_cast<std::size_t>(queue) < model.queues.size(),
                "a feature needs an activity, a queue, a rank and a positive horizon");
        const Role role = model.activities[activity].role;
        const bool outage =
            (role == Role::kUp || role == Role::kDown) && model.queues[queue].up >= 0;
        require(role == Role::kService ? kind != Kind::kPhase
                                       : (role == Role::kPhase || outage) &&
                                             (kind == Kind::kResidual || kind == Kind::kPhase),
                "a feature does not fit its activity");
        require(kind != Kind::kTimeOfDay || values.size() >= 2, "a time of day needs its values");
    }

    template <class Who>
    [[nodiscard]] double of(const Simulator<Who>& simulator) const {
        if (kind == Kind::kTime) {
            return simulator.time();
        }
        if (kind == Kind::kStock) {
            return simulator.stock(queue);
        }
        if (kind == Kind::kTimeOfDay) {
            return at_time(simulator.time());
        }
        const CompiledModel& model = simulator.model();
        const Activity& own = model.activities[activity];
        if (own.role == Role::kPhase && kind == Kind::kPhase) {
            const auto phase = static_cast<std::size_t>(simulator.owner(own.source) - activity);
            return phase < values.size() && simulator.until(own.source) < kInfinity ? values[phase]
                                                                                    : 0;
        }
        if (own.role == Role::kPhase) {
            return of_clock(simulator, own.source, simulator.source_speed(own.source));
        }
        if constexpr (Simulator<Who>::kHasRules) {
            const bool service = own.role == Role::kService;
            const int first = service ? activity : queue * model.classes;
            double sum = 0;
            for (int rank = 0; rank < std::min(ranks, model.rules_of(first).stations); ++rank) {
                const int buffer = simulator.buffer_of(first, rank);
                const Station& station = simulator.station(simulator.buffer(buffer).station);
                sum += service ? of_buffer(simulator, buffer)
                               : of_clock(simulator, station.outage_slot, 1);
            }
            return sum;
        }
        return of_buffer(simulator, activity);
    }

private:
    [[nodiscard]] double at_time(double time) const {
        const double place =
            std::fmod(time / horizon, 1.0) * static_cast<double>(values.size() - 1);
        const std::size_t below = std::min(static_cast<std::size_t>(place), values.size() - 2);
        return values[below] +
               (place - static_cast<double>(below)) * (values[below + 1] - values[below]);
    }

    template <class Who>
    [[nodiscard]] double of_clock(const Simulator<Who>& simulator, int slot, double speed) const {
        if (simulator.owner(slot) != activity || !(simulator.until(slot) < kInfinity)) {
            return 0;
        }
        return kind == Kind::kPhase ? 1 : std::min(simulator.until(slot) * speed, horizon);
    }

    template <class Who>
    [[nodiscard]] double of_buffer(const Simulator<Who>& simulator, int buffer) const {
        const Buffer& state = simulator.buffer(buffer);
        if constexpr (Simulator<Who>::kHasRules) {
            if (kind == Kind::kUrgency) {
                return urgency(simulator, buffer);
            }
        }
        if (kind == Kind::kResidual) {
            return simulator.residual_work(buffer, horizon);
        }
        return kind == Kind::kTimed ? state.timed : state.content;
    }

    // A customer who arrived now, with the mean patience, counts too.
    [[nodiscard]] double urgency(const Simulator<FullCustomer>& simulator, int buffer) const {
        const Buffer& state = simulator.buffer(buffer);
        if (state.deadline < 0) {
            return 0;
        }
        const Line<FullCustomer>& line = simulator.line(buffer);
        const double patience = simulator.model().mean_of(state.deadline);
        double most = state.content - state.timed - patience / horizon;
        for (int place = state.shared.members + state.preempted; place < line.size(); ++place) {
            most = std::max(most, place - (line.at(place).deadline - simulator.stamp()) / horizon);
        }
        return most + state.timed;
    }
};

}  // namespace rq
