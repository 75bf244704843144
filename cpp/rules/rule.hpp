// What a rule can give the general simulator. A rule derives from this, and hides what it changes.
//
// Its state is plain data that becomes part of each buffer, each station or the network, and is
// copied with them. Its hooks are called only if some queue of the model sets it. They are
// templates, since the simulator is made from the rules and so is not yet known here.
#pragma once

#include <algorithm>
#include <vector>

#include "require.hpp"
#include "simulator/activity.hpp"
#include "simulator/customers.hpp"

namespace rq {

// What a station is like at present.
struct StationSize {
    double servers;
    double capacity;
    double waiting_room;  // unless it is negative, the capacity is the servers and so many more
    bool present = true;  // whether the balancer sends it customers
    bool serves = true;
};

// A reply that an outside customer depends on.
struct Awaited {
    double born;     // when that customer came
    double timeout;  // the stamp at which the wait is expected to be given up, or infinity
    // The share of its attempts that are used up, if the customer fails when all of them are.
    double attempts_used;
    int needed;  // the replies that its call still lacks
};

template <class Self>
struct Rule {
    struct Keys {};  // of a queue, as the rule of the same name in `_model/rules` lowers them
    struct OfBuffer {};
    struct OfStation {};
    struct OfNetwork {};

    // A rule must have `read(keys, record)` and `is_set(queue)`. The rest have these defaults.
    template <class Queue, class Model>
    static void check(const Queue& /*queue*/, const Model& /*model*/) {}
    // Whether a service, once begun, may last another time than its own length.
    template <class Queue>
    static bool changes_pace(const Queue& /*queue*/) {
        return false;
    }

    // How many customers can be in service at once, at a station of that size.
    template <class Queue>
    static double in_service(const Queue& /*queue*/, double servers, double /*capacity*/) {
        return servers;
    }
    // How many sums it has the driver `count` for that queue.
    template <class Queue>
    static int counters(const Queue& /*queue*/) {
        return 0;
    }

    // These add its slots to the calendar, empty it, and start its clocks fresh. The last then puts
    // the clocks that no customer can influence into their stationary law.
    template <class Sim>
    static void set_up(Sim& /*sim*/) {}
    template <class Sim>
    static void clear(Sim& /*sim*/) {}
    template <class Sim, class Driver>
    static void start(Sim& /*sim*/, Driver& /*driver*/) {}
    template <class Sim, class Driver, class Random>
    static void start_long_run(Sim& /*sim*/, Driver& /*driver*/, Random& /*rng*/) {}
    // Changes the `size` that the station's keys give it. The rule must have the simulator
    // `resize_queue` whenever that would come out otherwise.
    template <class Sim>
    static void size(const Sim& /*sim*/, int /*station*/, StationSize& /*size*/) {}
    // The question's incident strikes now.
    template <class Sim>
    static void strike(Sim& /*sim*/) {}
    // From now on that source's traffic is so many times the usual.
    template <class Sim, class Driver>
    static void on_surge(Sim& /*sim*/, int /*source*/, double /*factor*/, Driver& /*driver*/) {}
    // Adds the size of its state, if that can grow.
    template <class Sim>
    static void add_bytes(const Sim& /*sim*/, std::size_t& /*total*/) {}

    // These follow a customer's visit, in order.
    template <class Sim>
    static void on_arrival(Sim& /*sim*/, int /*from*/, const Branch& /*taken*/) {}
    // Changes `buffer` to that of the station to which a customer for the service is sent.
    template <class Sim, class Driver>
    static void route(Sim& /*sim*/, int /*service*/, int& /*buffer*/, Driver& /*driver*/) {}
    template <class Sim, class Driver>
    static void on_way(Sim& /*sim*/, int /*service*/, FullCustomer& /*customer*/,
                       Driver& /*driver*/) {}
    // Whether it turns the customer away, however much room there is. If no rule does, the customer
    // passes, and may still find the queue full or be refused its place.
    template <class Sim>
    static bool bars(const Sim& /*sim*/, int /*buffer*/) {
        return false;
    }
    template <class Sim, class Driver>
    static void on_pass(Sim& /*sim*/, int /*buffer*/, Driver& /*driver*/) {}
    template <class Sim>
    static bool refuses(const Sim& /*sim*/, int /*buffer*/) {
        return false;
    }
    // Changes where a customer goes `to` after it has been refused.
    template <class Sim, class Driver>
    static void redirect(Sim& /*sim*/, const Transfer<FullCustomer>& /*refused*/, int& /*to*/,
                         Driver& /*driver*/) {}
    template <class Sim>
    static void on_admit(Sim& /*sim*/, int /*buffer*/, FullCustomer& /*customer*/) {}
    template <class Sim, class Driver>
    static void on_wait(Sim& /*sim*/, int /*buffer*/, FullCustomer& /*customer*/,
                        Driver& /*driver*/) {}
    template <class Sim>
    static void on_end_wait(Sim& /*sim*/, int /*buffer*/, const FullCustomer& /*customer*/) {}
    template <class Sim>
    static void on_begin(Sim& /*sim*/, const FullCustomer& /*customer*/) {}
    // Whether it takes over a customer whose service has ended, until it has the simulator `resume`
    // that customer.
    template <class Sim, class Driver>
    static bool detains(Sim& /*sim*/, int /*buffer*/, const FullCustomer& /*customer*/,
                        bool& /*keeps_server*/, Driver& /*driver*/) {
        return false;
    }
    // Whether a customer who is ready to go on keeps its server. If it has already been routed to
    // the service `to`, then `next` is set to that buffer.
    template <class Sim, class Driver>
    static bool holds(Sim& /*sim*/, int /*buffer*/, int /*to*/, const FullCustomer& /*customer*/,
                      int& /*next*/, Driver& /*driver*/) {
        return false;
    }
    // Whether it gives up a `customer` with that ticket, whom it has had keep a server there.
    template <class Sim, class Driver>
    static bool lets_go(Sim& /*sim*/, int /*buffer*/, std::uint64_t /*ticket*/,
                        FullCustomer& /*customer*/, Driver& /*driver*/) {
        return false;
    }
    template <class Sim>
    static void on_leave(Sim& /*sim*/, int /*buffer*/) {}
    // The customer has left the network, in any way.
    template <class Sim, class Driver>
    static void on_exit(Sim& /*sim*/, const Transfer<FullCustomer>& /*transfer*/,
                        Driver& /*driver*/) {}
    // Whether another customer moves in the same event. If so, it replaces `transfer`.
    template <class Sim, class Driver>
    static bool follow_up(Sim& /*sim*/, Transfer<FullCustomer>& /*transfer*/, Driver& /*driver*/) {
        return false;
    }
    // Nobody else moves at this instant.
    template <class Sim, class Driver>
    static void settle(Sim& /*sim*/, Driver& /*driver*/) {}

