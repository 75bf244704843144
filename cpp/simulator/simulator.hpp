// The general simulator: the events of a network, and the ways of its customers between stations.
// `State` holds what they change, `Servers` has what happens within a station, and the hooks of
// cpp/rules add the rest.
//
// It holds no random numbers and scores nothing. A *driver* supplies each time and each outcome,
// and an estimator steps it from outside, and copies it to branch. A driver has
//
//   double duration(Clock, double time)     the work of an activity that starts at `time`
//   int outcome(Clock)                      the branch that it takes when it ends
//   int step(int activity, int step)        the step of a timetable whose rate applies in that one
//   int one_of(int count)                   a uniform choice
//   int anyone(int buffer, int first, int count)       the same, among those places of a line
//   void begins(int service, const Who&, double stamp) told whenever a service first begins
//   void cuts_short(Clock, double speed)    told of a running time that will never end
//   void count(int counter, double amount)  told what a rule adds to one of its sums
//
// The kind of customer says whether classes and rules are compiled in. Only a FullCustomer has
// them.
#pragma once

#include "simulator/servers.hpp"

namespace rq {

template <class Who>
class Simulator : public Servers<Who> {
    using Base = Servers<Who>;

public:
    using Base::kHasRules;
    using Base::kIdentified;

    explicit Simulator(const CompiledModel& model) : Base(model) {}

    // Starts the sources' clocks. `known` is a phase that one source is to start in, or -1.
    template <class Driver>
    void start_clocks(Driver& driver, int known = -1) {
        if constexpr (kHasRules) {
            rules().each(RQ_HOOK(start(*this, driver)));
        }
        for (int source = 0; source < sources_; ++source) {
            const int choice = model_->first_phases[source];
            const bool given = known >= 0 && model_->activities[known].source == source;
            const int phase = given ? known : branch(choice, driver.outcome(Clock{choice})).next;
            enter({phase, source}, this->source_speed(source), driver);
        }
    }

    [[nodiscard]] Who newcomer() const {
        Who customer{};
        if constexpr (kIdentified) {
            customer.born = this->stamp();
        }
        return customer;
    }

    // The first customer that a branch brings from outside. `follow_up` gives the others.
    template <class Driver>
    [[gnu::always_inline]] Transfer<Who> arrival(int from, const Branch& taken, Driver& driver) {
        if constexpr (kHasRules) {
            rules().each(RQ_HOOK(on_arrival(*this, from, taken)));
        }
        return {Cause::kArrival, from, taken.to, place(taken.to, driver), newcomer()};
    }

    // Moves on to the next event, and ends the activity that is due.
    template <class Driver>
    [[gnu::always_inline]] Transfer<Who> fire(Driver& driver) {
        const int slot = this->advance_time();
        const int activity = owners_[slot];
        if (slot < sources_) {
            const Branch& taken = branch(activity, driver.outcome(Clock{activity, slot}));
            enter({taken.next, slot}, this->source_speed(slot), driver);
            Transfer<Who> transfer = arrival(activity, taken, driver);
            transfer.slot = slot;
            return transfer;
        }
        if constexpr (kHasRules) {
            if (activity >= model_->service_count()) {
                return ring(slot, driver);
            }
        }
        const int buffer = kHasRules ? this->homes_[slot] : activity;
        const Who customer = this->end_service(buffer, slot, driver);
        if constexpr (kHasRules) {
            if (bool keeps = false;
                rules().any(RQ_HOOK(detains(*this, buffer, customer, keeps, driver)))) {
                return set_aside(buffer, slot, customer, keeps, driver);
            }
        }
        const int to = destination(this->service_clock(buffer), customer, driver);
        if constexpr (kHasRules) {
            return finish(buffer, slot, to, customer, driver);
        } else {
            this->discharge(buffer);
            this->serve_next(buffer, slot, driver);
            return {
                Cause::kServed, activity, to, to, customer, slot < this->fixed_slots_ ? -1 : slot};
        }
    }

    // Lets a customer whom a rule has detained go on by its routes, if the `cause` is its service.
    // Otherwise it leaves the network.
    template <class Driver>
    Transfer<Who> resume(int buffer, const Who& customer, bool kept_server, Cause cause,
                         Driver& driver) {
        const int to = cause == Cause::kServed
                           ? destination(this->service_clock(buffer), customer, driver)
                           : kOutside;
        if (!kept_server) {
            --this->away_;
            return {cause, model_->first_arrival, to, place(to, driver), customer};
        }
        this->hold(buffer, -1);
        Transfer<Who> transfer = finish(buffer, -1, to, customer, driver);
        transfer.cause = to == kOutside ? cause : transfer.cause;
        return transfer;
    }

    // Call this for each transfer, before asking anything about its customer's next queue.
    template <class Driver>
    [[gnu::always_inline]] void send_off(Transfer<Who>& transfer, Driver& driver) {
        if constexpr (kHasRules) {
            if (transfer.to >= 0) {
                rules().each(RQ_HOOK(on_way(*this, transfer.to, transfer.customer, driver)));
            }
        }
    }
    // Call this at the end of each event, and of a start.
    template <class Driver>
    [[gnu::always_inline]] void settle(Driver& driver) {
        if constexpr (kHasRules) {
            rules().each(RQ_HOOK(settle(*this, driver)));
        }
    }

