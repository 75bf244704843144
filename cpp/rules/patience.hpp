// A customer gives up if its service has not begun within its patience.
//
// Exponential patience times share one clock in each buffer. Any other is a deadline that the
// customer carries, as is that of a tagged customer, and one slot rings at the earliest.
#pragma once

#include "laws/residual.hpp"
#include "rules/deadlines.hpp"
#include "rules/rule.hpp"

namespace rq {

struct Patience : Rule<Patience> {
    struct Keys {
        std::vector<int> deadlines;  // by class: the activity of its patience, or -1
    };
    struct OfBuffer {
        int deadline = -1;  // that activity
        int deadline_slot = -1;
        SharedClock impatient;
    };
    struct OfNetwork {
        std::vector<int> impatient;  // by service: those on the shared clocks of all its stations
        std::vector<SoonestDeadlines> soonest;  // by buffer, once some line has been long
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.deadlines = from.wholes("deadlines");
    }
    static bool is_set(const Keys& keys) { return any_set(keys.deadlines); }
    template <class Model>
    static void check(const Keys& keys, const Model& model) {
        model.require_by_class(keys.deadlines, Role::kDeadline);
    }

    template <class Sim>
    static void set_up(Sim& sim) {
        for (int index = 0; index < sim.model().buffer_count(); ++index) {
            auto& state = sim.buffer(index);
            state.deadline = sim.station_of(index).rules->deadlines[index % sim.model().classes];
            if (state.deadline >= 0) {
                state.deadline_slot = sim.add_slot(state.deadline, index);
                state.impatient.slot = sim.add_shared_slot(state.deadline, index);
            }
        }
    }

    template <class Sim>
    static void clear(Sim& sim) {
        for (int index = 0; index < sim.model().buffer_count(); ++index) {
            SharedClock& impatient = sim.buffer(index).impatient;
            impatient = {impatient.slot};
        }
        sim.network().impatient.assign(sim.model().service_count(), 0);
        sim.network().soonest.clear();
    }

    template <class Sim, class Driver>
    [[gnu::always_inline]] static void on_wait(Sim& sim, int buffer, FullCustomer& customer,
                                               Driver& driver) {
        auto& state = sim.buffer(buffer);
        if (shares_clock(sim, buffer, customer)) {
            ++state.impatient.members;
            ++sim.network().impatient[state.service];
            wind(sim, buffer, -1, driver);
        } else if (state.deadline >= 0) {
            const double patience =
                driver.duration(CustomerClock(clock_of(sim, buffer), customer), sim.time());
            customer.deadline = sim.stamp() + patience;
            if (!sim.network().soonest.empty()) {
                sim.network().soonest[buffer].add(customer);
            }
            if (patience < sim.until(state.deadline_slot)) {
                sim.set_clock(state.deadline_slot, patience);
            }
        }
    }

    template <class Sim>
    [[gnu::always_inline]] static void on_end_wait(Sim& sim, int buffer,
                                                   const FullCustomer& customer) {
        auto& state = sim.buffer(buffer);
        if (shares_clock(sim, buffer, customer)) {
            --state.impatient.members;
            --sim.network().impatient[state.service];
        } else if (state.deadline >= 0 && customer.deadline - sim.stamp() <=
                                              sim.until(state.deadline_slot) + 1e-12 * sim.stamp() +
                                                  1e-12 * customer.deadline) {
            watch_earliest(sim, buffer);
        }
    }

    template <class Sim, class Driver>
    static bool ring(Sim& sim, int slot, Transfer<FullCustomer>& transfer, Driver& driver) {
        const Activity& activity = sim.model().activities[sim.owner(slot)];
        if (activity.role != Role::kDeadline) {
            return false;
        }
        // The outcome of a shared clock is drawn first, as that closes the driver's account of it.
        const int buffer = sim.home(slot);
        const bool own = slot == sim.buffer(buffer).deadline_slot;
        int to = own ? kOutside : sim.destination(clock_of(sim, buffer), {}, driver);
        const FullCustomer customer =
            sim.withdraw(buffer, leaving(sim, slot, driver), slot, driver);
        to = own ? sim.destination(clock_of(sim, buffer), customer, driver) : to;
        transfer = {Cause::kGaveUp, sim.service_of(buffer), to, sim.place(to, driver), customer};
        transfer.at_known_rate = activity.memoryless;
        return true;
    }

