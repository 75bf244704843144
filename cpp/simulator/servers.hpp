// The rules within a station: who is served, how fast, and who gives up.
//
// `admit` lets a customer in, `serve_next` picks who is served, `preempt` takes a server away,
// `set_speed` says how fast the work goes, and `give_up` ends a wait.
#pragma once

#include <utility>

#include "simulator/state.hpp"

namespace rq {

template <class Who>
class Servers : public State<Who> {
    using Base = State<Who>;

public:
    using Base::kExtended;
    using Base::kIdentified;
    using Base::stamp;

    // Gives a customer who waits at that place in its line so much more patience.
    void set_patience(int buffer, int place, double patience) {
        lines_[buffer].at(place).deadline = stamp() + patience;
        watch_deadlines(buffer);
    }

protected:
    using Base::activities_;
    using Base::Base;
    using Base::buffers_;
    using Base::calendar_;
    using Base::lines_;
    using Base::model_;
    using Base::served_;
    using Base::stations_;

    [[nodiscard]] double age(const Who& customer) const {
        if constexpr (kIdentified) {
            return stamp() - customer.born;
        }
        return 0;
    }

    template <class Driver>
    [[gnu::always_inline]] void admit(int buffer, Who customer, Driver& driver) {
        Buffer& state = buffers_[buffer];
        if constexpr (kIdentified) {
            customer.entered = stamp();
        }
        ++this->population_;
        ++state.content;
        bool served = state.content <= state.servers;
        if constexpr (kExtended) {
            ++stations_[state.station].content;
            register_visit(buffer, customer);
            served = has_server_for(buffer);
        }
        if (!served) {
            wait(buffer, customer, driver);
        } else if (state.pools && !customer.tagged) {
            lines_[buffer].join(customer);
            serve_in_pool(buffer, driver);
        } else {
            serve_in_slot(buffer, customer, driver);
        }
        if (served || (kExtended && state.patience >= 0)) {
            set_speed(buffer, -1, driver);
        }
    }

