// Each station is up and down in turn. While it is down, no service begins or goes on.
#pragma once

#include <cmath>

#include "laws/residual.hpp"
#include "rules/rule.hpp"

namespace rq {

struct Breakdowns : Rule<Breakdowns> {
    struct Keys {
        int up = -1;  // the activity of being up, if it ever breaks down
    };
    struct OfStation {
        int outage_slot = -1;
        bool up = true;
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.up = from.whole("up");
    }
    static bool is_set(const Keys& keys) { return keys.up >= 0; }
    static bool changes_pace(const Keys& keys) { return is_set(keys); }
    template <class Model>
    static void check(const Keys& keys, const Model& model) {
        require(keys.up == -1 || model.has_role(keys.up, Role::kUp), "an outage needs its time up");
    }

    template <class Sim>
    static void set_up(Sim& sim) {
        for (int index = 0; index < sim.model().station_count; ++index) {
            if (auto& station = sim.station(index); is_set(*station.rules)) {
                station.outage_slot = sim.add_slot(station.rules->up, index * sim.model().classes);
            }
        }
    }

    template <class Sim>
    static void clear(Sim& sim) {
        each_failing(sim, [](auto& station) { station.up = true; });
    }

    template <class Sim, class Driver>
    static void start(Sim& sim, Driver& driver) {
        each_failing(sim, [&](const auto& station) {
            sim.enter({station.rules->up, station.outage_slot, station.rank}, 1, driver);
        });
    }

    // Strictly periodic outages follow the calendar from time 0.
    template <class Sim, class Driver, class Random>
    static void start_long_run(Sim& sim, Driver& driver, Random& rng) {
        each_failing(sim, [&](const auto& station) {
            if (driver.keeps(station.rules->up)) {
                return;
            }
            const Activity& activity = sim.model().activities[station.rules->up];
            const Law& up = *activity.law;
            const Law& down = *sim.model().activities[activity.branches[0].next].law;
            const double cycle = up.mean(0) + down.mean(0);
            const bool periodic = is_constant(up) && is_constant(down);
            const double age = periodic ? std::fmod(sim.time(), cycle) : rng.uniform() * cycle;
            const bool is_up = age < up.mean(0);
            if (!is_up) {
                switch_over(sim, station.outage_slot, driver);
            }
            sim.set_clock(station.outage_slot,
                          periodic ? (is_up ? up.mean(0) : cycle) - age
                                   : equilibrium_residual(is_up ? up : down, rng.uniform()));
        });
    }

    static bool stops_service(const OfStation& station) { return !station.up; }
    static void scale_speed(const OfStation& station, double& speed) {
        speed *= station.up ? 1 : kStalled;
    }

    template <class Sim, class Driver>
    static bool ring(Sim& sim, int slot, Transfer<FullCustomer>& /*transfer*/, Driver& driver) {
        const Role role = sim.model().activities[sim.owner(slot)].role;
        if (role != Role::kUp && role != Role::kDown) {
            return false;
        }
        switch_over(sim, slot, driver);
        return true;
    }

    template <class Sim, class Visit>
    static void each_clock(const Sim& sim, Visit& visit) {
        each_failing(sim, [&](const auto& station) {
            visit(Clock{sim.owner(station.outage_slot), station.outage_slot, station.rank}, 1);
        });
    }

    template <class Visit>
    static void each_count(const OfStation& station, Visit& visit) {
        visit("down", station.up ? 0 : 1);
    }

    template <class Sim, class Key>
    static void describe(const Sim& sim, int station, Key& key) {
        if (const int slot = sim.station(station).outage_slot; slot >= 0) {
            key.add_clock(slot, 1);
        }
    }

private:
    template <class Sim, class Visit>
    static void each_failing(Sim& sim, Visit visit) {
        for (int index = 0; index < sim.model().station_count; ++index) {
            if (auto& station = sim.station(index); station.outage_slot >= 0) {
                visit(station);
            }
        }
    }

    template <class Sim, class Driver>
    static void switch_over(Sim& sim, int slot, Driver& driver) {
        auto& station = sim.station_of(sim.home(slot));
        const Activity& ending = sim.model().activities[sim.owner(slot)];
        const int taken = driver.outcome(Clock{sim.owner(slot), slot, station.rank});
        sim.enter({ending.branches[taken].next, slot, station.rank}, 1, driver);
        station.up = ending.role == Role::kDown;
        sim.serve_next(sim.home(slot), -1, driver);
    }
};

}  // namespace rq
