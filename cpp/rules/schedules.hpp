// A Poisson source follows a timetable, whose steps set its rate and scale its customers' services.
// A timetable with no source has *shifts*: its speeds are the servers of each station of a queue.
#pragma once

#include <cmath>

#include "rules/rule.hpp"

namespace rq {

struct Timetable {
    int source;    // or -1
    int activity;  // whose length is that of a step
    std::vector<double> speeds;
    std::vector<double> factors;
};

struct Schedules : Rule<Schedules> {
    struct Keys {
        std::vector<int> timetables;  // by class: the one of its outside arrivals, or -1
        int shifts = -1;              // the one of its servers
    };
    struct OfNetwork {
        std::vector<int> steps;  // the present one of each timetable
        std::vector<double> speeds;
        int first_step_slot = 0;
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.timetables = from.wholes("timetables");
        keys.shifts = from.whole("shifts");
    }
    static bool is_set(const Keys& keys) { return any_set(keys.timetables) || keys.shifts >= 0; }
    template <class Model>
    static void check(const Keys& keys, const Model& model) {
        const int last = static_cast<int>(model.timetables.size()) - 1;
        require(static_cast<int>(keys.timetables.size()) == model.classes &&
                    are_within(keys.timetables, -1, last) && keys.shifts >= -1 &&
                    keys.shifts <= last,
                "a queue names a timetable that there is not");
    }

    template <class Sim>
    static void set_up(Sim& sim) {
        sim.network().first_step_slot = sim.slot_count();
        for (const Timetable& timetable : sim.model().timetables) {
            sim.add_slot(timetable.activity, static_cast<int>(sim.network().steps.size()));
            sim.network().steps.push_back(0);
            sim.network().speeds.push_back(timetable.speeds[0]);
        }
    }

    template <class Sim, class Driver>
    static void start(Sim& sim, Driver& driver) {
        for (int index = 0; index < static_cast<int>(sim.network().steps.size()); ++index) {
            const double step = sim.model().mean_of(sim.model().timetables[index].activity);
            const double passed = std::floor(sim.time() / step);
            enter_step(sim, index, passed, (passed + 1) * step - sim.time(), driver);
        }
    }

    template <class Sim>
    static void size(const Sim& sim, int station, StationSize& size) {
        if (const int index = sim.station(station).rules->shifts; index >= 0) {
            size.servers = sim.network().speeds[index];
        }
    }

    template <class Sim>
    [[gnu::always_inline]] static void on_admit(Sim& sim, int buffer, FullCustomer& customer) {
        const int index =
            sim.station_of(buffer).rules->timetables[buffer - sim.first_beside(buffer)];
        if (index >= 0) {
            const Timetable& timetable = sim.model().timetables[index];
            customer.factor = static_cast<float>(timetable.factors[sim.network().steps[index]]);
        }
    }

    template <class Sim, class Driver>
    static bool ring(Sim& sim, int slot, Transfer<FullCustomer>& /*transfer*/, Driver& driver) {
        const int activity = sim.owner(slot);
        if (sim.model().activities[activity].role != Role::kStep) {
            return false;
        }
        const int index = sim.home(slot);
        driver.outcome(Clock{activity});
        enter_step(sim, index, sim.network().steps[index] + 1, sim.model().mean_of(activity),
                   driver);
        return true;
    }

    // The time of day, as the heights of waves with that period and with its half.
    template <class Sim, class Visit>
    static void observe(const Sim& sim, Visit& visit) {
        for (const Timetable& timetable : sim.model().timetables) {
            const double period = sim.model().mean_of(timetable.activity) *
                                  static_cast<double>(timetable.speeds.size());
            const double angle = 2 * M_PI * std::fmod(sim.time() / period, 1.0);
            for (const double turned : {angle, 2 * angle}) {
                visit(1 + std::sin(turned));
                visit(1 + std::cos(turned));
            }
        }
        // Under shifts, the servers that are off now and in the next step, and the time until then.
        for (const auto& queue : sim.model().queues) {
            if (const int index = queue.shifts; index >= 0) {
                const std::vector<double>& counts = sim.model().timetables[index].speeds;
                const std::size_t next = (sim.network().steps[index] + 1) % counts.size();
                visit(std::max(queue.servers - sim.network().speeds[index], 0.0));
                visit(std::max(queue.servers - counts[next], 0.0));
                visit(std::max(sim.until(sim.network().first_step_slot + index), 0.0));
            }
        }
    }

private:
    // `number` counts the steps of all periods.
    template <class Sim, class Driver>
    static void enter_step(Sim& sim, int index, double number, double length, Driver& driver) {
        const Timetable& timetable = sim.model().timetables[index];
        const auto step =
            static_cast<int>(std::fmod(number, static_cast<double>(timetable.speeds.size())));
        const double speed = timetable.speeds[driver.step(timetable.activity, step)];
        sim.network().speeds[index] = speed;
        if (timetable.source >= 0) {
            sim.set_source_speed(timetable.source, speed);
        }
        for (const auto& queue : sim.model().queues) {
            if (queue.shifts == index) {
                sim.resize_queue(queue, driver);
            }
        }
        sim.network().steps[index] = step;
        sim.set_clock(sim.network().first_step_slot + index, std::max(length, 0.0));
    }
};

}  // namespace rq
