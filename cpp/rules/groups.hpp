// A free server takes a group of those who wait. They share one service, and leave together.
//
// The service belongs to a *carrier*, who is no customer, and the members *ride* with it. A group
// forms only when all who move in one event have done so.
#pragma once

#include "rules/rule.hpp"

namespace rq {

struct Groups : Rule<Groups> {
    struct Rider {
        std::uint64_t carrier;  // its ticket
        int buffer;
        FullCustomer customer;
    };
    struct Keys {
        std::vector<double> group_times;  // the factors on a service, for groups of 1, 2, 3...
    };
    struct OfStation {
        bool grouped = false;
        bool boarding = false;
    };
    struct OfNetwork {
        std::vector<Rider> riders;
        std::vector<Rider> alighting;  // the last is the next to leave
        std::vector<int> unsettled;    // buffers at whose stations a group may now form
        int parked = -1;               // the buffer of a carrier whose service has just ended
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.group_times = from.reals("group_times");
    }
    static bool is_set(const Keys& keys) { return !keys.group_times.empty(); }
    template <class Queue, class Model>
    static void check(const Queue& queue, const Model& model) {
        const auto first = (&queue - model.queues.data()) * model.classes;
        for (int kind = 0; is_set(queue) && kind < model.classes; ++kind) {
            require(are_within(queue.group_times, 1e-9, 1e9) &&
                        !model.activities[first + kind].memoryless,
                    "each group needs a factor, and a clock of its own");
        }
    }

    template <class Sim>
    static void set_up(Sim& sim) {
        for (int index = 0; index < sim.model().station_count; ++index) {
            auto& station = sim.station(index);
            station.grouped = is_set(*station.rules);
            station.winds = station.winds || station.grouped;
        }
    }
    template <class Sim>
    static void clear(Sim& sim) {
        static_cast<OfNetwork&>(sim.network()) = {};
    }
    template <class Sim>
    static void add_bytes(const Sim& sim, std::size_t& total) {
        total += sim.network().riders.size() * sizeof(Rider);
    }

    static bool stops_service(const OfStation& station) {
        return station.grouped && !station.boarding;
    }
    template <class Sim, class Driver>
    static void on_wait(Sim& sim, int buffer, FullCustomer& /*customer*/, Driver& driver) {
        wind(sim, buffer, -1, driver);
    }
    template <class Sim, class Driver>
    static void wind(Sim& sim, int buffer, int /*fired*/, Driver& /*driver*/) {
        if (const auto& station = sim.station_of(buffer);
            stops_service(station) && station.has_free_server()) {
            sim.network().unsettled.push_back(buffer);
        }
    }

    template <class Sim, class Driver>
    [[gnu::noinline]] static void settle(Sim& sim, Driver& driver) {
        const auto join = [&](std::uint64_t carrier, int buffer, const FullCustomer& customer) {
            sim.network().riders.push_back({carrier, buffer, customer});
        };
        for (const int buffer : sim.network().unsettled) {
            auto& station = sim.station_of(buffer);
            for (station.boarding = true; station.boarding;) {
                station.boarding =
                    sim.serve_group(buffer, station.rules->group_times, join, driver);
            }
        }
        sim.network().unsettled.clear();
    }

    template <class Sim, class Driver>
    [[gnu::noinline]] static bool detains(Sim& sim, int buffer, const FullCustomer& carrier,
                                          bool& keeps_server, Driver& /*driver*/) {
        if (!carrier.is_carrier()) {
            return false;
        }
        std::vector<Rider>& riders = sim.network().riders;
        const auto is_carried = [&](const Rider& rider) { return rider.carrier == carrier.ticket; };
        std::copy_if(riders.rbegin(), riders.rend(), std::back_inserter(sim.network().alighting),
                     is_carried);
        riders.erase(std::remove_if(riders.begin(), riders.end(), is_carried), riders.end());
        sim.network().parked = buffer;
        keeps_server = true;
        return true;
    }

    template <class Sim, class Driver>
    [[gnu::noinline]] static bool follow_up(Sim& sim, Transfer<FullCustomer>& transfer,
                                            Driver& driver) {
        if (const int buffer = std::exchange(sim.network().parked, -1); buffer >= 0) {
            sim.ride(buffer, 1);
            sim.hold(buffer, -1);
            sim.serve_next(buffer, -1, driver);
        }
        std::vector<Rider>& alighting = sim.network().alighting;
        if (alighting.empty()) {
            return false;
        }
        const Rider rider = alighted(sim, alighting, alighting.end() - 1);
        transfer = sim.resume(rider.buffer, rider.customer, true, Cause::kServed, driver);
        return true;
    }

    // The others' service goes on as it was.
    template <class Sim, class Driver>
    static bool lets_go(Sim& sim, int buffer, std::uint64_t ticket, FullCustomer& customer,
                        Driver& /*driver*/) {
        for (std::vector<Rider>* riders : {&sim.network().riders, &sim.network().alighting}) {
            const auto own = std::find_if(riders->begin(), riders->end(), [&](const Rider& each) {
                return each.buffer == buffer &&
                       (ticket == kAnyTicket || each.customer.ticket == ticket);
            });
            if (own != riders->end()) {
                customer = alighted(sim, *riders, own).customer;
                return true;
            }
        }
        return false;
    }

    template <class Sim, class Visit>
    static void each_detained(const Sim& sim, Visit& visit) {
        for (const Rider& rider : sim.network().riders) {
            if (!rider.customer.is_sent()) {
                visit(rider.customer);
            }
        }
    }

    template <class Sim, class Key>
    static void describe(const Sim& sim, int station, Key& key) {
        const int classes = sim.model().classes;
        for (int buffer = station * classes; buffer < (station + 1) * classes; ++buffer) {
            sim.each_slot_taken(buffer, [&](int slot) {
                Key group = key.fresh();
                group.add_clock(slot, sim.speed_of(buffer) / sim.served(slot).factor);
                for (const Rider& rider : sim.network().riders) {
                    if (rider.carrier == sim.served(slot).ticket) {
                        group.add(2 * (rider.buffer % classes) + (rider.customer.tagged ? 1 : 0));
                    }
                }
                key.add_in_any_order(group);
            });
        }
    }

private:
    // Takes a member out of its group. It then counts as a customer who keeps a server, and is
    // released as those are.
    template <class Sim>
    static Rider alighted(Sim& sim, std::vector<Rider>& riders, std::vector<Rider>::iterator own) {
        const Rider rider = *own;
        riders.erase(own);
        sim.ride(rider.buffer, -1);
        sim.hold(rider.buffer, 1);
        return rider;
    }
};

}  // namespace rq
