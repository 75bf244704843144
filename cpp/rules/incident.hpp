// When an incident strikes, a queue changes for a while: its speed, its servers, its stations or
// its traffic. A station that goes fails its customers. Nobody else is interrupted.
#pragma once

#include <climits>

#include "rules/rule.hpp"

namespace rq {

struct Incident : Rule<Incident> {
    struct Setting {
        double speed;
        double servers;  // or -1, if they stay as they would be
        double capacity;
        double waiting_room;
        int stations;                // that are there, from the first
        std::vector<double> surges;  // the factor on each of the `surging` sources
    };
    struct Keys {
        int lasting = -1;               // the activity for which the change holds
        std::vector<Setting> settings;  // the usual one, and that of the incident
        std::vector<int> surging;
    };
    struct OfStation {
        int incident_slot = -1;  // of the queue's first
        bool struck = false;
    };
    struct OfNetwork {
        bool expelling = false;
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.lasting = from.whole("lasting");
        keys.surging = from.wholes("surging");
        keys.settings = from.list("settings", [](const Record& own) {
            return Setting{own.real("speed"),        own.real("servers"),   own.real("capacity"),
                           own.real("waiting_room"), own.whole("stations"), own.reals("surges")};
        });
    }
    static bool is_set(const Keys& keys) { return keys.lasting >= 0; }
    static bool changes_pace(const Keys& keys) { return is_set(keys); }
    template <class Queue, class Model>
    static void check(const Queue& queue, const Model& model) {
        require(queue.lasting == -1 ||
                    (model.has_role(queue.lasting, Role::kTimer) && queue.settings.size() == 2 &&
                     are_within(queue.surging, 0, model.source_count() - 1)),
                "an incident needs its timer, two settings, and sources that there are");
        for (const Setting& own : queue.settings) {
            require(own.speed >= 0 && own.speed <= 1e9 && own.servers >= -1 && own.capacity >= 1 &&
                        own.stations >= 1 && own.stations <= queue.stations &&
                        own.surges.size() == queue.surging.size() && are_within(own.surges, 0, 1e9),
                    "an incident's setting is out of range");
        }
    }

    template <class Sim>
    static void set_up(Sim& sim) {
        each_queue(sim, [&](const auto& queue) {
            sim.station(queue.first_station).incident_slot =
                sim.add_slot(queue.lasting, queue.first_station);
        });
    }

    template <class Sim, class Driver>
    static void start(Sim& sim, Driver& driver) {
        each_queue(sim, [&](const auto& queue) { change(sim, queue, false, driver); });
    }

    template <class Sim>
    static void strike(Sim& sim) {
        each_queue(sim, [&](const auto& queue) {
            sim.set_clock(sim.station(queue.first_station).incident_slot, 0);
        });
    }

    template <class Sim>
    static void size(const Sim& sim, int station, StationSize& size) {
        if (const Setting* own = setting_of(sim.station(station))) {
            const bool stays = has_stayed(sim, station);
            size = {own->servers < 0 ? size.servers : own->servers, stays ? own->capacity : 0,
                    stays ? own->waiting_room : -1, size.present && stays, own->speed > 0 && stays};
        }
    }

    template <class Station>
    static void scale_speed(const Station& station, double& speed) {
        const Setting* own = setting_of(station);
        speed *= own != nullptr ? own->speed : 1;
    }

    template <class Sim, class Driver>
    static bool ring(Sim& sim, int slot, Transfer<FullCustomer>& /*transfer*/, Driver& driver) {
        const int home = sim.home(slot);
        if (home >= sim.model().station_count || sim.station(home).incident_slot != slot) {
            return false;
        }
        const bool strikes = !sim.station(home).struck;
        strikes ? sim.enter({sim.owner(slot), slot}, 1, driver) : sim.stop_clock(slot);
        change(sim, *sim.station(home).rules, strikes, driver);
        sim.network().expelling = true;
        return true;
    }

    template <class Sim, class Driver>
    [[gnu::noinline]] static bool follow_up(Sim& sim, Transfer<FullCustomer>& transfer,
                                            Driver& driver) {
        for (int index = 0; sim.network().expelling && index < sim.model().buffer_count();
             ++index) {
            if (sim.buffer(index).content > 0 && !has_stayed(sim, sim.buffer(index).station)) {
                transfer = sim.expel(index, kAnyTicket, driver);
                return true;
            }
        }
        sim.network().expelling = false;
        return false;
    }

private:
    template <class Station>
    static const Setting* setting_of(const Station& station) {
        return is_set(*station.rules) ? &station.rules->settings[station.struck ? 1 : 0] : nullptr;
    }
    template <class Sim>
    static bool has_stayed(const Sim& sim, int station) {
        const Setting* own = setting_of(sim.station(station));
        return own == nullptr ||
               station < sim.station(station).rules->first_station + own->stations;
    }

    template <class Sim, class Visit>
    static void each_queue(Sim& sim, Visit visit) {
        for (const auto& queue : sim.model().queues) {
            if (is_set(queue)) {
                visit(queue);
            }
        }
    }

    template <class Sim, class Queue, class Driver>
    static void change(Sim& sim, const Queue& queue, bool struck, Driver& driver) {
        const Setting& setting = queue.settings[struck ? 1 : 0];
        for (int place = 0; place < queue.stations; ++place) {
            sim.station(queue.first_station + place).struck = struck;
        }
        sim.resize_queue(queue, driver);
        for (std::size_t place = 0; place < queue.surging.size(); ++place) {
            sim.surge(queue.surging[place], setting.surges[place], driver);
        }
    }
};

}  // namespace rq
