// The general simulator: the events of a network, and the ways of its customers between stations.
// `State` holds what they change, and `Servers` has the rules within a station.
//
// It holds no random numbers and scores nothing. A *driver* supplies each time and each outcome,
// and an estimator steps it from outside, and copies it to branch. A driver has
//
//   double duration(Clock, double time)     the work of an activity that starts at `time`
//   int outcome(Clock)                      the branch that it takes when it ends
//   double tagged_duration(int service, double age)    the same for a tagged customer
//   double tagged_patience(int activity, double age)
//   int tagged_outcome(int activity, double age)
//   int step(int activity, int step)        the step of a timetable whose rate applies in that one
//   int one_of(int count)                   a uniform choice
//   int anyone(int buffer, int first, int count)       the same, among those places of a line
//   void begins(int service, const Who&, double stamp) told whenever a service first begins
//
// The kind of customer says which rules are compiled in. Only a Visitor has classes, patience and
// the rest, so a model without them does not pay for them.
#pragma once

#include <cmath>
#include <cstdint>

#include "simulator/balance.hpp"
#include "simulator/servers.hpp"

namespace rq {

enum class Cause : std::uint8_t { kArrival, kServed, kGaveUp, kTurnedAway };

// A customer on its way, who has not yet been offered to its next queue.
template <class Who>
struct Transfer {
    Cause cause;
    int from;    // the service at which it counted until now, or else an activity that is none
    int to;      // a service, kOutside or kNobody
    int buffer;  // of that service, at the replica that it is sent to
    Who customer;
    int slot = -1;  // of the calendar, where the only time that this event drew has been set
};

template <class Who>
class Simulator : public Servers<Who> {
    using Base = Servers<Who>;

public:
    using Base::kExtended;
    using Base::kIdentified;

    explicit Simulator(const CompiledModel& model) : Base(model) {}

