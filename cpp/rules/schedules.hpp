// A Poisson source follows a timetable, whose steps set its rate and scale its customers' services.
#pragma once

#include <cmath>

#include "rules/rule.hpp"

namespace rq {

struct Timetable {
    int source;
    int activity;  // whose length is that of a step
    std::vector<double> speeds;
    std::vector<double> factors;
};

struct Schedules : Rule<Schedules> {
    struct Keys {
        std::vector<int> timetables;  // by class: the one of its outside arrivals, or -1
    };
    struct OfNetwork {
        std::vector<int> steps;  // the present one of each timetable
        int first_step_slot = 0;
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.timetables = from.wholes("timetables");
    }
    static bool is_set(const Keys& keys) { return any_set(keys.timetables); }
    template <class Model>
    static void check(const Keys& keys, const Model& model) {
        require(static_cast<int>(keys.timetables.size()) == model.classes &&
                    are_within(keys.timetables, -1, static_cast<int>(model.timetables.size()) - 1),
                "a queue names a timetable that there is not");
    }

    template <class Sim>
    static void set_up(Sim& sim) {
        sim.network().first_step_slot = sim.slot_count();
        for (const Timetable& timetable : sim.model().timetables) {
            sim.add_slot(timetable.activity, static_cast<int>(sim.network().steps.size()));
            sim.network().steps.push_back(0);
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
    [[gnu::always_inline]] static void on_admit(Sim& sim, int buffer, Visitor& customer) {
        const int index =
            sim.station_of(buffer).rules->timetables[buffer - sim.first_beside(buffer)];
        if (index >= 0) {
            const Timetable& timetable = sim.model().timetables[index];
            customer.factor = static_cast<float>(timetable.factors[sim.network().steps[index]]);
        }
    }

    template <class Sim, class Driver>
    static bool ring(Sim& sim, int slot, Transfer<Visitor>& /*transfer*/, Driver& driver) {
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
    }

private:
    // `number` counts the steps of all periods.
    template <class Sim, class Driver>
    static void enter_step(Sim& sim, int index, double number, double length, Driver& driver) {
        const Timetable& timetable = sim.model().timetables[index];
        const auto step =
            static_cast<int>(std::fmod(number, static_cast<double>(timetable.speeds.size())));
        const double speed = timetable.speeds[driver.step(timetable.activity, step)];
        sim.set_source_speed(timetable.source, speed);
        sim.network().steps[index] = step;
        sim.set_clock(sim.network().first_step_slot + index, std::max(length, 0.0));
    }
};

}  // namespace rq
