// The terms in which the simulator and its rules speak of times, outcomes and moves.
//
// An *activity* takes a random time and then has one of its *branches* as its outcome. The services
// come first, one for each queue and class, and a customer's destination is the service that it
// wants. An activity with no law takes no time, and is only a random choice. A clock's *work* is
// the time that it still needs at speed 1.
#pragma once

#include <cstdint>
#include <vector>

#include "kernels/plan.hpp"
#include "laws/law.hpp"

namespace rq {

constexpr int kNobody = -2;  // as a destination: no customer moves

// The speed of a clock that stands still. It is a power of two, so the work comes back whole.
constexpr double kStalled = 0x1p-400;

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
    kDeadline,  // ends a customer's visit before its service does
    kUp,
    kDown,
    kStep,   // of a timetable
    kTimer,  // of a rule's own
};

struct Activity {
    Role role;
    LawPtr law;
    std::vector<Branch> branches;
    int source = -1;  // whose phase it is
    // Whether its times can share a clock and be drawn anew. Only an exponential law allows it.
    bool memoryless = false;

    // The model fills in these two.
    std::vector<double> cumulative{};
    double mean = 0;  // of its law

    // Whether it is a choice of how a source starts.
    [[nodiscard]] bool opens() const { return role == Role::kChoice && branches[0].next >= 0; }
};

// What a driver is told of a time or an outcome that it is to draw.
struct Clock {
    int activity;
    int slot = -1;     // for a memoryless time; such a slot never moves
    int rank = 0;      // of its station, among the queue's
    bool runs = true;  // or else it is an amount, which is used at once
};

// The same for a draw that belongs to one customer. A driver may take it as a plain `Clock`.
template <class Who>
struct CustomerClock : Clock {
    CustomerClock(Clock clock, const Who& customer) : Clock(clock), customer(customer) {}
    const Who& customer;
};

// The memoryless times of several customers. It runs as many times faster as it has members.
struct SharedClock {
    int slot = -1;
    int members = 0;
    double speed = 0;  // 0 if it has no time drawn
    double slowness = 0;
};

enum class Cause : std::uint8_t {
    kArrival,
    kServed,
    kGaveUp,
    kTurnedAway,
    kSent,      // by another customer
    kFailed,    // after its service, for want of what a rule had it wait for
    kExpelled,  // wherever it stood
};

// A customer on its way, who has not yet been offered to its next queue.
template <class Who>
struct Transfer {
    Cause cause;
    int from;    // the service at which it counted until now, or else an activity that is none
    int to;      // a service, kOutside or kNobody
    int buffer;  // of that service, at the station that it is sent to
    Who customer;
    int slot = -1;  // of the calendar, where the only time that this event drew has been set
    bool at_known_rate = false;  // whether it is a loss whose rate `each_loss_rate` has told

    // Whether a customer who leaves the network by it has done what it came for.
    [[nodiscard]] bool succeeds() const { return cause == Cause::kServed; }
    // Whether a FullCustomer leaves a line by it, before its service has begun.
    [[nodiscard]] bool ends_wait() const {
        return cause == Cause::kGaveUp || (cause == Cause::kExpelled && !customer.begun);
    }
};

}  // namespace rq
