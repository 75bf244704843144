// A customer who has been served and finds its next queue full keeps its server, until a place
// comes free there. The longest blocked then moves first.
#pragma once

#include "rules/rule.hpp"

namespace rq {

struct Blocking : Rule<Blocking> {
    struct Blocked {
        int from;
        int to;  // both are buffers
        FullCustomer customer;
    };

    struct Keys {
        bool blocks = false;  // those who find this queue full
    };
    struct OfStation {
        int blocked = 0;
    };
    struct OfNetwork {
        std::vector<Blocked> blocked;  // the longest blocked first
        int freed = -1;                // a station with a free place that somebody is blocked for
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.blocks = from.flag("blocks");
    }
    static bool is_set(const Keys& keys) { return keys.blocks; }

    template <class Sim>
    static void clear(Sim& sim) {
        sim.network().blocked.clear();
        sim.network().freed = -1;
        for (int station = 0; station < sim.model().station_count; ++station) {
            sim.station(station).blocked = 0;
        }
    }

    // A place that has just come free is kept for the longest blocked.
    template <class Sim>
    [[gnu::always_inline]] static bool refuses(const Sim& sim, int buffer) {
        const auto& state = sim.buffer(buffer);
        return state.station == sim.network().freed &&
               sim.station_of(buffer).content + 1 >= state.capacity;
    }

    template <class Sim, class Driver>
    [[gnu::always_inline]] static bool holds(Sim& sim, int buffer, int to,
                                             const FullCustomer& customer, int& next,
                                             Driver& driver) {
        if (to < 0 || !sim.model().rules_of(to).blocks) {
            return false;
        }
        next = sim.place(to, driver);
        if (sim.admits(next)) {
            return false;
        }
        sim.network().blocked.push_back({buffer, next, customer});
        ++sim.station_of(buffer).blocked;
        return true;
    }

    template <class Sim, class Driver>
    static bool lets_go(Sim& sim, int buffer, std::uint64_t ticket, FullCustomer& customer,
                        Driver& /*driver*/) {
        std::vector<Blocked>& blocked = sim.network().blocked;
        const auto own = std::find_if(blocked.begin(), blocked.end(), [&](const Blocked& each) {
            return each.from == buffer && (ticket == kAnyTicket || each.customer.ticket == ticket);
        });
        if (own == blocked.end()) {
            return false;
        }
        customer = own->customer;
        blocked.erase(own);
        --sim.station_of(buffer).blocked;
        return true;
    }

    template <class Sim>
    [[gnu::always_inline]] static void on_leave(Sim& sim, int buffer) {
        const int station = sim.buffer(buffer).station;
        const bool awaited = longest_blocked_by(sim, station) != sim.network().blocked.end();
        sim.network().freed = awaited ? station : -1;
    }

    template <class Sim, class Driver>
    [[gnu::always_inline]] static bool follow_up(Sim& sim, Transfer<FullCustomer>& transfer,
                                                 Driver& driver) {
        if (sim.network().freed < 0) {
            return false;
        }
        transfer = unblock(sim, driver);
        return true;
    }

    template <class Station, class Visit>
    static void each_count(const Station& station, Visit& visit) {
        visit("blocked", station.blocked);
    }

    // The blocked name the stations, so those are not interchangeable.
    template <class Sim, class Key>
    static void describe(const Sim& sim, int station, Key& key) {
        key.add(station);
        for (const Blocked& each : sim.network().blocked) {
            key.add(each.from);
            key.add(2 * each.to + (each.customer.tagged ? 1 : 0));
        }
    }

private:
    template <class Sim>
    static auto longest_blocked_by(Sim& sim, int station) {
        std::vector<Blocked>& blocked = sim.network().blocked;
        return std::find_if(blocked.begin(), blocked.end(), [&](const Blocked& each) {
            return sim.buffer(each.to).station == station;
        });
    }

    template <class Sim, class Driver>
    static Transfer<FullCustomer> unblock(Sim& sim, Driver& driver) {
        const auto longest = longest_blocked_by(sim, sim.network().freed);
        const Blocked moving = *longest;
        sim.network().blocked.erase(longest);
        --sim.station_of(moving.from).blocked;
        sim.release(moving.from, driver);
        return {Cause::kServed, sim.service_of(moving.from), sim.service_of(moving.to), moving.to,
                moving.customer};
    }
};

}  // namespace rq
