// After its own service a customer calls other queues, and waits for their replies. These are the
// rule's hooks. `CallTree` decides the calls.
#pragma once

#include "rules/call_tree.hpp"
#include "rules/rule.hpp"

namespace rq {

struct Calls : Rule<Calls> {
    struct Keys {
        std::vector<CallKeys> calls;
        // By class: where its calls begin and end among those.
        std::vector<int> call_starts;
        std::vector<int> call_ends;
        bool releases = false;  // whether a caller leaves the queue as its own service ends
    };
    struct OfStation {
        int calling = 0;
    };
    struct OfNetwork {
        Requests requests;
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.calls = from.list("calls", [](const Record& call) {
            return CallKeys{call.whole("number"),
                            call.whole("queue"),
                            call.flag("joins"),
                            call.whole("chance"),
                            call.whole("times"),
                            call.whole("fanout"),
                            call.whole("quorum"),
                            call.whole("retries"),
                            {call.whole("timeout"), call.whole("hedge"), call.whole("backoff")},
                            call.real("backoff_factor"),
                            call.real("budget"),
                            call.flag("cancel"),
                            call.flag("optional")};
        });
        keys.call_starts = from.wholes("call_starts");
        keys.call_ends = from.wholes("call_ends");
        keys.releases = from.flag("releases");
    }
    static bool is_set(const Keys& keys) { return !keys.calls.empty(); }
    static int counters(const Keys& keys) {
        return static_cast<int>(keys.calls.size()) * static_cast<int>(CallCount::kKinds);
    }
    template <class Model>
    static void check(const Keys& keys, const Model& model) {
        constexpr int kMost = 10000;
        for (const std::vector<int>* places : {&keys.call_starts, &keys.call_ends}) {
            require(static_cast<int>(places->size()) == model.classes &&
                        are_within(*places, 0, static_cast<int>(keys.calls.size())),
                    "each class needs its range of the calls");
        }
        for (const CallKeys& call : keys.calls) {
            require(call.queue >= 0 && call.queue < static_cast<int>(model.queues.size()) &&
                        call.quorum >= 1 && call.quorum <= call.fanout && call.fanout <= kMost &&
                        call.times >= 1 && call.times <= kMost && call.retries <= kMost &&
                        is_positive(call.backoff_factor) &&
                        (call.chance == -1 || model.has_role(call.chance, Role::kChoice)),
                    "a call's keys are out of range");
            for (const int timer : call.timers) {
                require(
                    timer == -1 || (model.has_role(timer, Role::kTimer) &&
                                    std::count(call.timers.begin(), call.timers.end(), timer) == 1),
                    "each time of a call needs a timer of its own");
            }
        }
    }

    template <class Sim>
    static void set_up(Sim& sim) {
        std::vector<Requests::OfCall>& all = sim.network().requests.by_number;
        for (const auto& queue : sim.model().queues) {
            for (const CallKeys& call : queue.calls) {
                require(call.number == static_cast<int>(all.size()), "calls are numbered in order");
                Requests::OfCall& own = all.emplace_back(Requests::OfCall{&call, 0, {}});
                for (int timer = 0; timer < kCallTimers; ++timer) {
                    const int activity = call.timers[timer];
                    own.timers[timer] = activity < 0 ? -1 : sim.add_timers(activity, false, kOwner);
                }
            }
        }
    }

    template <class Sim>
    static void clear(Sim& sim) {
        Requests& own = sim.network().requests;
        own.tries.clear();
        own.callers.clear();
        own.calls.clear();
        own.copies.clear();
        own.moves.clear();
        own.moved = 0;
        for (Requests::OfCall& call : own.by_number) {
            call.tokens = Requests::kMostTokens;
        }
        for (int station = 0; station < sim.model().station_count; ++station) {
            sim.station(station).calling = 0;
        }
    }

    template <class Sim>
    static void add_bytes(const Sim& sim, std::size_t& total) {
        const Requests& own = sim.network().requests;
        total += own.tries.bytes() + own.callers.bytes() + own.calls.bytes() + own.copies.bytes();
    }

    template <class Sim>
    [[gnu::always_inline]] static void on_admit(Sim& sim, int buffer, FullCustomer& customer) {
        Requests& own = sim.network().requests;
        if (customer.handle < 0 && own.trails.is_open()) {
            customer.handle = own.tries.add();
            own.tries[customer.handle] = {};
            own.trails.begin_try(customer.handle);
        }
        if (customer.handle >= 0) {
            own.tries[customer.handle].buffer = buffer;
            own.tries[customer.handle].ticket = customer.ticket;
            own.trails.wait(customer.handle, customer.service, sim.stamp());
        }
    }

    template <class Sim>
    [[gnu::always_inline]] static void on_begin(Sim& sim, const FullCustomer& customer) {
        if (Requests& own = sim.network().requests; customer.handle >= 0) {
            double& began = own.tries[customer.handle].began;
            began = std::min(began, sim.stamp());
            own.trails.serve(customer.handle, customer.service, sim.stamp());
        }
    }