    // Starts the sources' clocks. `known` is a phase that one source is to start in, or -1.
    template <class Driver>
    void start_clocks(Driver& driver, int known = -1) {
        if constexpr (kExtended) {
            batch_left_ = 0;
            freed_ = -1;
            for (std::size_t index = 0; index < model_->timetables.size(); ++index) {
                const double step = law_of(model_->timetables[index].activity).mean(0);
                const double passed = std::floor(this->time() / step);
                enter_step(static_cast<int>(index), passed, (passed + 1) * step - this->time(),
                           driver);
            }
            for (Station& station : stations_) {
                if (station.outage_slot >= 0) {
                    enter({station.rules->up, station.outage_slot, station.rank}, 1, driver);
                }
            }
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
        if constexpr (kExtended) {
            batch_ = {from, taken.to};
            batch_left_ = taken.count - 1;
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
        if constexpr (kExtended) {
            if (activity >= model_->service_count()) {
                return interrupt(activity, slot, driver);
            }
        }
        const int buffer = kExtended ? this->homes_[slot] : activity;
        const Who customer = this->end_service(buffer, slot, driver);
        const int to = destination(this->service_clock(buffer), customer, driver);
        if constexpr (kExtended) {
            return leave_or_block(buffer, slot, to, customer, driver);
        } else {
            this->discharge(buffer);
            this->serve_next(buffer, slot, driver);
            return {
                Cause::kServed, activity, to, to, customer, slot < this->fixed_slots_ ? -1 : slot};
        }
    }

    [[nodiscard]] bool admits(int buffer) const {
        const Buffer& state = buffers_[buffer];
        if constexpr (kExtended) {
            // A place that has just come free is kept for the longest blocked.
            const int kept = state.station == freed_ ? 1 : 0;
            return stations_[state.station].content + kept < state.capacity;
        }
        return state.content < state.capacity;
    }

    // Returns whether the customer was let in.
    template <class Driver>
    [[gnu::always_inline]] bool offer(int buffer, const Who& customer, Driver& driver) {
        if (!admits(buffer)) {
            return false;
        }
        this->admit(buffer, customer, driver);
        return true;
    }

    // Turns a transfer that is done into the next of the same event, if there is one: the spill of
    // a customer who was `refused`, the rest of a batch, or the move of one who was blocked.
    template <class Driver>
    [[gnu::always_inline]] bool follow_up(Transfer<Who>& transfer, bool refused, Driver& driver) {
        if (refused) {
            const int spill = model_->rules_of(transfer.to).spills[transfer.to % model_->classes];
            const int to = spill < 0 ? kOutside : destination({spill}, transfer.customer, driver);
            transfer = {Cause::kTurnedAway, model_->first_arrival, to, place(to, driver),
                        transfer.customer};
        } else if (batch_left_ > 0) {
            --batch_left_;
            transfer = {Cause::kArrival, batch_.from, batch_.to, place(batch_.to, driver),
                        newcomer()};
        } else if (freed_ >= 0) {
            transfer = unblock(driver);
        } else {
            return false;
        }
        return true;
    }

    // Draws anew the time that the latest event began in that slot, if it began one.
    template <class Driver>
    void restart(int slot, Driver& driver) {
        if (slot >= 0 && this->until(slot) < kInfinity) {
            enter({owners_[slot], slot}, slot < sources_ ? this->source_speed(slot) : 1, driver);
        }
    }

    // Ends the time up or down that runs in that slot, at once.
    template <class Driver>
    void end_early(int slot, Driver& driver) {
        interrupt(owners_[slot], slot, driver);
    }

private:
    using Base::buffers_;
    using Base::model_;
    using Base::owners_;
    using Base::sources_;
    using Base::stations_;

    [[nodiscard]] const Branch& branch(int activity, int index) const {
        return this->activities_[activity].branches[index];
    }
    [[nodiscard]] const Law& law_of(int activity) const { return *this->activities_[activity].law; }

    template <class Driver>
    [[gnu::always_inline]] void enter(Clock clock, double speed, Driver& driver) {
        owners_[clock.slot] = clock.activity;
        const double work = driver.duration(clock, this->time());
        this->set_clock(clock.slot, speed == 1 ? work : work / speed);
    }

    template <class Driver>
    [[gnu::always_inline]] int destination(Clock clock, const Who& customer, Driver& driver) {
        const int taken = customer.tagged
                              ? driver.tagged_outcome(clock.activity, this->age(customer))
                              : driver.outcome(clock);
        return branch(clock.activity, taken).to;
    }

    // The buffer that a customer for that service is sent to.
    template <class Driver>
    [[gnu::always_inline]] int place(int service, Driver& driver) {
        if constexpr (kExtended) {
            if (service >= 0 && model_->station_count > static_cast<int>(model_->queues.size())) {
                const int queue = service / model_->classes;
                const QueueRules& rules = model_->queues[queue];
                const int station = rules.replicas == 1
                                        ? rules.first_station
                                        : pick_station(*this, service, this->turns_[queue], driver);
                return (station - queue) * model_->classes + service;
            }
        }
        return service;
    }

    template <class Driver>
    [[gnu::always_inline]] Transfer<Who> leave_or_block(int buffer, int slot, int to,
                                                        const Who& customer, Driver& driver) {
        Buffer& state = buffers_[buffer];
        const bool may_block = model_->blocking && to >= 0 && model_->rules_of(to).blocks;
        int next = may_block ? place(to, driver) : -1;
        if (may_block && !admits(next)) {
            this->blocked_.push_back({buffer, next, customer});
            ++state.blocked;
            ++stations_[state.station].blocked;
            this->serve_next(buffer, slot, driver);
            return {Cause::kArrival, model_->first_arrival, kNobody, kNobody, {}};
        }
        this->discharge(buffer);
        note_free_place(buffer);
        this->serve_next(buffer, slot, driver);
        return {Cause::kServed, state.service, to, may_block ? next : place(to, driver), customer};
    }

    [[nodiscard]] auto longest_blocked_by(int station) const {
        return std::find_if(
            this->blocked_.begin(), this->blocked_.end(),
            [&](const Blocked<Who>& each) { return buffers_[each.to].station == station; });
    }

    [[gnu::always_inline]] void note_free_place(int buffer) {
        const int station = buffers_[buffer].station;
        const bool awaited =
            !this->blocked_.empty() && longest_blocked_by(station) != this->blocked_.end();
        freed_ = awaited ? station : -1;
    }

    template <class Driver>
    Transfer<Who> unblock(Driver& driver) {
        const auto longest = longest_blocked_by(freed_);
        const Blocked<Who> moving = *longest;
        this->blocked_.erase(longest);
        Buffer& state = buffers_[moving.from];
        --state.blocked;
        --stations_[state.station].blocked;
        this->discharge(moving.from);
        note_free_place(moving.from);
        this->serve_next(moving.from, -1, driver);
        return {Cause::kServed, state.service, this->service_of(moving.to), moving.to,
                moving.customer};
    }

    // The end of a patience, of a time up or down, or of a step.
    template <class Driver>
    Transfer<Who> interrupt(int activity, int slot, Driver& driver) {
        const int home = this->homes_[slot];
        const Role role = this->activities_[activity].role;
        if (role == Role::kPatience) {
            // The outcome is drawn first, as it closes the driver's account of the clock.
            const bool own = slot == buffers_[home].deadline_slot;
            int to = own ? kOutside : destination(this->patience_clock(home), {}, driver);
            const Who customer = this->give_up(home, slot, driver);
            to = own ? destination(this->patience_clock(home), customer, driver) : to;
            note_free_place(home);
            return {Cause::kGaveUp, buffers_[home].service, to, place(to, driver), customer};
        }
        if (role == Role::kStep) {
            driver.outcome(Clock{activity});
            enter_step(home, this->steps_[home] + 1, law_of(activity).mean(0), driver);
        } else {
            Station& station = stations_[buffers_[home].station];
            const int taken = driver.outcome(Clock{activity, slot, station.rank});
            enter({branch(activity, taken).next, slot, station.rank}, 1, driver);
            station.up = role == Role::kDown;
            this->serve_next(home, -1, driver);
        }
        return {Cause::kArrival, activity, kNobody, kNobody, {}};
    }

    // `number` counts the steps of all periods.
    template <class Driver>
    void enter_step(int index, double number, double length, Driver& driver) {
        const Timetable& timetable = model_->timetables[index];
        const auto step =
            static_cast<int>(std::fmod(number, static_cast<double>(timetable.speeds.size())));
        const double speed =
            std::max(timetable.speeds[driver.step(timetable.activity, step)], kStalled);
        double& before = this->source_speeds_[timetable.source];
        this->set_clock(timetable.source, this->until(timetable.source) * (before / speed));
        before = speed;
        this->steps_[index] = step;
        this->set_clock(sources_ + index, std::max(length, 0.0));
    }

    struct {
        int from = 0;
        int to = 0;
    } batch_;
    int batch_left_ = 0;
    int freed_ = -1;  // a station with a free place that somebody is blocked for
};

}  // namespace rq
