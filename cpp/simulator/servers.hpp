// What happens within a station: a customer is let in, waits, is served at some speed, and leaves.
// Those who wait are served in the order of their arrival, unless a rule picks another.
#pragma once

#include <utility>

#include "simulator/state.hpp"

namespace rq {

template <class Who>
class Servers : public State<Who> {
    using Base = State<Who>;

public:
    using Base::kHasRules;
    using Base::kIdentified;
    using Base::stamp;

    // Gives the free servers to those who wait. `fired` is the slot whose time has ended, or -1.
    template <class Driver>
    [[gnu::always_inline]] void serve_next(int buffer, int fired, Driver& driver) {
        if constexpr (kHasRules) {
            for (int next = 0; may_serve_more(buffer) && (next = first_in_line(buffer)) >= 0 &&
                               has_server_for(next);) {
                serve_first(next, driver);
            }
            set_speed(buffer, fired, driver);
        } else {
            // A slot that is taken again at once need not be stopped first.
            const Buffer& state = buffers_[buffer];
            const int timed = state.timed;
            if (state.content > state.busy()) {
                serve_first(buffer, driver);
            }
            if (fired >= this->fixed_slots_ && state.timed == timed) {
                calendar_.set(fired, kInfinity);
            }
            set_speed(buffer, fired, driver);
        }
    }

    // Gives a free server to as many who wait as there are `factors`, and shows each to `join` with
    // the ticket of their carrier. The service is that of the first. Returns whether it has begun.
    template <class Join, class Driver>
    bool serve_group(int buffer, const std::vector<double>& factors, Join join, Driver& driver) {
        const int home = first_in_line(buffer);
        if (home < 0 || !has_server_for(home)) {
            return false;
        }
        Who carrier = lines_[home].at(0);
        std::size_t count = 0;
        for (int next = home; next >= 0 && count < factors.size(); next = first_in_line(buffer)) {
            Who member = lines_[next].take(0);
            ride(next, 1);
            rules().each(RQ_HOOK(on_end_wait(*this, next, member)));
            member.begun = true;
            announce(next, member, driver);
            join(carrier.ticket, next, member);
            ++count;
        }
        ride(home, -1);
        ++this->station_of(home).serving;
        carrier.origin = Who::kCarrier;
        carrier.tagged = false;
        carrier.factor *= static_cast<float>(factors[count - 1]);
        const int slot = this->take_slot(home);
        served_[slot] = carrier;
        this->set_clock(slot, drawn_work(home, slot, carrier, driver) / this->speed_of(home));
        set_speed(home, -1, driver);
        return true;
    }

    template <class Driver>
    [[gnu::noinline]] void resize_queue(const QueueRules& queue, Driver& driver) {
        for (int index = queue.first_station; index < queue.first_station + queue.stations;
             ++index) {
            this->resize(index);
            serve_next(index * model_->classes, -1, driver);
        }
    }

    [[gnu::always_inline]] void hold(int buffer, int more) {
        buffers_[buffer].held += more;
        this->station_of(buffer).held += more;
    }
    void ride(int buffer, int more) {
        buffers_[buffer].riding += more;
        this->station_of(buffer).riding += more;
    }

    // Takes out the customer who waits at that place in its line.
    template <class Driver>
    Who withdraw(int buffer, int place, int fired, Driver& driver) {
        const Who customer = lines_[buffer].remove(place);
        rules().each(RQ_HOOK(on_end_wait(*this, buffer, customer)));
        discharge(buffer);
        set_speed(buffer, fired, driver);
        return customer;
    }

    // Lets go of a customer who has kept its server after its service.
    template <class Driver>
    void release(int buffer, Driver& driver) {
        hold(buffer, -1);
        discharge(buffer);
        serve_next(buffer, -1, driver);
    }

    // Takes out the customer with that ticket, whether it waits, is served or keeps a server.
    template <class Driver>
    [[gnu::noinline]] Transfer<Who> expel(int buffer, std::uint64_t ticket, Driver& driver) {
        Buffer& state = buffers_[buffer];
        Line<Who>& line = lines_[buffer];
        const auto is_wanted = [&](const Who& who) {
            return (ticket == kAnyTicket || who.ticket == ticket) && !who.is_carrier();
        };
        const int begun = state.shared.members + state.preempted;
        Transfer<Who> found{Cause::kExpelled, state.service, kOutside, kOutside, {}};
        int place = ticket == kAnyTicket ? line.size() - 1 : line.place_of(ticket, begun);
        if (place >= begun) {
            found.customer = withdraw(buffer, place, -1, driver);
            return found;
        }
        for (place = begun - 1; place >= 0 && !is_wanted(line.at(place));) {
            --place;
        }
        int slot = -1;
        this->each_slot_taken(buffer,
                              [&](int own) { slot = is_wanted(served_[own]) ? own : slot; });
        if (place >= state.shared.members) {
            --state.preempted;
            found.customer = line.remove(place);
        } else if (place >= 0) {
            --state.shared.members;
            --stations_[state.station].serving;
            found.customer = line.take(place);
        } else if (slot >= 0) {
            --stations_[state.station].serving;
            found.customer = served_[slot];
            stop_timer(buffer, slot - state.first_slot, driver);
        } else {
            rules().any(RQ_HOOK(lets_go(*this, buffer, ticket, found.customer, driver)));
            hold(buffer, -1);
        }
        discharge(buffer);
        serve_next(buffer, -1, driver);
        return found;
    }