    template <class Sim, class Driver>
    [[gnu::always_inline]] static bool detains(Sim& sim, int buffer, const FullCustomer& customer,
                                               bool& keeps_server, Driver& driver) {
        auto& station = sim.station_of(buffer);
        const int kind = buffer - sim.first_beside(buffer);
        const int first = station.rules->call_starts[kind];
        if (first >= station.rules->call_ends[kind]) {
            return false;
        }
        ++station.calling;
        keeps_server = !station.rules->releases;
        CallTree(sim, driver).begin_calls(buffer, customer, first);
        return true;
    }

    template <class Sim, class Driver>
    [[gnu::noinline]] static void on_exit(Sim& sim, const Transfer<FullCustomer>& transfer,
                                          Driver& driver) {
        const int handle = transfer.customer.handle;
        if (handle < 0) {
            return;
        }
        Requests& own = sim.network().requests;
        own.trails.leave(handle, sim.stamp());
        if (own.moved == own.moves.size()) {
            CallTree(sim, driver).reply(handle, transfer.succeeds());
        } else {
            own.tries[handle].gone = true;
            own.moves.push_back({transfer.succeeds() ? Move::kSucceed : Move::kFail, handle});
        }
    }

    template <class Sim, class Driver>
    [[gnu::always_inline]] static bool follow_up(Sim& sim, Transfer<FullCustomer>& transfer,
                                                 Driver& driver) {
        return !sim.network().requests.moves.empty() && next_move(sim, transfer, driver);
    }

    template <class Sim, class Driver>
    [[gnu::noinline]] static bool lets_go(Sim& sim, int buffer, std::uint64_t /*ticket*/,
                                          FullCustomer& customer, Driver& driver) {
        int found = -1;
        sim.network().requests.callers.each([&](int number, const Caller& caller) {
            found = caller.buffer == buffer ? number : found;
        });
        if (found < 0 || sim.station_of(buffer).rules->releases) {
            return false;
        }
        CallTree(sim, driver).drop_calls(found);
        customer = ended(sim, found).customer;
        return true;
    }

    template <class Sim, class Driver>
    [[gnu::noinline]] static bool ring(Sim& sim, int slot, Transfer<FullCustomer>& /*transfer*/,
                                       Driver& driver) {
        if (!sim.is_timer_of(slot, kOwner)) {
            return false;
        }
        const int activity = sim.owner(slot);
        CallTree(sim, driver).ring(sim.end_timer(slot, driver), activity);
        return true;
    }

    template <class Visit>
    static void each_count(const OfStation& station, Visit& visit) {
        visit("calling", station.calling);
    }

    template <class Sim>
    static void add_stock(const Sim& sim, int queue, double& stock) {
        for (const CallKeys& call : sim.model().queues[queue].calls) {
            stock += Requests::kMostTokens - sim.network().requests.by_number[call.number].tokens;
        }
    }

    template <class Sim>
    static bool is_forgotten(const Sim& sim, const FullCustomer& customer) {
        return sim.network().requests.is_wasted(customer);
    }

    template <class Sim, class Visit>
    static void each_detained(const Sim& sim, Visit& visit) {
        sim.network().requests.callers.each([&](int /*number*/, const Caller& caller) {
            if (!caller.customer.is_sent()) {
                visit(caller.customer);
            }
        });
    }

    template <class Sim, class Visit>
    static void each_awaited(const Sim& sim, Visit& visit) {
        const Requests& own = sim.network().requests;
        each_awaited_copy(sim, [&](const Copy& copy) {
            const CallKeys& keys = *copy.keys;
            const Call& call = own.calls[copy.call];
            const bool can_fail =
                !keys.optional && (keys.timers[kTimeout] >= 0 || keys.retries > 0);
            const double timeout = copy.timers[kTimeout] < 0
                                       ? kInfinity
                                       : copy.began + sim.model().mean_of(keys.timers[kTimeout]);
            visit(Awaited{own.callers[call.caller].customer.born, timeout,
                          can_fail ? attempts_used(sim, copy) / (keys.retries + 1) : 0,
                          call.needed});
        });
    }

    // For each call, these are of the copies that an outside customer waits for.
    template <class Sim, class Visit>
    static void observe_customers(const Sim& sim, Visit& visit) {
        struct Seen {
            double open = 0;
            double retries = 0;
            double hedges = 0;
            double most_attempts = 0;
            double most_failed = 0;
            double longest = 0;    // for which a call has been open
            double its_needs = 0;  // the copies that this call lacks
            double oldest = 0;     // of the requests
            double wasted = 0;
        };
        const Requests& own = sim.network().requests;
        static thread_local std::vector<Seen> all;
        all.assign(own.by_number.size(), {});
        each_awaited_copy(sim, [&](const Copy& copy) {
            Seen& seen = all[copy.keys->number];
            const Call& call = own.calls[copy.call];
            seen.open += 1;
            seen.retries += copy.attempts - (copy.timers[kBackoff] < 0 ? 1 : 0);
            seen.hedges += copy.tries[1] >= 0 ? 1 : 0;
            seen.most_attempts = std::max(seen.most_attempts, attempts_used(sim, copy));
            const double failed = copy.keys->fanout - copy.keys->quorum - call.spare;
            seen.most_failed = std::max(seen.most_failed, failed);
            seen.oldest =
                std::max(seen.oldest, sim.stamp() - own.callers[call.caller].customer.born);
            if (sim.stamp() - call.began >= seen.longest) {
                seen.longest = sim.stamp() - call.began;
                seen.its_needs = call.needed;
            }
        });
        own.tries.each([&](int /*handle*/, const Try& sent) {
            if (sent.wasted) {
                all[sent.keys->number].wasted += 1;
            }
        });
        for (const Requests::OfCall& call : own.by_number) {
            const Seen& seen = all[call.keys->number];
            for (const double value : {seen.open, seen.retries, seen.hedges, seen.most_attempts,
                                       seen.most_failed, seen.longest, seen.its_needs, seen.oldest,
                                       seen.wasted, Requests::kMostTokens - call.tokens}) {
                visit(value);
            }
        }
    }