    template <class Sim, class Driver>
    [[gnu::always_inline]] static void wind(Sim& sim, int buffer, int fired, Driver& driver) {
        if (auto& state = sim.buffer(buffer); state.deadline >= 0) {
            sim.wind(state.impatient, clock_of(sim, buffer), 1, fired == state.impatient.slot,
                     driver);
        }
    }

    template <class Sim, class Visit>
    static void each_clock(const Sim& sim, Visit& visit) {
        for (int index = 0; index < sim.model().buffer_count(); ++index) {
            if (const double speed = sim.buffer(index).impatient.speed; speed > 0) {
                visit(clock_of(sim, index), speed);
            }
        }
    }

    template <class Sim, class Visit>
    [[gnu::always_inline]] static void each_loss_rate(const Sim& sim, Visit& visit) {
        for (int service = 0; service < sim.model().service_count(); ++service) {
            if (const int count = sim.network().impatient[service]; count > 0) {
                const int activity = sim.buffer(sim.buffer_of(service)).deadline;
                visit(service, count / sim.model().mean_of(activity));
            }
        }
    }

    // It must be called when a deadline in that buffer has been changed.
    template <class Sim>
    static void watch_deadlines(Sim& sim, int buffer) {
        sim.network().soonest.clear();
        watch_earliest(sim, buffer);
    }

private:
    template <class Sim>
    static void watch_earliest(Sim& sim, int buffer) {
        const int place = earliest_deadline(sim, buffer);
        const Line<FullCustomer>& line = sim.line(buffer);
        sim.set_clock(
            sim.buffer(buffer).deadline_slot,
            place < line.size() ? std::max(line.at(place).deadline - sim.stamp(), 0.0) : kInfinity);
    }

    template <class Sim>
    static Clock clock_of(const Sim& sim, int buffer) {
        const auto& state = sim.buffer(buffer);
        return {state.deadline, state.impatient.slot, sim.station_of(buffer).rank};
    }

    template <class Sim>
    static bool shares_clock(const Sim& sim, int buffer, const FullCustomer& customer) {
        const int activity = sim.buffer(buffer).deadline;
        return activity >= 0 && sim.model().activities[activity].memoryless && !customer.tagged;
    }

    // The place in its line of the customer who gives up as that slot rings.
    template <class Sim, class Driver>
    static int leaving(Sim& sim, int slot, Driver& driver) {
        const int buffer = sim.home(slot);
        const auto& state = sim.buffer(buffer);
        if (slot == state.deadline_slot) {
            return earliest_deadline(sim, buffer);
        }
        int place = state.shared.members + state.preempted;
        if (state.impatient.members > 1) {
            place += driver.anyone(buffer, place, state.impatient.members);
        }
        // A tagged customer is not on the shared clock, and so it stands for the last in line.
        return sim.line(buffer).at(place).tagged ? sim.line(buffer).size() - 1 : place;
    }

    // Returns the place in the line of the customer with the earliest deadline, or the line's end
    // if nobody waits.
    template <class Sim>
    static int earliest_deadline(Sim& sim, int buffer) {
        const auto& state = sim.buffer(buffer);
        Line<FullCustomer>& line = sim.line(buffer);
        const int first = state.shared.members + state.preempted;
        if (first >= line.size() || is_constant(*sim.model().activities[state.deadline].law)) {
            return first;
        }
        std::vector<SoonestDeadlines>& soonest = sim.network().soonest;
        if (line.size() - first >= SoonestDeadlines::kLongLine) {
            soonest.resize(sim.model().buffer_count());
            return soonest[buffer].by_heap(line, first);
        }
        if (!soonest.empty()) {
            soonest[buffer] = {};
        }
        return SoonestDeadlines::by_scan(line, first);
    }
};

}  // namespace rq