    [[nodiscard]] bool bars(int buffer) const {
        if constexpr (kHasRules) {
            return rules().any(RQ_HOOK(bars(*this, buffer)));
        }
        return false;
    }
    [[nodiscard]] bool admits(int buffer) const { return !bars(buffer) && has_room(buffer); }

    // Returns whether the customer was let in.
    template <class Driver>
    [[gnu::always_inline]] bool offer(int buffer, const Who& customer, Driver& driver) {
        if constexpr (kHasRules) {
            if (bars(buffer)) {
                return false;
            }
            rules().each(RQ_HOOK(on_pass(*this, buffer, driver)));
        }
        return put(buffer, customer, driver);
    }

    // The same, for a customer whom no rule can bar, such as one who is there from the start.
    template <class Driver>
    [[gnu::always_inline]] bool put(int buffer, const Who& customer, Driver& driver) {
        if (!has_room(buffer)) {
            return false;
        }
        this->admit(buffer, customer, driver);
        return true;
    }

    // Turns a transfer that is done into the next of the same event, if there is one: that of the
    // customer itself if it was `refused`, or else one that a rule sets off.
    template <class Driver>
    [[gnu::always_inline]] bool follow_up(Transfer<Who>& transfer, bool refused, Driver& driver) {
        if (!refused) {
            if (transfer.to == kOutside) {
                rules().each(RQ_HOOK(on_exit(*this, transfer, driver)));
            }
            return rules().any(RQ_HOOK(follow_up(*this, transfer, driver)));
        }
        int to = kOutside;
        transfer.customer.service = static_cast<std::int16_t>(transfer.to);
        rules().each(RQ_HOOK(redirect(*this, transfer, to, driver)));
        transfer = {Cause::kTurnedAway, model_->first_arrival, to, place(to, driver),
                    transfer.customer};
        return true;
    }

    template <class Driver>
    void surge(int source, double factor, Driver& driver) {
        this->set_surge(source, factor);
        rules().each(RQ_HOOK(on_surge(*this, source, factor, driver)));
    }

    // Draws anew the time that the latest event began in that slot, if it began one.
    template <class Driver>
    void restart(int slot, Driver& driver) {
        if (slot >= 0 && this->until(slot) < kInfinity) {
            enter({owners_[slot], slot}, slot < sources_ ? this->source_speed(slot) : 1, driver);
        }
    }

    // Starts that activity in its slot.
    template <class Driver>
    [[gnu::always_inline]] void enter(Clock clock, double speed, Driver& driver) {
        owners_[clock.slot] = clock.activity;
        const double work = driver.duration(clock, this->time());
        this->drawn(clock.slot) = {work};
        this->set_clock(clock.slot, speed == 1 ? work : work / speed);
    }

    // Where the outcome of that activity sends the customer.
    template <class Driver>
    [[gnu::always_inline]] int destination(Clock clock, const Who& customer, Driver& driver) {
        return branch(clock.activity, driver.outcome(CustomerClock(clock, customer))).to;
    }

    // The buffer that a customer for that service is sent to.
    template <class Driver>
    [[gnu::always_inline]] int place(int service, Driver& driver) {
        int buffer = service;
        if constexpr (kHasRules) {
            if (service >= 0) {
                rules().each(RQ_HOOK(route(*this, service, buffer, driver)));
            }
        }
        return buffer;
    }

private:
    using Base::buffers_;
    using Base::model_;
    using Base::owners_;
    using Base::rules;
    using Base::sources_;
    using Base::stations_;

    [[nodiscard]] bool has_room(int buffer) const {
        const Buffer& state = buffers_[buffer];
        if constexpr (kHasRules) {
            return stations_[state.station].content < state.capacity &&
                   !rules().any(RQ_HOOK(refuses(*this, buffer)));
        }
        return state.content < state.capacity;
    }

    [[nodiscard]] const Branch& branch(int activity, int index) const {
        return this->activities_[activity].branches[index];
    }

    template <class Driver>
    [[gnu::always_inline]] Transfer<Who> finish(int buffer, int slot, int to, const Who& customer,
                                                Driver& driver) {
        Buffer& state = buffers_[buffer];
        int next = -1;
        const bool held = rules().any(RQ_HOOK(holds(*this, buffer, to, customer, next, driver)));
        held ? this->hold(buffer, 1) : this->discharge(buffer);
        this->serve_next(buffer, slot, driver);
        if (held) {
            return {Cause::kArrival, model_->first_arrival, kNobody, kNobody, {}};
        }
        return {Cause::kServed, state.service, to, next >= 0 ? next : place(to, driver), customer};
    }

    template <class Driver>
    [[gnu::noinline]] Transfer<Who> set_aside(int buffer, int slot, const Who& customer,
                                              bool keeps_server, Driver& driver) {
        keeps_server ? this->hold(buffer, 1) : this->discharge(buffer);
        this->away_ += keeps_server ? 0 : 1;
        this->serve_next(buffer, slot, driver);
        if (keeps_server) {
            return {Cause::kArrival, model_->first_arrival, kNobody, kNobody, {}};
        }
        return {Cause::kServed, buffers_[buffer].service, kNobody, kNobody, customer};
    }

    // Ends an activity of a rule's own.
    template <class Driver>
    Transfer<Who> ring(int slot, Driver& driver) {
        Transfer<Who> transfer{Cause::kArrival, owners_[slot], kNobody, kNobody, {}};
        rules().any(RQ_HOOK(ring(*this, slot, transfer, driver)));
        return transfer;
    }
};

}  // namespace rq