    template <class Sim>
    static bool opens_trails(Sim& sim) {
        Requests& own = sim.network().requests;
        own.trails.open(sim.model().service_count(), static_cast<int>(own.by_number.size()));
        return true;
    }
    template <class Sim>
    static bool gives_trail(const Sim& sim, const FullCustomer& customer,
                            std::vector<double>& trail) {
        if (customer.handle >= 0) {
            trail = sim.network().requests.trails.until(customer.handle, sim.stamp());
        }
        return true;
    }

private:
    using Move = Requests::Move;
    static constexpr char kOwner = 'c';

    template <class Sim, class Visit>
    static void each_awaited_copy(const Sim& sim, Visit visit) {
        const Requests& own = sim.network().requests;
        own.copies.each([&](int /*number*/, const Copy& copy) {
            if (!copy.ended && !copy.wasted) {
                visit(copy);
            }
        });
    }

    // The present attempt counts as the share of its timeout that has passed.
    template <class Sim>
    static double attempts_used(const Sim& sim, const Copy& copy) {
        if (copy.timers[kTimeout] < 0) {
            return copy.attempts - (copy.timers[kBackoff] < 0 ? 1 : 0);
        }
        const double timeout = sim.model().mean_of(copy.keys->timers[kTimeout]);
        return copy.attempts - 1 + std::min((sim.stamp() - copy.began) / (timeout + 1e-300), 1.0);
    }

    // The record stays as it is until another caller begins.
    template <class Sim>
    static const Caller& ended(Sim& sim, int number) {
        Requests& own = sim.network().requests;
        const Caller& caller = own.callers[number];
        own.callers.remove(number);
        --sim.station_of(caller.buffer).calling;
        if (caller.customer.handle >= 0) {
            own.tries[caller.customer.handle].caller = -1;
        }
        return caller;
    }

    template <class Sim, class Driver>
    static Transfer<FullCustomer> resumed(Sim& sim, int number, Cause cause, Driver& driver) {
        const Caller& caller = ended(sim, number);
        const bool kept_server = !sim.station_of(caller.buffer).rules->releases;
        return sim.resume(caller.buffer, caller.customer, kept_server, cause, driver);
    }

    template <class Sim, class Driver>
    [[gnu::noinline]] static bool next_move(Sim& sim, Transfer<FullCustomer>& transfer,
                                            Driver& driver) {
        Requests& own = sim.network().requests;
        while (own.moved < own.moves.size()) {
            const Move move = own.moves[own.moved++];
            if (own.moved == own.moves.size()) {
                own.moves.clear();
                own.moved = 0;
            }
            if (move.kind() == Move::kSend) {
                send(sim, move.number(), transfer, driver);
            } else if (move.kind() >= Move::kGoOn) {
                const Cause cause = move.kind() == Move::kGoOn ? Cause::kServed : Cause::kFailed;
                transfer = resumed(sim, move.number(), cause, driver);
            } else if (move.kind() != Move::kCancel) {
                CallTree(sim, driver).reply(move.number(), move.kind() == Move::kSucceed);
                continue;
            } else if (const Try& sent = own.tries[move.number()]; sent.gone) {
                continue;
            } else {
                transfer = sent.caller >= 0 ? resumed(sim, sent.caller, Cause::kExpelled, driver)
                                            : sim.expel(sent.buffer, sent.ticket, driver);
            }
            return true;
        }
        return false;
    }

    template <class Sim, class Driver>
    [[gnu::always_inline]] static void send(Sim& sim, int handle, Transfer<FullCustomer>& transfer,
                                            Driver& driver) {
        const auto& model = sim.model();
        sim.network().requests.trails.begin_try(handle);
        const Try& sent = sim.network().requests.tries[handle];
        transfer.cause = Cause::kSent;
        transfer.from = model.first_arrival;
        transfer.to = sent.service;
        transfer.buffer =
            sent.station < 0
                ? sim.place(sent.service, driver)
                : (sent.station - model.queue_of(sent.service)) * model.classes + sent.service;
        transfer.customer = FullCustomer(sent.born, false);
        transfer.customer.origin = FullCustomer::kSent;
        transfer.customer.handle = handle;
    }
};

}  // namespace rq
