// A model as the simulator reads it. It never changes, so threads share it.
//
// An *activity* takes a random time and then has one of its *branches* as its outcome. The services
// come first, one for each queue and class, and a customer's destination is the service that it
// wants. An activity with no law takes no time, and is only a random choice.
//
// A *station* is one replica of a queue, and a *buffer* holds one class of a station's customers.
// With one class and no replicas, queues, services, stations and buffers are numbered alike.
#pragma once

#include <cstdint>
#include <vector>

#include "kernels/plan.hpp"
#include "laws/law.hpp"

namespace rq {

constexpr int kNobody = -2;  // as a destination: no customer moves

struct Branch {
    double probability;
    int to;         // a service, kOutside or kNobody
    int next;       // for a source or an outage, the activity that follows
    int count = 1;  // the customers of an arrival
};

enum class Role : std::uint8_t {
    kService,
    kPhase,  // of a source; a renewal source has one
    kChoice,
    kPatience,
    kUp,
    kDown,
    kStep,  // of a timetable
};

struct Activity {
    Role role;
    LawPtr law;
    std::vector<Branch> branches;
    int source = -1;  // whose phase it is
    // Whether its times can share a clock and be drawn anew. Only an exponential law allows it.
    bool memoryless = false;

    std::vector<double> cumulative{};  // filled in by the model
};

enum class Discipline : std::uint8_t { kFcfs, kPriority, kPreemptive, kSharing };
enum class Balance : std::uint8_t { kRandom, kRoundRobin, kShortest, kTwoChoices };

// Each activity that it names may be -1, for none.
struct QueueRules {
    double servers;  // of each replica; may be infinite
    // The capacity of each replica, which may be infinite too.
    double capacity;
    Discipline discipline;
    bool blocks;
    std::vector<double> speeds;  // while 1, 2, 3... are in service
    int replicas;
    Balance balance;
    // The activity that picks a replica's rank. Under two choices it gives the later of the two
    // ranks, less one.
    int pick;
    int up;
    std::vector<int> patience;    // by class
    std::vector<int> spills;      // by class: the choice for one who is turned away
    std::vector<int> timetables;  // by class: the one whose factors multiply its services, or -1

    int first_station = 0;  // filled in by the model

    // Whether a service, once begun, ends after just its own length.
    [[nodiscard]] bool steady() const {
        return up < 0 && speeds.empty() && discipline <= Discipline::kPriority;
    }
};

// The steps of a Poisson source whose rate repeats.
struct Timetable {
    int source;
    int activity;  // whose length is that of a step
    std::vector<double> speeds;
    std::vector<double> factors;
};

class CompiledModel {
public:
    // Throws std::invalid_argument if the parts make no network.
    CompiledModel(std::vector<QueueRules> queues, std::vector<Activity> activities,
                  std::vector<Timetable> timetables, std::vector<int> first_phases,
                  int first_arrival, int paced, double event_rate);

    [[nodiscard]] int service_count() const { return static_cast<int>(queues.size()) * classes; }
    [[nodiscard]] int source_count() const { return static_cast<int>(first_phases.size()); }
    [[nodiscard]] int activity_count() const { return static_cast<int>(activities.size()); }
    [[nodiscard]] const QueueRules& rules_of(int service) const {
        return queues[service / classes];
    }
    // The step of the first timetable that ends at that time or later.
    [[nodiscard]] std::size_t step_at(double time) const;

    std::vector<QueueRules> queues;
    std::vector<Activity> activities;
    std::vector<Timetable> timetables;
    std::vector<int> first_phases;  // for each source, the choice of its phase at time 0
    int first_arrival;              // the choice of the arrival that starts a busy cycle
    int paced;                      // the activity whose rate follows a given path, or -1
    int classes = 1;
    int station_count = 0;
    // Whether it needs more rules than those of one class, served in order of arrival.
    bool extended = false;
    bool blocking = false;  // whether any queue blocks
    // The calendar counts from a recent moment, and moves it up when it is this old. So times keep
    // their precision in a run of any length.
    double rebase_after;

private:
    void check_activity(int index) const;
    void check_queue(const QueueRules& queue) const;
    void check_sources() const;
    [[nodiscard]] bool has_role(int index, Role role) const;
};

}  // namespace rq