    // Starts a timer of that group, which lasts `factor` times a draw of its law. It returns the
    // timer's place in the group, unless they share a clock.
    template <class Driver>
    int start_timer(int group, int handle, double factor, Driver& driver) {
        Buffer& state = buffers_[group];
        if (state.shares_clock) {
            ++state.shared.members;
            wind_shared(group, 1, -1, driver);
            return -1;
        }
        const int slot = this->take_slot(group);
        const double work = driver.duration(Clock{state.service}, this->time());
        served_[slot].handle = handle;
        served_[slot].factor = static_cast<float>(std::clamp(factor, 1e-30, 1e30));
        this->drawn(slot) = {work};
        this->set_clock(slot, work * served_[slot].factor);
        return slot - state.first_slot;
    }
    // Stops one before it rings.
    template <class Driver>
    void stop_timer(int group, int place, Driver& driver) {
        Clock clock = this->service_clock(group);
        clock.slot = buffers_[group].first_slot + place;
        driver.cuts_short(clock, this->speed_of(group) / served_[clock.slot].factor);
        this->give_back_slot(group, clock.slot);
        calendar_.set(clock.slot, kInfinity);
    }
    // Ends one that rings, and returns its handle.
    template <class Driver>
    int end_timer(int slot, Driver& driver) {
        const int group = this->home(slot);
        if (buffers_[group].shares_clock) {
            --buffers_[group].shared.members;
            wind_shared(group, 1, slot, driver);
            return -1;
        }
        this->give_back_slot(group, slot);
        calendar_.set(slot, kInfinity);
        return served_[slot].handle;
    }

    void postpone_services(int buffer, double delay) {
        const Buffer& state = buffers_[buffer];
        for (int slot = state.first_slot; slot < state.first_slot + state.slots; ++slot) {
            this->set_clock(slot, this->until(slot) + delay);
        }
        if (state.shares_clock) {
            this->set_clock(state.shared.slot, this->until(state.shared.slot) + delay);
        }
    }

protected:
    using Base::Base;
    using Base::buffers_;
    using Base::calendar_;
    using Base::lines_;
    using Base::model_;
    using Base::rules;
    using Base::served_;
    using Base::stations_;

    template <class Driver>
    [[gnu::always_inline]] void admit(int buffer, Who customer, Driver& driver) {
        Buffer& state = buffers_[buffer];
        if constexpr (kIdentified) {
            customer.entered = stamp();
        }
        ++this->population_;
        ++state.content;
        bool served = state.content <= state.servers;
        if constexpr (kHasRules) {
            ++stations_[state.station].content;
            register_visit(buffer, customer);
            served = has_server_for(buffer);
        }
        if (!served) {
            if constexpr (kHasRules) {
                rules().each(RQ_HOOK(on_wait(*this, buffer, customer, driver)));
            }
            lines_[buffer].join(customer);
            return;
        }
        if (state.shares_clock && !customer.tagged) {
            lines_[buffer].join(customer);
            serve_on_shared_clock(buffer, driver);
        } else {
            serve_in_slot(buffer, customer, driver);
        }
        set_speed(buffer, -1, driver);
    }

    // Takes the customer whose service has ended off its clock. It still counts at the station.
    template <class Driver>
    [[gnu::always_inline]] Who end_service(int buffer, int slot, Driver& driver) {
        Buffer& state = buffers_[buffer];
        if constexpr (kHasRules) {
            --stations_[state.station].serving;
        }
        if (slot < this->fixed_slots_) {
            // Any of those on the shared clock may be the one.
            const int members = state.shared.members--;
            return lines_[buffer].take(
                kIdentified && members > 1 ? driver.anyone(buffer, 0, members) : 0);
        }
        this->give_back_slot(buffer, slot);
        if constexpr (kHasRules) {
            calendar_.set(slot, kInfinity);
        }
        if constexpr (kIdentified) {
            return served_[slot];
        }
        return {};
    }

    [[gnu::always_inline]] void discharge(int buffer) {
        --buffers_[buffer].content;
        --this->population_;
        if constexpr (kHasRules) {
            --this->station_of(buffer).content;
            rules().each(RQ_HOOK(on_leave(*this, buffer)));
        }
    }

private:
    [[gnu::always_inline]] void register_visit(int buffer, Who& customer) {
        customer.factor = 1;
        customer.service = static_cast<std::int16_t>(buffers_[buffer].service);
        customer.ticket = ++tickets_;
        customer.deadline = kInfinity;
        customer.begun = false;
        rules().each(RQ_HOOK(on_admit(*this, buffer, customer)));
    }

