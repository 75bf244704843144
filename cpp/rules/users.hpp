// A fixed number of users take the place of a source. Each thinks, sends a request, and thinks
// again when that has ended in any way. A surge multiplies their number: those who come begin by
// thinking, and those who are too many leave instead of sending a request.
#pragma once

#include "rules/rule.hpp"

namespace rq {

struct Users : Rule<Users> {
    struct Population {
        int source;  // whose own clock stands still
        int think;   // the activity
        int users;
    };
    struct Keys {
        std::vector<Population> populations;
    };
    struct OfNetwork {
        struct Thinking {
            const Population* population;
            int timers;  // their group
            int present = 0;
            int wanted = 0;
        };
        std::vector<Thinking> thinking;
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.populations = from.list("populations", [](const Record& own) {
            return Population{own.whole("source"), own.whole("think"), own.whole("users")};
        });
    }
    static bool is_set(const Keys& keys) { return !keys.populations.empty(); }
    template <class Model>
    static void check(const Keys& keys, const Model& model) {
        for (const Population& own : keys.populations) {
            require(own.source >= 0 && own.source < model.source_count() && own.users >= 1 &&
                        own.users <= kMostUsers && model.has_role(own.think, Role::kTimer) &&
                        model.activities[own.think].branches[0].to >= 0,
                    "users need a source, and a time to think that leads to a queue");
        }
    }

    template <class Sim>
    static void set_up(Sim& sim) {
        for (const auto& queue : sim.model().queues) {
            for (const Population& own : queue.populations) {
                require(sim.network().thinking.size() < INT16_MAX,
                        "there are too many populations");
                sim.network().thinking.push_back({&own, sim.add_timers(own.think, true, kOwner)});
            }
        }
    }

    template <class Sim, class Driver>
    static void start(Sim& sim, Driver& driver) {
        for (auto& own : sim.network().thinking) {
            own.present = 0;
            sim.set_source_speed(own.population->source, 0);
            on_surge(sim, own.population->source, 1, driver);
        }
    }

    template <class Sim, class Driver>
    static void on_surge(Sim& sim, int source, double factor, Driver& driver) {
        for (auto& own : sim.network().thinking) {
            if (own.population->source == source) {
                own.wanted = static_cast<int>(
                    std::min<double>(std::round(factor * own.population->users), kMostUsers));
                for (; own.present < own.wanted; ++own.present) {
                    sim.start_timer(own.timers, -1, 1, driver);
                }
            }
        }
    }

    // Each user is caught at a random moment of one long row of thinking times.
    template <class Sim, class Driver, class Random>
    static void start_long_run(Sim& sim, Driver& /*driver*/, Random& rng) {
        constexpr double kApart = 8;  // times the mean
        for (const auto& own : sim.network().thinking) {
            const int think = own.population->think;
            double length = 0;
            double left = 0;
            sim.each_slot_taken(own.timers, [&](int slot) {
                for (left -= kApart * sim.model().mean_of(think) * rng.exponential(); left < 0;) {
                    left += length = rng.duration(think);
                }
                sim.drawn(slot) = {length};
                sim.set_clock(slot, left);
            });
        }
    }

    template <class Sim, class Driver>
    [[gnu::noinline]] static void on_exit(Sim& sim, const Transfer<FullCustomer>& transfer,
                                          Driver& driver) {
        if (const int index = transfer.customer.origin; index >= 0) {
            sim.start_timer(sim.network().thinking[index].timers, -1, 1, driver);
        }
    }

    template <class Sim, class Driver>
    static bool ring(Sim& sim, int slot, Transfer<FullCustomer>& transfer, Driver& driver) {
        if (!sim.is_timer_of(slot, kOwner)) {
            return false;
        }
        // Their groups were added one after another.
        auto& all = sim.network().thinking;
        const int index = sim.home(slot) - all.front().timers;
        auto& own = all[index];
        sim.end_timer(slot, driver);
        if (own.present > own.wanted) {
            --own.present;
            return true;
        }
        const int think = own.population->think;
        const int to = sim.model().activities[think].branches[0].to;
        transfer = {Cause::kArrival, think, to, sim.place(to, driver), sim.newcomer()};
        transfer.customer.origin = static_cast<std::int16_t>(index);
        return true;
    }

private:
    static constexpr char kOwner = 'u';
    static constexpr int kMostUsers = 1000000;
};

}  // namespace rq
