// How a request's tree of calls grows and is decided.
//
// Whatever moves a customer is only put on a list here. The list is worked off in order within the
// same event. So all the tries that are sent at once are sent before any of them is answered, and a
// try that is cancelled makes room before its retry comes.
#pragma once

#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "require.hpp"
#include "rules/call_keys.hpp"
#include "rules/trails.hpp"
#include "simulator/activity.hpp"

namespace rq {

struct Requests {
    static constexpr double kMostTokens = 10;
    static constexpr int kMostTries = 400000;  // which take about 200 MB

    struct Move {
        // The last two are of a caller, and the others of a try.
        enum Kind : std::uint8_t { kSend, kCancel, kSucceed, kFail, kGoOn, kGiveUp };

        // One word is written and read whole, where two fields would stall the processor.
        Move(Kind kind, int number) : word_(number * kKinds + kind) {}
        [[nodiscard]] Kind kind() const { return static_cast<Kind>(word_ % kKinds); }
        [[nodiscard]] int number() const { return static_cast<int>(word_ / kKinds); }

    private:
        static constexpr unsigned kKinds = 8;
        unsigned word_;
    };
    struct OfCall {
        const CallKeys* keys;
        double tokens;
        std::array<int, kCallTimers> timers;  // the group of each
    };

    std::vector<OfCall> by_number;
    Records<Try> tries;
    Records<Caller> callers;
    Records<Call> calls;
    Records<Copy> copies;
    std::vector<Move> moves;
    std::size_t moved = 0;
    Trails trails;

    [[nodiscard]] bool is_wasted(const FullCustomer& customer) const {
        return customer.is_sent() && tries[customer.handle].wasted;
    }
};

// NOLINTBEGIN(misc-no-recursion): the depth of the calls is limited.
template <class Sim, class Driver>
class CallTree {
public:
    CallTree(Sim& sim, Driver& driver) : sim_(sim), driver_(driver), own_(sim.network().requests) {}

    [[gnu::noinline]] void begin_calls(int buffer, const FullCustomer& customer, int first) {
        own_.trails.leave(customer.handle, sim_.stamp());
        const int number = own_.callers.add();
        Caller& caller = own_.callers[number];
        caller.customer = customer;
        caller.buffer = buffer;
        caller.next = first;
        caller.first_call = -1;
        if (customer.handle >= 0) {
            own_.tries[customer.handle].caller = number;
        }
        take_step(number);
    }

    void ring(int copy, int activity) {
        Copy& own = own_.copies[copy];
        const auto timer = std::find(own.keys->timers.begin(), own.keys->timers.end(), activity) -
                           own.keys->timers.begin();
        own.timers[timer] = -1;
        if (timer == kTimeout) {
            note_attempt(copy, own.tries[own.tries[0] < 0 ? 1 : 0]);
            retry(copy);
        } else if (timer == kHedge) {
            send(copy, 1);
        } else {
            attempt(copy);
        }
    }

    void reply(int handle, bool succeeded) {
        const Try& own = own_.tries[handle];
        const int copy = own.copy;
        own_.tries.remove(handle);
        if (own.keys == nullptr) {
            return;
        }
        const double work = std::max(sim_.stamp() - own.began, 0.0);
        count(*own.keys, CallCount::kWork, work);
        count(*own.keys, CallCount::kWastedWork, own.wasted ? work : 0);
        if (copy < 0) {
            return;
        }
        std::array<int, 2>& tries = own_.copies[copy].tries;
        tries[tries[0] == handle ? 0 : 1] = -1;
        if (succeeded || (tries[0] < 0 && tries[1] < 0)) {
            note_attempt(copy, handle);
            succeeded ? end_copy(copy, true) : retry(copy);
        }
    }

    // Nobody waits for the caller's calls any more.
    void drop_calls(int caller) {
        for (int call = std::exchange(own_.callers[caller].first_call, -1); call >= 0;) {
            drop_copies(call);
            own_.calls.remove(call);
            call = own_.calls[call].next;
        }
    }

private:
    using Move = Requests::Move;
    static constexpr int kDeepest = 64;
    // A budget of 0.1 gives a whole token in ten requests, whatever the rounding.
    static constexpr double kWholeToken = 1 - 1e-9;

    void count(const CallKeys& keys, CallCount kind, double amount = 1) {
        driver_.count(keys.number * static_cast<int>(CallCount::kKinds) + static_cast<int>(kind),
                      amount);
    }