    // The buffer of the station's next customer, or -1 if nobody waits.
    [[nodiscard, gnu::always_inline]] int first_in_line(int buffer) const {
        const Station& station = this->station_of(buffer);
        const int first = this->first_beside(buffer);
        int found = -1;
        if (station.content == station.serving + station.held + station.riding ||
            rules().any(RQ_HOOK(picks_next(*this, first, found)))) {
            return found;
        }
        const auto ticket = [&](int index) {
            return lines_[index].at(buffers_[index].shared.members).ticket;
        };
        for (int index = first; index < first + model_->classes; ++index) {
            if (buffers_[index].waiting() > 0 && (found < 0 || ticket(index) < ticket(found))) {
                found = index;
            }
        }
        return found;
    }

    // No rule takes a server away from a steady service.
    [[nodiscard, gnu::always_inline]] bool may_serve_more(int buffer) const {
        const Station& station = this->station_of(buffer);
        return station.has_free_server() || !station.rules->steady;
    }

    [[gnu::always_inline]] bool has_server_for(int buffer) {
        const Station& station = this->station_of(buffer);
        return !rules().any(RQ_HOOK(stops_service(station))) &&
               (station.has_free_server() || rules().any(RQ_HOOK(frees_server(*this, buffer))));
    }

    template <class Driver>
    [[gnu::always_inline]] void serve_first(int buffer, Driver& driver) {
        Buffer& state = buffers_[buffer];
        Line<Who>& line = lines_[buffer];
        const Who customer = line.at(state.shared.members);
        if (state.shares_clock && !customer.tagged) {
            serve_on_shared_clock(buffer, driver);
        } else {
            serve_in_slot(buffer, line.take(state.shared.members), driver);
        }
        if constexpr (kHasRules) {
            if (customer.begun) {
                --state.preempted;
            } else {
                rules().each(RQ_HOOK(on_end_wait(*this, buffer, customer)));
            }
        }
    }

    // Returns false if the service only resumes.
    template <class Driver>
    [[gnu::always_inline]] bool begin(int buffer, Who& customer, Driver& driver) {
        if constexpr (kHasRules) {
            ++stations_[buffers_[buffer].station].serving;
            if (std::exchange(customer.begun, true)) {
                return false;
            }
        }
        announce(buffer, customer, driver);
        return true;
    }

    template <class Driver>
    [[gnu::always_inline]] void announce(int buffer, const Who& customer, Driver& driver) {
        if constexpr (kHasRules) {
            rules().each(RQ_HOOK(on_begin(*this, customer)));
        }
        driver.begins(this->service_of(buffer), customer, stamp());
    }

    template <class Driver>
    [[gnu::always_inline]] double drawn_work(int buffer, int slot, const Who& customer,
                                             Driver& driver) {
        const double work =
            driver.duration(CustomerClock(this->service_clock(buffer), customer), this->time());
        this->drawn(slot) = {work};
        if constexpr (kHasRules) {
            return work * customer.factor;
        }
        return work;
    }

    template <class Driver>
    [[gnu::always_inline]] void serve_on_shared_clock(int buffer, Driver& driver) {
        auto&& customer = lines_[buffer].at(buffers_[buffer].shared.members++);
        begin(buffer, customer, driver);
    }

    template <class Driver>
    [[gnu::always_inline]] void serve_in_slot(int buffer, const Who& coming, Driver& driver) {
        const int slot = this->take_slot(buffer);
        Who nobody;
        Who& customer = kIdentified ? served_[slot] = coming : nobody;
        double work = 0;
        if (begin(buffer, customer, driver)) {
            work = drawn_work(buffer, slot, customer, driver);
        } else if constexpr (kHasRules) {
            this->drawn(slot) = {customer.length, Drawn::kResumed};
            work = customer.work;
        }
        this->set_clock(slot, work / this->speed_of(buffer));
    }

    // Brings the clocks of the buffer's station up to date with who is served and who waits.
    template <class Driver>
    [[gnu::always_inline]] void set_speed(int buffer, int fired, Driver& driver) {
        if constexpr (kHasRules) {
            Station& station = stations_[buffers_[buffer].station];
            if (!station.winds) {
                return;
            }
            const double before = station.speed;
            if (!station.rules->steady) {
                double speed = 1;
                rules().each(RQ_HOOK(scale_speed(station, speed)));
                station.speed = std::max(speed, kStalled);
            }
            const int first = this->first_beside(buffer);
            for (int index = first; index < first + model_->classes; ++index) {
                Buffer& state = buffers_[index];
                if (station.speed != before && state.timed > 0) {
                    calendar_.stretch(state.first_slot, state.slots, this->now_,
                                      before / station.speed);
                }
                wind_shared(index, station.speed, fired, driver);
                rules().each(RQ_HOOK(wind(*this, index, fired, driver)));
            }
        } else {
            wind_shared(buffer, 1, fired, driver);
        }
    }

    template <class Driver>
    [[gnu::always_inline]] void wind_shared(int buffer, double speed, int fired, Driver& driver) {
        Buffer& state = buffers_[buffer];
        if (state.shares_clock) {
            this->wind(state.shared, this->service_clock(buffer), speed, fired == state.shared.slot,
                       driver);
        }
    }

    std::uint64_t tickets_ = 0;
};

}  // namespace rq
