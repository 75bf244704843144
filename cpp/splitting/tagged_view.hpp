// A state as a tagged customer's importance function reads it: one first-come-first-served queue
// for each service, which holds the customers who would be served before the tagged one.
#pragma once

#include <vector>

#include "simulator/simulator.hpp"

namespace rq {

// Where the tagged customer is.
struct Tag {
    int queue = 0;     // its service
    double ahead = 0;  // how many wait in front of it
    bool waiting = false;
    double born = 0;
    double service_end = -1;  // a stamp, were it served on at its present speed; or negative

    // For an extended model.
    int buffer = 0;
    double work = 0;               // that its service still needs
    double deadline = -kInfinity;  // at which it gives up, once that is drawn
    std::uint64_t ticket = UINT64_MAX;
};

struct QueueView {
    double content;
    int busy;
    int pooled;
    int servers;
    bool pools;
    bool down = false;
    double repair = 0;  // the time until it is up again, if that has been drawn

    [[nodiscard]] double waiting() const { return content - busy; }
};

class BasicView {
public:
    explicit BasicView(const Simulator<Customer>& simulator) : simulator_(simulator) {}

    [[nodiscard]] double stamp() const { return simulator_.stamp(); }
    [[nodiscard]] QueueView queue(int service) const {
        const Buffer& state = simulator_.buffer(service);
        return {1.0 * state.content, state.busy(), state.pool.members, state.servers, state.pools};
    }
    [[nodiscard]] double residual_time(int service, double horizon) const {
        return simulator_.residual_work(service, horizon);
    }
    [[nodiscard]] int ending_within(int service, double time) const {
        return simulator_.ending_within(service, time);
    }

private:
    const Simulator<Customer>& simulator_;
};

// How the customers of a station count for one of its services.
struct Precedence {
    std::vector<double> weights;  // by class: what one who waits counts for; 0 if it goes later
    double speed;                 // of a service while all servers are busy
};

// Of a queue's stations it shows the tagged customer's own, or else the one of middle rank.
class ExtendedView {
public:
    ExtendedView(const Simulator<Visitor>& simulator, const std::vector<Precedence>& precedences,
                 const Tag& tag)
        : simulator_(simulator), model_(simulator.model()), precedences_(precedences), tag_(tag) {}

    [[nodiscard]] double stamp() const { return simulator_.stamp(); }

    [[nodiscard]] QueueView queue(int service) const {
        const QueueRules& rules = model_.rules_of(service);
        QueueView view{0, 0, 0, static_cast<int>(std::min<double>(rules.servers, INT_MAX)), true};
        each_buffer(service, [&](int, const Buffer& state, double weight) {
            view.busy += state.busy() + state.blocked;
            view.pooled += state.pool.members;
            view.content += state.busy() + state.blocked + weight * state.waiting();
            view.pools = view.pools && state.pools;
        });
        const Station& station = simulator_.station(station_of(service));
        view.down = !station.up;
        if (view.down && !model_.activities[simulator_.owner(station.outage_slot)].memoryless) {
            view.repair = simulator_.until(station.outage_slot);
        }
        return view;
    }

    [[nodiscard]] double residual_time(int service, double horizon) const {
        const double speed = precedences_[service].speed;
        double work = 0;
        each_buffer(service, [&](int buffer, const Buffer& state, double) {
            const Law& law = *model_.activities[state.service].law;
            work += simulator_.residual_work(buffer, horizon * speed);
            work += state.pools ? state.pool.members * law.limited_mean(horizon * speed) : 0;
        });
        return work / speed;
    }

    [[nodiscard]] int ending_within(int service, double time) const {
        int count = 0;
        each_buffer(service, [&](int buffer, const Buffer& state, double) {
            count += simulator_.ending_within(buffer, time * precedences_[service].speed) +
                     state.pool.members;
        });
        return count;
    }

    // Those who wait at its station and are served before it. Under sharing, each of the others
    // counts by the work that it gets while the tagged customer gets its own.
    [[nodiscard]] double ahead_of_tagged() const {
        const Discipline discipline = model_.rules_of(tag_.queue).discipline;
        double ahead = 0;
        each_buffer(tag_.queue, [&](int buffer, const Buffer& state, double weight) {
            const Line<Visitor>& line = simulator_.line(buffer);
            if (discipline == Discipline::kSharing && tag_.work > 0) {
                const Law& law = *model_.activities[state.service].law;
                const double work = simulator_.residual_work(buffer, tag_.work) +
                                    line.size() * law.limited_mean(tag_.work) -
                                    (buffer == tag_.buffer ? tag_.work : 0);
                ahead += weight * work / std::max(law.mean(0), 1e-300);
            } else if (buffer != tag_.buffer && discipline != Discipline::kFcfs) {
                ahead += weight * state.waiting();
            } else if (state.waiting() > 0) {
                const Visitor* first = &line.at(state.pool.members);
                const auto earlier = [&](const Visitor& other) {
                    return other.ticket < tag_.ticket;
                };
                ahead += weight *
                         static_cast<double>(
                             std::partition_point(first, first + state.waiting(), earlier) - first);
            }
        });
        return ahead;
    }

private:
    [[nodiscard]] int station_of(int service) const {
        const bool own = service / model_.classes == tag_.queue / model_.classes;
        const int middle = model_.rules_of(service).stations / 2;
        return simulator_.buffer(own ? tag_.buffer : simulator_.buffer_of(service, middle)).station;
    }

    // Those that can be preempted for that service are left out.
    template <class Visit>
    void each_buffer(int service, Visit visit) const {
        const bool preempts = model_.rules_of(service).discipline == Discipline::kPreemptive;
        const int first = station_of(service) * model_.classes;
        for (int kind = 0; kind < (preempts ? service % model_.classes + 1 : model_.classes);
             ++kind) {
            visit(first + kind, simulator_.buffer(first + kind),
                  precedences_[service].weights[kind]);
        }
    }

    const Simulator<Visitor>& simulator_;
    const CompiledModel& model_;
    const std::vector<Precedence>& precedences_;
    const Tag& tag_;
};

}  // namespace rq