    // Makes the caller's next calls, or lets it go on if it has no more.
    void take_step(int number) {
        Caller& caller = own_.callers[number];
        const auto& queue = *sim_.station_of(caller.buffer).rules;
        const int end = queue.call_ends[caller.buffer - sim_.first_beside(caller.buffer)];
        caller.open = 0;
        while (caller.next < end && (caller.open == 0 || queue.calls[caller.next].joins)) {
            const CallKeys& keys = queue.calls[caller.next++];
            if (int times = keys.times; is_made(keys, times)) {
                const int call = own_.calls.add();
                own_.calls[call] = {&keys, 0, number, caller.first_call, -1, times, 0, 0};
                own_.trails.begin_call(call);
                caller.first_call = call;
                ++caller.open;
                make(call);
            }
        }
        if (caller.open == 0) {
            own_.moves.push_back({Move::kGoOn, number});
        }
    }

    // Uses up those `times` until the call's chance comes up.
    bool is_made(const CallKeys& keys, int& times) {
        while (times > 0) {
            --times;
            if (keys.chance < 0 || driver_.outcome(Clock{keys.chance}) == 0) {
                return true;
            }
        }
        return false;
    }

    void make(int number) {
        Call& call = own_.calls[number];
        const CallKeys& keys = *call.keys;
        call.began = sim_.stamp();
        call.needed = keys.quorum;
        call.spare = keys.fanout - keys.quorum;
        count(keys, CallCount::kMade);
        const auto& queue = sim_.model().queues[keys.queue];
        const bool sharded = keys.fanout > 1 && queue.stations > 1;
        const bool wasted = own_.is_wasted(own_.callers[call.caller].customer);
        static thread_local std::vector<int> stations;
        const int size = sharded ? shuffle_stations(queue, keys.fanout, stations) : 0;
        for (int place = 0; place < keys.fanout; ++place) {
            const int copy = own_.copies.add();
            const int station = sharded ? stations[place < size ? place : place % size] : -1;
            own_.copies[copy] = {&keys, 0,        number,       call.first_copy, station,
                                 0,     {-1, -1}, {-1, -1, -1}, false,           wasted};
            call.first_copy = copy;
            own_.trails.begin_copy(copy);
            if (keys.budget >= 0) {
                double& tokens = own_.by_number[keys.number].tokens;
                tokens = std::min(tokens + keys.budget, Requests::kMostTokens);
            }
            attempt(copy);
        }
    }

    // Lists the stations that are there, with a random set for so many copies first. Where
    // they are fewer than the copies for a while, some get several.
    template <class Queue>
    int shuffle_stations(const Queue& queue, int copies, std::vector<int>& stations) {
        const int size = sim_.station(queue.first_station).present;
        stations.resize(size);
        std::iota(stations.begin(), stations.end(), queue.first_station);
        for (int place = 0; place < copies % size; ++place) {
            std::swap(stations[place], stations[place + driver_.one_of(size - place)]);
        }
        return size;
    }

    [[gnu::always_inline]] void attempt(int copy) {
        Copy& own = own_.copies[copy];
        own.began = sim_.stamp();
        ++own.attempts;
        start_timer(copy, kTimeout, 1);
        start_timer(copy, kHedge, 1);
        send(copy, 0);
    }

    void start_timer(int copy, CallTimer timer, double factor) {
        Copy& own = own_.copies[copy];
        if (own.keys->timers[timer] >= 0) {
            const int group = own_.by_number[own.keys->number].timers[timer];
            own.timers[timer] = sim_.start_timer(group, copy, factor, driver_);
        }
    }

    [[gnu::always_inline]] void send(int copy, int which) {
        Copy& own = own_.copies[copy];
        const FullCustomer& caller = own_.callers[own_.calls[own.call].caller].customer;
        const int depth = caller.is_sent() ? own_.tries[caller.handle].depth + 1 : 0;
        require(depth < kDeepest, "the calls form a loop");
        const int handle = own.tries[which] = own_.tries.add();
        if (handle >= Requests::kMostTries) {
            throw std::overflow_error("more than 400,000 tries of calls are under way at once");
        }
        const int classes = sim_.model().classes;
        Try& sent = own_.tries[handle] = {own.keys, caller.born, copy};
        sent.station = own.station;
        sent.service = own.keys->queue * classes + (classes > 1 ? caller.service % classes : 0);
        sent.depth = static_cast<std::int16_t>(depth);
        sent.wasted = own.wasted;
        own_.moves.push_back({Move::kSend, handle});
        count(*own.keys, CallCount::kTries);
    }

    // The attempt has ended by the reply of that handle, or has timed out while it waited for it.
    void note_attempt(int copy, int handle) {
        if (own_.trails.is_open()) {
            own_.trails.end_attempt(copy, trail_so_far(handle));
        }
    }

