// At regular ticks, a queue starts or stops stations so that each holds about a target number of
// customers. The stations that are ready are the first ones. Those that go finish their customers.
#pragma once

#include <cmath>
#include <utility>

#include "rules/rule.hpp"

namespace rq {

struct Autoscale : Rule<Autoscale> {
    struct Keys {
        int tick = -1;  // these two are activities
        int startup = -1;
        int fewest_stations = 1;
        int remembered_ticks = 0;  // before the present one
        double target_content = 1;
    };
    struct Scaler {
        struct Wish {
            int stations;
            int age;  // in ticks
        };

        int first_station;
        int tick_slot;
        int startups;  // their group of timers
        int ready = 0;
        int starting = 0;
        int content = 0;
        double area = 0;  // under the content, from the latest tick until `since`
        double since = 0;
        double interval = 0;         // from the latest tick to the next
        std::vector<Wish> wishes{};  // each is higher than all the later ones

        void count(int more, double now) {
            area += content * (now - std::exchange(since, now));
            content += more;
        }
    };
    struct OfStation {
        int scaler = -1;
    };
    struct OfNetwork {
        std::vector<Scaler> scalers;
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys = {from.whole("tick"), from.whole("startup"), from.whole("fewest_stations"),
                from.whole("remembered_ticks"), from.real("target_content")};
    }
    static bool is_set(const Keys& keys) { return keys.tick >= 0; }
    template <class Queue, class Model>
    static void check(const Queue& queue, const Model& model) {
        require(queue.tick == -1 ||
                    (model.has_role(queue.tick, Role::kTimer) && model.mean_of(queue.tick) > 0 &&
                     model.has_role(queue.startup, Role::kTimer) && queue.startup != queue.tick &&
                     queue.fewest_stations >= 1 && queue.fewest_stations <= queue.stations &&
                     queue.remembered_ticks >= 0 && is_positive(queue.target_content)),
                "an autoscaler needs its two timers, its range and a target");
    }

    template <class Sim>
    static void set_up(Sim& sim) {
        std::vector<Scaler>& scalers = sim.network().scalers;
        for (const auto& queue : sim.model().queues) {
            if (is_set(queue)) {
                for (int place = 0; place < queue.stations; ++place) {
                    sim.station(queue.first_station + place).scaler =
                        static_cast<int>(scalers.size());
                }
                scalers.push_back({queue.first_station,
                                   sim.add_slot(queue.tick, queue.first_station),
                                   sim.add_timers(queue.startup, false, kOwner)});
            }
        }
    }
    template <class Sim>
    static void clear(Sim& sim) {
        for (Scaler& own : sim.network().scalers) {
            own = {own.first_station, own.tick_slot, own.startups,
                   keys_of(sim, own).fewest_stations};
        }
    }

    // The ticks follow the calendar from time 0.
    template <class Sim, class Driver>
    static void start(Sim& sim, Driver& driver) {
        for (Scaler& own : sim.network().scalers) {
            const double every = sim.model().mean_of(keys_of(sim, own).tick);
            wind_tick(sim, own, every - std::fmod(sim.time(), every));
            sim.resize_queue(keys_of(sim, own), driver);
        }
    }

    template <class Sim>
    static void size(const Sim& sim, int station, StationSize& size) {
        if (const int index = sim.station(station).scaler; index >= 0) {
            const Scaler& own = sim.network().scalers[index];
            size.present = station < own.first_station + own.ready;
        }
    }

    template <class Sim>
    static void on_admit(Sim& sim, int buffer, FullCustomer& /*customer*/) {
        count(sim, buffer, 1);
    }
    template <class Sim>
    static void on_leave(Sim& sim, int buffer) {
        count(sim, buffer, -1);
    }

    template <class Sim, class Driver>
    [[gnu::noinline]] static bool ring(Sim& sim, int slot, Transfer<FullCustomer>& /*transfer*/,
                                       Driver& driver) {
        for (Scaler& own : sim.network().scalers) {
            const int before = own.ready;
            if (slot == own.tick_slot) {
                decide(sim, own, driver);
            } else if (sim.is_timer_of(slot, kOwner) && sim.home(slot) == own.startups) {
                sim.end_timer(slot, driver);
                --own.starting;
                ++own.ready;
            } else {
                continue;
            }
            if (own.ready != before) {
                sim.resize_queue(keys_of(sim, own), driver);
            }
            return true;
        }
        return false;
    }

    template <class Sim, class Visit>
    static void each_clock(const Sim& sim, Visit& visit) {
        for (const Scaler& own : sim.network().scalers) {
            visit(Clock{keys_of(sim, own).tick, own.tick_slot}, 1);
        }
    }

    // An observable must be large where the event is likely, so the ready stations count downward.
    template <class Sim, class Visit>
    static void observe(const Sim& sim, Visit& visit) {
        for (const Scaler& own : sim.network().scalers) {
            const int most = keys_of(sim, own).stations;
            visit(most - own.ready);
            visit(most - (own.wishes.empty() ? 0 : own.wishes.front().stations));
            visit(1.0 * own.content / own.ready);
            visit((own.area + own.content * (sim.stamp() - own.since)) / (own.interval + 1e-300));
        }
    }

    template <class Sim>
    static void add_stock(const Sim& sim, int queue, double& stock) {
        const auto& keys = sim.model().queues[queue];
        if (is_set(keys)) {
            const Scaler& own = sim.network().scalers[sim.station(keys.first_station).scaler];
            stock += own.ready + own.starting - keys.fewest_stations;
        }
    }

private:
    static constexpr char kOwner = 'a';

    template <class Sim>
    static const auto& keys_of(const Sim& sim, const Scaler& own) {
        return *sim.station(own.first_station).rules;
    }

    template <class Sim>
    static void count(Sim& sim, int buffer, int more) {
        if (const int index = sim.station_of(buffer).scaler; index >= 0) {
            sim.network().scalers[index].count(more, sim.stamp());
        }
    }

    template <class Sim>
    static void wind_tick(Sim& sim, Scaler& own, double interval) {
        own.area = 0;
        own.interval = interval;
        sim.drawn(own.tick_slot) = {sim.model().mean_of(keys_of(sim, own).tick)};
        sim.set_clock(own.tick_slot, interval);
    }

    template <class Sim, class Driver>
    static void decide(Sim& sim, Scaler& own, Driver& driver) {
        constexpr double kRounding = 1e-9;
        const auto& keys = keys_of(sim, own);
        own.count(0, sim.stamp());
        const double needed = own.area / (own.interval + 1e-300) / keys.target_content;
        const auto wanted = static_cast<int>(
            std::clamp<double>(std::ceil(needed - kRounding), keys.fewest_stations, keys.stations));
        const auto is_over = [&](const Scaler::Wish& wish) {
            return wish.stations <= wanted || wish.age > keys.remembered_ticks;
        };
        for (Scaler::Wish& wish : own.wishes) {
            ++wish.age;
        }
        own.wishes.erase(std::remove_if(own.wishes.begin(), own.wishes.end(), is_over),
                         own.wishes.end());
        own.wishes.push_back({wanted, 0});
        for (; own.ready + own.starting < wanted; ++own.starting) {
            sim.start_timer(own.startups, -1, 1, driver);
        }
        own.ready = own.starting > 0 ? own.ready : std::min(own.ready, own.wishes.front().stations);
        wind_tick(sim, own, sim.model().mean_of(keys.tick));
    }
};

}  // namespace rq
