// A model as the simulator reads it. It never changes, so threads share it.
//
// An *activity* takes a random time and then has one of its *branches* as its outcome. The queues'
// services come first, and then the phases of the sources: a renewal source has one. An activity
// with no law takes no time, and is only a random choice, such as that of a source's first phase.
#pragma once

#include <vector>

#include "kernels/plan.hpp"
#include "laws/law.hpp"

namespace rq {

constexpr int kNobody = -2;  // as a destination: no customer moves

struct Branch {
    double probability;
    int to;    // a queue, kOutside or kNobody
    int next;  // for a source, the phase that it is in afterward
};

struct Activity {
    LawPtr law;
    std::vector<Branch> branches;
    int source = -1;  // whose phase it is

    // Filled in by the model.
    std::vector<double> cumulative{};
    bool memoryless = false;
};

struct Station {
    double servers;   // may be infinite
    double capacity;  // may be infinite
};

class CompiledModel {
public:
    // Throws std::invalid_argument if the parts make no network.
    CompiledModel(std::vector<Station> stations, std::vector<Activity> activities,
                  std::vector<int> first_phases, int first_arrival, int paced, double event_rate);

    [[nodiscard]] int queue_count() const { return static_cast<int>(stations.size()); }
    [[nodiscard]] int source_count() const { return static_cast<int>(first_phases.size()); }
    [[nodiscard]] int activity_count() const { return static_cast<int>(activities.size()); }

    std::vector<Station> stations;
    std::vector<Activity> activities;
    std::vector<int> first_phases;  // for each source, the choice of its phase at time 0
    int first_arrival;              // the choice of the arrival that starts a busy cycle
    int paced;                      // the activity whose rate follows a given path, or -1
    // The calendar counts from a recent moment, and moves it up when it is this old. So times keep
    // their precision in a run of any length.
    double rebase_after;

private:
    void check(int index) const;
    [[nodiscard]] bool is_phase(int index) const;
    [[nodiscard]] bool is_choice(int index) const;
};

}  // namespace rq