    // Of the calls that a try is still making, any one that is open will do.
    [[gnu::noinline]] Trails::Trail trail_so_far(int handle) {
        Trails::Trail trail = own_.trails.until(handle, sim_.stamp());
        const int caller = own_.tries[handle].caller;
        for (int call = caller < 0 ? -1 : own_.callers[caller].first_call; call >= 0;
             call = own_.calls[call].next) {
            for (int copy = own_.calls[call].first_copy; copy >= 0; copy = own_.copies[copy].next) {
                if (const int sent = own_.copies[copy].tries[0]; sent >= 0) {
                    own_.trails.add_open_call(trail, call, copy, trail_so_far(sent));
                    return trail;
                }
            }
        }
        return trail;
    }

    [[gnu::noinline]] void retry(int copy) {
        Copy& own = own_.copies[copy];
        const CallKeys& keys = *own.keys;
        double& tokens = own_.by_number[keys.number].tokens;
        if (own.attempts > keys.retries || tokens < kWholeToken) {
            end_copy(copy, false);
            return;
        }
        drop_attempt(copy);
        tokens -= keys.budget >= 0 ? 1 : 0;
        count(keys, CallCount::kRetries);
        if (keys.timers[kBackoff] < 0) {
            attempt(copy);
        } else {
            start_timer(copy, kBackoff, std::pow(keys.backoff_factor, own.attempts - 1));
        }
    }

    [[gnu::always_inline]] void end_copy(int copy, bool succeeded) {
        drop_attempt(copy);
        own_.copies[copy].ended = true;
        const int number = own_.copies[copy].call;
        Call& call = own_.calls[number];
        if (succeeded ? --call.needed == 0 : --call.spare < 0) {
            end_call(number, succeeded, copy);
        }
    }

    [[gnu::noinline]] void end_call(int number, bool succeeded, int copy) {
        drop_copies(number);
        Call& call = own_.calls[number];
        const CallKeys& keys = *call.keys;
        const bool fails = !succeeded && !keys.optional;
        const double latency = sim_.stamp() - call.began;
        count(keys, CallCount::kEnded);
        count(keys, CallCount::kFailed, succeeded ? 0 : 1);
        count(keys, CallCount::kLatency, latency);
        if (own_.trails.is_open()) {
            own_.trails.end_call(number, keys.number, copy, latency, fails);
        }
        const int caller = call.caller;
        if (!fails && is_made(keys, call.times_left)) {
            make(number);
        } else if (fails || --own_.callers[caller].open == 0) {
            if (own_.trails.is_open()) {
                own_.trails.end_step(own_.callers[caller].customer.handle, number);
            }
            drop_calls(caller);
            fails ? own_.moves.push_back({Move::kGiveUp, caller}) : take_step(caller);
        }
    }

    void drop_copies(int call) {
        for (int copy = std::exchange(own_.calls[call].first_copy, -1); copy >= 0;) {
            if (!own_.copies[copy].ended) {
                drop_attempt(copy);
            }
            own_.copies.remove(copy);
            copy = own_.copies[copy].next;
        }
    }

    [[gnu::always_inline]] void drop_attempt(int copy) {
        Copy& own = own_.copies[copy];
        for (int timer = 0; timer < kCallTimers; ++timer) {
            if (own.timers[timer] >= 0) {
                sim_.stop_timer(own_.by_number[own.keys->number].timers[timer],
                                std::exchange(own.timers[timer], -1), driver_);
            }
        }
        for (int& handle : own.tries) {
            if (handle >= 0) {
                drop_try(std::exchange(handle, -1));
            }
        }
    }

    [[gnu::noinline]] void drop_try(int handle) {
        Try& own = own_.tries[handle];
        own.copy = -1;
        mark_wasted(handle);
        if (own.keys->cancel && !own.gone) {
            own_.moves.push_back({Move::kCancel, handle});
            if (own.caller >= 0) {
                drop_calls(own.caller);
            }
        }
    }

    void mark_wasted(int handle) {
        Try& own = own_.tries[handle];
        if (std::exchange(own.wasted, true) || own.caller < 0) {
            return;
        }
        for (int call = own_.callers[own.caller].first_call; call >= 0;
             call = own_.calls[call].next) {
            for (int copy = own_.calls[call].first_copy; copy >= 0; copy = own_.copies[copy].next) {
                own_.copies[copy].wasted = true;
                for (const int sent : own_.copies[copy].tries) {
                    if (sent >= 0) {
                        mark_wasted(sent);
                    }
                }
            }
        }
    }

    Sim& sim_;
    Driver& driver_;
    Requests& own_;
};
// NOLINTEND(misc-no-recursion)

}  // namespace rq