    // Takes the customer whose service has ended off its clock. It still counts at the station.
    template <class Driver>
    [[gnu::always_inline]] Who end_service(int buffer, int slot, Driver& driver) {
        Buffer& state = buffers_[buffer];
        if constexpr (kExtended) {
            --stations_[state.station].serving;
        }
        if (slot < this->fixed_slots_) {
            // Any of those on the shared clock may be the one.
            const int members = state.pool.members--;
            return lines_[buffer].take(
                kIdentified && members > 1 ? driver.anyone(buffer, 0, members) : 0);
        }
        this->give_back_slot(buffer, slot);
        if constexpr (kExtended) {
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
        if constexpr (kExtended) {
            --stations_[buffers_[buffer].station].content;
        }
    }

    // Gives the free servers to those who wait. `fired` is the slot whose time has ended, or -1.
    template <class Driver>
    [[gnu::always_inline]] void serve_next(int buffer, int fired, Driver& driver) {
        if constexpr (kExtended) {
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

    // Takes out the customer whose patience has run out.
    template <class Driver>
    Who give_up(int buffer, int slot, Driver& driver) {
        Buffer& state = buffers_[buffer];
        Line<Who>& line = lines_[buffer];
        int place = state.pool.members + state.preempted;
        if (slot == state.deadline_slot) {
            place = earliest_deadline(buffer);
        } else if (state.impatience.members > 1) {
            place += driver.anyone(buffer, place, state.impatience.members);
        }
        // A tagged customer is not on the shared clock, and so it stands for the last in line.
        place = slot != state.deadline_slot && line.at(place).tagged ? line.size() - 1 : place;
        const Who customer = line.remove(place);
        end_wait(buffer, customer);
        discharge(buffer);
        set_speed(buffer, slot, driver);
        return customer;
    }

private:
    [[nodiscard]] int first_buffer(int buffer) const {
        return buffers_[buffer].station * model_->classes;
    }

    [[gnu::always_inline]] void register_visit(int buffer, Who& customer) {
        const Buffer& state = buffers_[buffer];
        const int timetable =
            stations_[state.station].rules->timetables[buffer - first_buffer(buffer)];
        customer.factor = 1;
        if (timetable >= 0) {
            customer.factor =
                static_cast<float>(model_->timetables[timetable].factors[this->steps_[timetable]]);
        }
        customer.service = state.service;
        customer.ticket = tickets_++;
        customer.deadline = kInfinity;
        customer.admitted = true;
        customer.begun = false;
    }

    // The buffer of the station's next customer, or -1 if nobody waits.
    [[nodiscard, gnu::always_inline]] int first_in_line(int buffer) const {
        const Station& station = stations_[buffers_[buffer].station];
        if (station.content == station.serving + station.blocked) {
            return -1;
        }
        const auto ticket = [&](int index) {
            return lines_[index].at(buffers_[index].pool.members).ticket;
        };
        int found = -1;
        const int first = first_buffer(buffer);
        for (int index = first; index < first + model_->classes; ++index) {
            if (buffers_[index].waiting() > 0 && (found < 0 || ticket(index) < ticket(found))) {
                found = index;
                if (station.rules->discipline != Discipline::kFcfs) {
                    break;
                }
            }
        }
        return found;
    }

    [[nodiscard, gnu::always_inline]] bool may_serve_more(int buffer) const {
        const Station& station = stations_[buffers_[buffer].station];
        return station.serving + station.blocked < station.servers ||
               station.rules->discipline == Discipline::kPreemptive;
    }

    // Whether a server is free for the buffer. It may preempt another customer to free one.
    [[gnu::always_inline]] bool has_server_for(int buffer) {
        const Station& station = stations_[buffers_[buffer].station];
        if (!station.up || station.serving + station.blocked < station.servers) {
            return station.up;
        }
        if (station.rules->discipline == Discipline::kPreemptive) {
            for (int lower = first_buffer(buffer) + model_->classes - 1; lower > buffer; --lower) {
                if (buffers_[lower].busy() > 0) {
                    preempt(lower);
                    return true;
                }
            }
        }
        return false;
    }

    // Preempts the buffer's customer in service who arrived last. That customer goes back to the
    // head of its line.
    void preempt(int buffer) {
        Buffer& state = buffers_[buffer];
        Line<Who>& line = lines_[buffer];
        Who* last = nullptr;
        for (int place = 0; place < state.pool.members; ++place) {
            last = !last || line.at(place).ticket > last->ticket ? &line.at(place) : last;
        }
        int its_slot = -1;
        for (int slot = state.first_slot; slot < state.first_slot + state.slots; ++slot) {
            if (this->until(slot) < kInfinity && (!last || served_[slot].ticket > last->ticket)) {
                last = &served_[slot];
                its_slot = slot;
            }
        }
        ++state.preempted;
        --stations_[state.station].serving;
        if (last == nullptr) {
            __builtin_unreachable();
        }
        if (its_slot < 0) {
            std::swap(*last, line.at(--state.pool.members));
            return;
        }
        last->work = this->until(its_slot) * this->speed_of(buffer);
        line.insert(state.pool.members, *last);
        this->give_back_slot(buffer, its_slot);
        calendar_.set(its_slot, kInfinity);
    }

    template <class Driver>
    [[gnu::always_inline]] void wait(int buffer, Who customer, Driver& driver) {
        if constexpr (kExtended) {
            Buffer& state = buffers_[buffer];
            if (shares_patience(buffer, customer)) {
                ++state.impatience.members;
                ++this->impatient_[state.service];
            } else if (state.patience >= 0) {
                const double patience =
                    customer.tagged ? driver.tagged_patience(state.patience, age(customer))
                                    : driver.duration(this->patience_clock(buffer), this->time());
                customer.deadline = stamp() + patience;
                if (patience < this->until(state.deadline_slot)) {
                    this->set_clock(state.deadline_slot, patience);
                }
            }
        }
        lines_[buffer].join(customer);
    }

    [[nodiscard]] bool shares_patience(int buffer, const Who& customer) const {
        const int patience = buffers_[buffer].patience;
        return patience >= 0 && activities_[patience].memoryless && !customer.tagged;
    }

    // The customer is no longer among those of the line who wait for a first service.
    [[gnu::always_inline]] void end_wait(int buffer, const Who& customer) {
        Buffer& state = buffers_[buffer];
        if (shares_patience(buffer, customer)) {
            --state.impatience.members;
            --this->impatient_[state.service];
        } else if (state.patience >= 0 &&
                   customer.deadline - stamp() <= this->until(state.deadline_slot) +
                                                      1e-12 * stamp() + 1e-12 * customer.deadline) {
            watch_deadlines(buffer);
        }
    }

    // Returns the place in the line of the customer with the earliest deadline, or the line's end
    // if nobody waits.
    [[nodiscard]] int earliest_deadline(int buffer) const {
        const Buffer& state = buffers_[buffer];
        const Line<Who>& line = lines_[buffer];
        int earliest = state.pool.members + state.preempted;
        const bool constant =
            activities_[state.patience].law->sampler().kind == SamplerKind::kConstant;
        for (int place = earliest + 1; !constant && place < line.size(); ++place) {
            earliest = line.at(place).deadline < line.at(earliest).deadline ? place : earliest;
        }
        return earliest;
    }

    void watch_deadlines(int buffer) {
        const int place = earliest_deadline(buffer);
        const Line<Who>& line = lines_[buffer];
        this->set_clock(
            buffers_[buffer].deadline_slot,
            place < line.size() ? std::max(line.at(place).deadline - stamp(), 0.0) : kInfinity);
    }

    template <class Driver>
    [[gnu::always_inline]] void serve_first(int buffer, Driver& driver) {
        Buffer& state = buffers_[buffer];
        Line<Who>& line = lines_[buffer];
        const Who customer = line.at(state.pool.members);
        if (state.pools && !customer.tagged) {
            serve_in_pool(buffer, driver);
        } else {
            serve_in_slot(buffer, line.take(state.pool.members), driver);
        }
        if constexpr (kExtended) {
            if (customer.begun) {
                --state.preempted;
            } else {
                end_wait(buffer, customer);
            }
        }
    }

    // Returns false if the service only resumes.
    template <class Driver>
    [[gnu::always_inline]] bool begin(int buffer, Who& customer, Driver& driver) {
        if constexpr (kExtended) {
            ++stations_[buffers_[buffer].station].serving;
            if (std::exchange(customer.begun, true)) {
                return false;
            }
        }
        driver.begins(this->service_of(buffer), customer, stamp());
        return true;
    }

    template <class Driver>
    [[gnu::always_inline]] void serve_in_pool(int buffer, Driver& driver) {
        auto&& customer = lines_[buffer].at(buffers_[buffer].pool.members++);
        begin(buffer, customer, driver);
    }

    template <class Driver>
    [[gnu::always_inline]] void serve_in_slot(int buffer, Who customer, Driver& driver) {
        const int slot = this->take_slot(buffer);
        double work = 0;
        if (begin(buffer, customer, driver)) {
            work = customer.tagged ? driver.tagged_duration(this->service_of(buffer), age(customer))
                                   : driver.duration(this->service_clock(buffer), this->time());
            if constexpr (kExtended) {
                work *= customer.factor;
            }
        } else if constexpr (kExtended) {
            work = customer.work;
        }
        if constexpr (kIdentified) {
            served_[slot] = customer;
        }
        this->set_clock(slot, work / this->speed_of(buffer));
    }

    [[nodiscard]] static double speed_at(const Station& station) {
        const QueueRules& rules = *station.rules;
        double speed = station.up ? 1 : kStalled;
        if (!rules.speeds.empty() && station.serving > 0) {
            speed *= rules.speeds[std::min<std::size_t>(station.serving, rules.speeds.size()) - 1];
        }
        return station.serving > rules.servers ? speed * rules.servers / station.serving : speed;
    }

    // Brings the clocks of the buffer's station up to date with who is served and who waits.
    template <class Driver>
    [[gnu::always_inline]] void set_speed(int buffer, int fired, Driver& driver) {
        if constexpr (kExtended) {
            Station& station = stations_[buffers_[buffer].station];
            const double before = station.speed;
            station.speed = station.rules->steady() ? 1 : speed_at(station);
            const int first = first_buffer(buffer);
            for (int index = first; index < first + model_->classes; ++index) {
                Buffer& state = buffers_[index];
                if (station.speed != before && state.timed > 0) {
                    calendar_.stretch(state.first_slot, state.slots, this->now_,
                                      before / station.speed);
                }
                wind_pool(index, station.speed, fired, driver);
                if (state.patience >= 0) {
                    this->wind(state.impatience, this->patience_clock(index), 1,
                               fired == state.impatience.slot, driver);
                }
            }
        } else {
            wind_pool(buffer, 1, fired, driver);
        }
    }

    template <class Driver>
    [[gnu::always_inline]] void wind_pool(int buffer, double speed, int fired, Driver& driver) {
        Buffer& state = buffers_[buffer];
        if (state.pools) {
            this->wind(state.pool, this->service_clock(buffer), speed, fired == state.pool.slot,
                       driver);
        }
    }

    std::uint64_t tickets_ = 0;
};

}  // namespace rq
