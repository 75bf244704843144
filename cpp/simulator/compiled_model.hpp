// A model as the simulator reads it. It never changes, so threads share it.
//
// A queue has one or more equal *stations*, and a *buffer* holds one class of a station's
// customers. With one class and one station each, queues, services, stations and buffers are
// numbered alike.
#pragma once

#include <vector>

#include "rules/registry.hpp"

namespace rq {

struct QueueRules : Rules::Keys {
    // These two are of each station, and may be infinite.
    double servers = 1;
    double capacity = kInfinity;
    int stations = 1;
    double waiting_room = -1;  // unless the capacity stays as it is when the servers change

    // The model fills in the rest.
    int first_station = 0;
    bool steady = true;  // whether a service, once begun, ends after just its own length
};

class CompiledModel {
public:
    // Throws std::invalid_argument if the parts make no network.
    CompiledModel(std::vector<QueueRules> queues, int classes, std::vector<Activity> activities,
                  std::vector<Timetable> timetables, std::vector<int> first_phases,
                  int first_arrival, int paced, double event_rate);

    [[nodiscard]] int service_count() const { return static_cast<int>(queues.size()) * classes; }
    [[nodiscard]] int buffer_count() const { return station_count * classes; }
    [[nodiscard]] int source_count() const { return static_cast<int>(first_phases.size()); }
    [[nodiscard]] int activity_count() const { return static_cast<int>(activities.size()); }
    [[nodiscard]] int queue_of(int service) const {
        return classes == 1 ? service : service / classes;
    }
    [[nodiscard]] const QueueRules& rules_of(int service) const {
        return queues[queue_of(service)];
    }
    [[nodiscard]] double mean_of(int activity) const { return activities[activity].mean; }
    // The step of that timetable which ends at that time or later.
    [[nodiscard]] std::size_t step_at(double time, int timetable = 0) const;

    [[nodiscard]] bool has_role(int index, Role role) const;
    // Requires an activity of that role, or -1, for each class.
    void require_by_class(const std::vector<int>& indices, Role role) const;

    std::vector<QueueRules> queues;
    int classes;
    std::vector<Activity> activities;
    std::vector<Timetable> timetables;
    std::vector<int> first_phases;  // for each source, the choice of its phase at time 0
    int first_arrival;              // the choice of the arrival that starts a busy cycle
    int paced;                      // the activity whose rate follows a given path, or -1
    int station_count = 0;
    int counter_count = 0;   // of the sums that the rules have a driver count
    Rules rules;             // those that some queue sets
    bool has_rules = false;  // whether it has any, or several classes
    int fixed_slots = 0;     // of the calendar: all but those of the services that are timed alone
    // The calendar counts from a recent moment, and moves it up when it is this old. So times keep
    // their precision in a run of any length.
    double rebase_after;

private:
    void check_activity(int index) const;
    void check_sources() const;
};

}  // namespace rq
