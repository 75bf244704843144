// A token bucket before the queue. It fills steadily and starts full. Each customer takes a whole
// token, and one who finds none is turned away.
//
// The tokens that have been spent come back one by one, as customers leave a queue with constant
// service. So the bucket is a count and a clock, which the queue's first station keeps.
#pragma once

#include "rules/rule.hpp"

namespace rq {

struct RateLimit : Rule<RateLimit> {
    struct Keys {
        int refill = -1;  // the activity in which one token comes back, if there is a bucket
        int burst = 0;
    };
    struct OfStation {
        int refill_slot = -1;
        int spent = 0;
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.refill = from.whole("refill");
        keys.burst = from.whole("burst");
    }
    static bool is_set(const Keys& keys) { return keys.refill >= 0; }
    template <class Model>
    static void check(const Keys& keys, const Model& model) {
        require(keys.refill == -1 || (model.has_role(keys.refill, Role::kTimer) && keys.burst >= 1),
                "a token bucket needs its timer and a burst");
    }

    template <class Sim>
    static void set_up(Sim& sim) {
        for (const auto& queue : sim.model().queues) {
            if (is_set(queue)) {
                sim.station(queue.first_station).refill_slot =
                    sim.add_slot(queue.refill, queue.first_station);
            }
        }
    }

    template <class Sim>
    static void clear(Sim& sim) {
        for (const auto& queue : sim.model().queues) {
            sim.station(queue.first_station).spent = 0;
        }
    }

    template <class Sim>
    [[gnu::always_inline]] static bool bars(const Sim& sim, int buffer) {
        const auto& queue = *sim.station_of(buffer).rules;
        return is_set(queue) && sim.station(queue.first_station).spent >= queue.burst;
    }

    template <class Sim, class Driver>
    [[gnu::always_inline]] static void on_pass(Sim& sim, int buffer, Driver& driver) {
        const auto& queue = *sim.station_of(buffer).rules;
        if (auto& bucket = sim.station(queue.first_station); is_set(queue) && bucket.spent++ == 0) {
            sim.enter({queue.refill, bucket.refill_slot}, 1, driver);
        }
    }

    template <class Sim, class Driver>
    static bool ring(Sim& sim, int slot, Transfer<FullCustomer>& /*transfer*/, Driver& driver) {
        const int home = sim.home(slot);
        if (home >= sim.model().station_count || sim.station(home).refill_slot != slot) {
            return false;
        }
        if (--sim.station(home).spent > 0) {
            sim.enter({sim.owner(slot), slot}, 1, driver);
        } else {
            sim.stop_clock(slot);
        }
        return true;
    }

    template <class Sim, class Visit>
    static void each_clock(const Sim& sim, Visit& visit) {
        for (const auto& queue : sim.model().queues) {
            if (is_set(queue)) {
                visit(Clock{queue.refill, sim.station(queue.first_station).refill_slot}, 1);
            }
        }
    }

    template <class Sim>
    static void add_stock(const Sim& sim, int queue, double& stock) {
        stock += sim.station(sim.model().queues[queue].first_station).spent;
    }

    template <class Visit>
    static void each_count(const OfStation& station, Visit& visit) {
        visit("spent", station.spent);
    }
};

}  // namespace rq