    // These say who is served, and how fast.
    template <class Station>
    static bool stops_service(const Station& /*station*/) {
        return false;
    }
    // Whether it picks the `next` buffer to serve, at the station whose buffers begin at `first`.
    template <class Sim>
    static bool picks_next(const Sim& /*sim*/, int /*first*/, int& /*next*/) {
        return false;
    }
    // Whether it frees a server for the buffer, when all are taken.
    template <class Sim>
    static bool frees_server(Sim& /*sim*/, int /*buffer*/) {
        return false;
    }
    template <class Station>
    static void scale_speed(const Station& /*station*/, double& /*speed*/) {}

    // These concern its own clocks. `ring` says whether the slot is one, and gives what then moves.
    template <class Sim, class Driver>
    static bool ring(Sim& /*sim*/, int /*slot*/, Transfer<FullCustomer>& /*transfer*/,
                     Driver& /*driver*/) {
        return false;
    }
    // Brings them up to date after the buffer has changed. `fired` is a slot that has rung, or -1.
    template <class Sim, class Driver>
    static void wind(Sim& /*sim*/, int /*buffer*/, int /*fired*/, Driver& /*driver*/) {}
    // Shows `visit` each that has a random time and belongs to no one customer, and its speed.
    template <class Sim, class Visit>
    static void each_clock(const Sim& /*sim*/, Visit& /*visit*/) {}
    // Shows `visit` each service that now loses customers at a known rate, and that rate.
    template <class Sim, class Visit>
    static void each_loss_rate(const Sim& /*sim*/, Visit& /*visit*/) {}

    // Shows `visit` the name and the value of each count that it keeps at a station. The names are
    // the same in every state. Splitting looks for trouble where a count is large.
    template <class Station, class Visit>
    static void each_count(const Station& /*station*/, Visit& /*visit*/) {}
    // Shows `visit` whatever else bears on the future, beside the clocks' speeds and ages. There
    // are as many numbers in every state, and none is negative.
    template <class Sim, class Visit>
    static void observe(const Sim& /*sim*/, Visit& /*visit*/) {}

    // The same, for what describes the customers and not their environment.
    template <class Sim, class Visit>
    static void observe_customers(const Sim& /*sim*/, Visit& /*visit*/) {}
    // Raises the `share` to that of its own room which the buffer has used up.
    template <class Sim>
    static void raise_fullness(const Sim& /*sim*/, int /*buffer*/, double& /*share*/) {}
    // Adds its *stock* at that queue: a count that starts at 0 and outlasts the customers, such as
    // spent tokens. A run has not forgotten its start or a shock until that is usual too.
    template <class Sim>
    static void add_stock(const Sim& /*sim*/, int /*queue*/, double& /*stock*/) {}
    // Shows `visit` each outside customer that it detains.
    template <class Sim, class Visit>
    static void each_detained(const Sim& /*sim*/, Visit& /*visit*/) {}
    // Whether no outside customer depends on that one.
    template <class Sim>
    static bool is_forgotten(const Sim& /*sim*/, const FullCustomer& /*customer*/) {
        return false;
    }
    // Shows `visit` each reply that an outside customer depends on, as an `Awaited`.
    template <class Sim, class Visit>
    static void each_awaited(const Sim& /*sim*/, Visit& /*visit*/) {}
    // Whether it keeps account of where the outside customers spend their time, in place of their
    // itineraries. The second gives that account as one leaves.
    template <class Sim>
    static bool opens_trails(Sim& /*sim*/) {
        return false;
    }
    template <class Sim>
    static bool gives_trail(const Sim& /*sim*/, const FullCustomer& /*customer*/,
                            std::vector<double>& /*trail*/) {
        return false;
    }

    // Adds its state at a station to the key by which a Markov chain tells its states apart.
    template <class Sim, class Key>
    static void describe(const Sim& /*sim*/, int /*station*/, Key& /*key*/) {}

protected:
    static bool any_set(const std::vector<int>& by_class) {
        return std::any_of(by_class.begin(), by_class.end(), [](int each) { return each >= 0; });
    }
};

}  // namespace rq
