// An outside arrival brings several customers, who are offered one after another.
#pragma once

#include "rules/rule.hpp"

namespace rq {

struct Batches : Rule<Batches> {
    struct Keys {
        bool batches = false;  // whether the branches of its arrivals may have a count above 1
    };
    struct OfNetwork {
        struct {
            int from = 0;
            int to = 0;
            int left = 0;
        } batch;
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.batches = from.flag("batches");
    }
    static bool is_set(const Keys& keys) { return keys.batches; }

    template <class Sim>
    static void clear(Sim& sim) {
        sim.network().batch.left = 0;
    }

    template <class Sim>
    [[gnu::always_inline]] static void on_arrival(Sim& sim, int from, const Branch& taken) {
        sim.network().batch = {from, taken.to, taken.count - 1};
    }

    template <class Sim, class Driver>
    [[gnu::always_inline]] static bool follow_up(Sim& sim, Transfer<FullCustomer>& transfer,
                                                 Driver& driver) {
        auto& batch = sim.network().batch;
        if (batch.left <= 0) {
            return false;
        }
        --batch.left;
        transfer = {Cause::kArrival, batch.from, batch.to, sim.place(batch.to, driver),
                    sim.newcomer()};
        return true;
    }
};

}  // namespace rq
