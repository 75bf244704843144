// A network's whole state: its customers and its clocks. The rules that change it are Simulator's.
//
// The exponential services of a buffer share one clock, which runs as many times faster as there
// are of them, and so do the exponential patience times. Every other time has a slot of its own in
// the calendar, as have a tagged customer's. A clock's *work* is the time that it still needs at
// speed 1.
#pragma once

#include <array>
#include <climits>
#include <type_traits>
#include <vector>

#include "simulator/calendar.hpp"
#include "simulator/compiled_model.hpp"
#include "simulator/customers.hpp"

namespace rq {

// The speed of a clock that stands still. It is a power of two, so the work comes back whole.
constexpr double kStalled = 0x1p-400;

// What a driver is told of a time or an outcome that it is to draw.
struct Clock {
    int activity;
    int slot = -1;  // for a memoryless time; such a slot never moves
    int rank = 0;   // of its station, among the queue's replicas
};

struct SharedClock {
    int slot = -1;
    int members = 0;
    double speed = 0;  // 0 if it has no time drawn
    double slowness = 0;
};

// Its line holds those on the shared clock of service, then those who were preempted, and then
// those who wait.
struct Buffer {
    int content = 0;
    int timed = 0;  // services in slots of their own
    int servers = 0;
    int capacity = 0;
    int first_slot = 0;
    int slots = 0;
    bool pools = false;
    SharedClock pool;

    // For an extended model.
    int service = 0;
    int station = 0;
    int preempted = 0;
    int blocked = 0;
    int patience = -1;       // the activity
    int deadline_slot = -1;  // rings at the earliest deadline
    SharedClock impatience;

    [[nodiscard]] int busy() const { return pool.members + timed; }
    [[nodiscard]] int waiting() const { return content - busy() - blocked; }
};

// Only an extended model has these.
struct Station {
    const QueueRules* rules = nullptr;
    int content = 0;
    int serving = 0;
    int blocked = 0;
    int servers = 0;  // as many as are ever needed, under sharing
    int rank = 0;
    int outage_slot = -1;
    bool up = true;
    double speed = 1;
};

template <class Who>
struct Blocked {
    int from;
    int to;  // both are buffers
    Who customer;
};

// The slots that never move: the sources', then the timetables', and then those of each buffer.
inline int count_fixed_slots(const CompiledModel& model) {
    const auto timetables = static_cast<int>(model.timetables.size());
    return model.source_count() + timetables + model.station_count * (1 + 3 * model.classes);
}

template <class Who>
class State {
public:
    static constexpr bool kIdentified = !std::is_empty_v<Who>;
    static constexpr bool kExtended = std::is_same_v<Who, Visitor>;

    [[nodiscard]] const CompiledModel& model() const { return *model_; }
    [[nodiscard]] const Buffer& buffer(int index) const { return buffers_[index]; }
    [[nodiscard]] const Line<Who>& line(int buffer) const { return lines_[buffer]; }
    [[nodiscard]] const Station& station(int index) const { return stations_[index]; }
    [[nodiscard]] const std::vector<Blocked<Who>>& blocked() const { return blocked_; }
    [[nodiscard]] const Who& served(int slot) const { return served_[slot]; }
    [[nodiscard]] int population() const { return population_; }
    // The activity of a slot. A source's slot has the source's number.
    [[nodiscard]] int owner(int slot) const { return owners_[slot]; }
    [[nodiscard]] double time() const { return epoch_ + now_; }
    // The clock that customers' times are read from. It is reset only when there are none.
    [[nodiscard]] double stamp() const { return stamp_epoch_ + now_; }
    [[nodiscard]] double until_next() const { return calendar_.earliest() - now_; }
    [[nodiscard]] double until(int slot) const { return calendar_.times()[slot] - now_; }
    // How many of all replicas' customers share the clocks of a service's patience.
    [[nodiscard]] int impatient(int service) const { return impatient_[service]; }
    [[nodiscard]] int next_in_turn(int queue) const { return turns_[queue]; }

    [[nodiscard]] int service_of(int buffer) const {
        return kExtended ? buffers_[buffer].service : buffer;
    }
    // Of the replicas that begin with the station `first`.
    [[nodiscard]] int station_at(int first, int rank) const { return ranking_[first + rank]; }
    // That of a service, at the replica of that rank.
    [[nodiscard]] int buffer_of(int service, int rank = 0) const {
        if constexpr (kExtended) {
            const int station = station_at(model_->rules_of(service).first_station, rank);
            return station * model_->classes + service % model_->classes;
        }
        return service;
    }
    [[nodiscard]] double speed_of(int buffer) const {
        return kExtended ? stations_[buffers_[buffer].station].speed : 1;
    }
    [[nodiscard]] double source_speed(int source) const {
        return kExtended ? source_speeds_[source] : 1;
    }

    // The work of each service in a slot, cut at `horizon`, summed over a buffer.
    [[nodiscard]] double residual_work(int buffer, double horizon) const {
        const Buffer& state = buffers_[buffer];
        const double* ends = calendar_.times() + state.first_slot;
        const double speed = speed_of(buffer);
        const auto left = [&](int slot) {
            const double residual = (ends[slot] - now_) * speed;
            return residual < horizon ? residual : horizon;
        };
        std::array<double, 4> sums{};
        int slot = 0;
        for (; slot + 4 <= state.slots; slot += 4) {
            for (int lane = 0; lane < 4; ++lane) {
                sums[lane] += left(slot + lane);
            }
        }
        for (; slot < state.slots; ++slot) {
            sums[0] += left(slot);
        }
        return sums[0] + sums[1] + sums[2] + sums[3] - (state.slots - state.timed) * horizon;
    }

    // How many of those services need less than that work.
    [[nodiscard]] int ending_within(int buffer, double work) const {
        const double* ends = calendar_.times() + buffers_[buffer].first_slot;
        const double until = now_ + work / speed_of(buffer);
        return static_cast<int>(std::count_if(ends, ends + buffers_[buffer].slots,
                                              [until](double end) { return end < until; }));
    }

    [[nodiscard]] std::size_t bytes() const {
        std::size_t total = 2 * calendar_.bytes() + served_.size() * sizeof(Who);
        for (const Line<Who>& line : lines_) {
            total += sizeof(Buffer) + sizeof(line) + line.bytes();
        }
        return total + stations_.size() * sizeof(Station);
    }

    // Empties the network, and stops its clocks.
    void clear(double time) {
        for (std::size_t index = 0; index < buffers_.size(); ++index) {
            Buffer& state = buffers_[index];
            state.content = state.timed = state.preempted = state.blocked = 0;
            state.pool = {state.pool.slot};
            state.impatience = {state.impatience.slot};
            lines_[index].clear();
            for (int slot = state.first_slot; slot < state.first_slot + state.slots; ++slot) {
                spare_[slot] = slot;
            }
        }
        if constexpr (kExtended) {
            for (Station& station : stations_) {
                station.content = station.serving = station.blocked = 0;
                station.up = true;
                station.speed = 1;
            }
            blocked_.clear();
            std::fill(impatient_.begin(), impatient_.end(), 0);
            std::fill(turns_.begin(), turns_.end(), 0);
        }
        population_ = 0;
        epoch_ = time;
        now_ = stamp_epoch_ = 0;
        for (std::size_t slot = 0; slot < owners_.size(); ++slot) {
            if (calendar_.times()[slot] < kInfinity) {
                calendar_.set(static_cast<int>(slot), kInfinity);
            }
        }
    }

    // Lets time pass, but no further than the next event.
    void idle(double duration) { now_ = std::min(now_ + duration, calendar_.earliest()); }
    void set_clock(int slot, double until) { calendar_.set(slot, now_ + until); }

    // Stops the sources, and the clocks of every other station. What follows is right only for
    // those at this one whom nothing elsewhere can affect. Customers may still come to the others,
    // so a service in a slot only stands still: its clock is what marks the slot as taken.
    void stop_all_but(int station) {
        const auto stop = [this](int first, int count) {
            if (first >= 0 && count > 0) {
                calendar_.stop(first, count);
            }
        };
        stop(0, sources_);
        for (Buffer& state : buffers_) {
            if (state.station != station) {
                state.pool.speed = state.impatience.speed = 0;
                stop(state.pool.slot, 1);
                stop(state.deadline_slot, 2);
                if (state.timed > 0) {
                    calendar_.stretch(state.first_slot, state.slots, now_, 1 / kStalled);
                }
                stop(kExtended ? stations_[state.station].outage_slot : -1, 1);
            }
        }
        calendar_.replay();
    }

    // Orders each queue's replicas by their work, the most first, after the station `foremost`. No
    // rule depends on that order: it only tells an estimator which replicas are which.
    void rank_replicas(int foremost = -1) {
        if constexpr (kExtended) {
            for (const QueueRules& queue : model_->queues) {
                if (queue.replicas > 1) {
                    rank_replicas_of(queue, foremost);
                }
            }
        }
    }

    // Shows `visit` each memoryless clock that has a time drawn, and its speed.
    template <class Visit>
    void each_memoryless(Visit visit) const {
        const auto lone = [&](int slot, int rank, double speed) {
            if (calendar_.times()[slot] < kInfinity && activities_[owners_[slot]].memoryless) {
                visit(Clock{owners_[slot], slot, rank}, speed);
            }
        };
        for (int source = 0; source < sources_; ++source) {
            lone(source, 0, source_speed(source));
        }
        for (std::size_t index = 0; index < buffers_.size(); ++index) {
            const Buffer& state = buffers_[index];
            if (state.pool.speed > 0) {
                visit(service_clock(static_cast<int>(index)), state.pool.speed);
            }
            if (kExtended && state.impatience.speed > 0) {
                visit(patience_clock(static_cast<int>(index)), state.impatience.speed);
            }
        }
        if constexpr (kExtended) {
            for (const Station& station : stations_) {
                if (station.outage_slot >= 0) {
                    lone(station.outage_slot, station.rank, 1);
                }
            }
        }
    }

    // The same, with the work that is left on each.
    template <class Visit>
    void memoryless_clocks(Visit visit) const {
        each_memoryless(
            [&](Clock clock, double speed) { visit(clock, until(clock.slot) * speed); });
    }

    // Draws those clocks anew, which does not change the law of what follows.
    template <class Driver>
    void redraw(Driver& driver) {
        each_memoryless([&](Clock clock, double speed) {
            set_clock(clock.slot, driver.duration(clock, time()) / speed);
        });
    }

protected:
    explicit State(const CompiledModel& model)
        : model_(&model), activities_(model.activities.data()), sources_(model.source_count()) {
        const auto timetables = kExtended ? static_cast<int>(model.timetables.size()) : 0;
        for (int source = 0; source < sources_; ++source) {
            add_slot(-1, source);
        }
        for (int timetable = 0; timetable < timetables; ++timetable) {
            add_slot(model.timetables[timetable].activity, timetable);
        }
        for (std::size_t queue = 0; queue < model.queues.size(); ++queue) {
            for (int replica = 0; replica < model.queues[queue].replicas; ++replica) {
                add_station(static_cast<int>(queue), replica);
            }
        }
        if constexpr (kExtended) {
            source_speeds_.resize(sources_, 1);
            steps_.resize(timetables);
            impatient_.resize(model.service_count());
            turns_.resize(model.queues.size());
        }
        lines_.resize(buffers_.size());
        fixed_slots_ = static_cast<int>(owners_.size());
        calendar_.assign(std::vector<double>(fixed_slots_, kInfinity));
        lay_out(-1);
    }

    [[nodiscard]] int rank_of(int buffer) const {
        return kExtended ? stations_[buffers_[buffer].station].rank : 0;
    }
    [[nodiscard]] Clock service_clock(int buffer) const {
        return {service_of(buffer), buffers_[buffer].pool.slot, rank_of(buffer)};
    }
    [[nodiscard]] Clock patience_clock(int buffer) const {
        return {buffers_[buffer].patience, buffers_[buffer].impatience.slot, rank_of(buffer)};
    }

    // Returns the slot that rings.
    [[gnu::always_inline]] int advance_time() {
        now_ = calendar_.earliest();
        if (__builtin_expect(now_ > model_->rebase_after, 0)) {
            rebase();
        }
        return calendar_.earliest_slot();
    }

    // Sets a shared clock to the speed of its members. One that has `fired` needs a new time. One
    // that loses its last member stands still, so that the time which it has run stays on record.
    template <class Driver>
    [[gnu::always_inline]] void wind(SharedClock& shared, Clock clock, double each, bool fired,
                                     Driver& driver) {
        const bool drawn = !fired && shared.speed > 0;
        const double speed = shared.members > 0 ? shared.members * each : (drawn ? kStalled : 0);
        if (!fired && speed == shared.speed) {
            return;
        }
        if (speed == 0) {
            shared.speed = 0;
            calendar_.set(shared.slot, kInfinity);
            return;
        }
        const double work =
            drawn ? until(shared.slot) * shared.speed : driver.duration(clock, time());
        if (speed != shared.speed) {
            shared.speed = speed;
            shared.slowness = 1 / speed;
        }
        calendar_.set(shared.slot, now_ + work * shared.slowness);
    }

    [[gnu::always_inline]] int take_slot(int buffer) {
        Buffer& state = buffers_[buffer];
        if (__builtin_expect(state.timed == state.slots, 0)) {
            lay_out(buffer);
        }
        return spare_[state.first_slot + state.timed++];
    }
    // It is the next to be taken. Its clock is left to the caller.
    [[gnu::always_inline]] void give_back_slot(int buffer, int slot) {
        spare_[buffers_[buffer].first_slot + --buffers_[buffer].timed] = slot;
    }

    const CompiledModel* model_;
    const Activity* activities_;
    std::vector<Buffer> buffers_;
    std::vector<Line<Who>> lines_;
    Calendar calendar_;
    std::vector<int> owners_;
    std::vector<Who> served_;  // the customer in each slot
    int sources_;
    int fixed_slots_ = 0;
    int population_ = 0;
    double now_ = 0;

    // Where a model is not extended, each of these costs nothing to copy.
    template <class Value>
    struct Unused {
        Value& operator[](std::size_t /*index*/) const { __builtin_unreachable(); }
        static std::size_t size() { return 0; }
    };
    template <class Value>
    using Extra = std::conditional_t<kExtended, std::vector<Value>, Unused<Value>>;

    Extra<Station> stations_;
    Extra<Blocked<Who>> blocked_;  // the longest blocked first
    Extra<int> homes_;             // of each slot: its source, timetable or buffer
    Extra<int> ranking_;           // each queue's stations, by rank
    Extra<int> impatient_;
    Extra<int> turns_;
    Extra<int> steps_;  // of each timetable
    Extra<double> source_speeds_;

private:
    // A buffer's slots are doubled when they run out.
    static constexpr int kFirstSlots = 4;

    int add_slot(int owner, int home) {
        owners_.push_back(owner);
        if constexpr (kExtended) {
            homes_.push_back(home);
        }
        return static_cast<int>(owners_.size()) - 1;
    }

    void add_station(int queue, int replica) {
        const auto whole = [](double number) {
            return static_cast<int>(std::min<double>(number, INT_MAX));
        };
        const QueueRules& rules = model_->queues[queue];
        const int servers =
            whole(rules.discipline == Discipline::kSharing ? rules.capacity : rules.servers);
        if constexpr (kExtended) {
            ranking_.push_back(rules.first_station + replica);
            Station& station = stations_.emplace_back(Station{&rules, 0, 0, 0, servers, replica});
            if (rules.up >= 0) {
                station.outage_slot = add_slot(rules.up, static_cast<int>(buffers_.size()));
            }
        }
        for (int kind = 0; kind < model_->classes; ++kind) {
            const auto index = static_cast<int>(buffers_.size());
            Buffer& state = buffers_.emplace_back();
            state.service = queue * model_->classes + kind;
            state.station = rules.first_station + replica;
            state.servers = servers;
            state.capacity = whole(rules.capacity);
            state.pools = activities_[state.service].memoryless;
            state.pool.slot = state.pools ? add_slot(state.service, index) : -1;
            if (state.patience = rules.patience[kind]; state.patience >= 0) {
                state.deadline_slot = add_slot(state.patience, index);
                state.impatience.slot = add_slot(state.patience, index);
            }
        }
    }

    // Numbers the slots of the timed services. Those of `growing` are doubled.
    [[gnu::noinline]] void lay_out(int growing) {
        std::vector<double> times(calendar_.times(), calendar_.times() + fixed_slots_);
        std::vector<int> spare(fixed_slots_);
        std::vector<Who> served(kIdentified ? fixed_slots_ : 0);
        owners_.resize(fixed_slots_);
        if constexpr (kExtended) {
            homes_.resize(fixed_slots_);
        }
        for (int index = 0; index < static_cast<int>(buffers_.size()); ++index) {
            Buffer& state = buffers_[index];
            const Buffer old = state;
            if (growing < 0) {
                const int for_tagged = kIdentified && !kExtended ? 1 : 0;
                state.slots = state.pools ? for_tagged : std::min(state.servers, kFirstSlots);
            } else if (index == growing) {
                state.slots = std::min(state.servers, std::max(2 * old.slots, 1));
            }
            state.first_slot = static_cast<int>(times.size());
            for (int i = 0; i < state.slots; ++i) {
                const bool kept = i < old.slots;
                const int was = old.first_slot + i;
                add_slot(state.service, index);
                times.push_back(kept ? calendar_.times()[was] : kInfinity);
                spare.push_back(state.first_slot + (kept ? spare_[was] - old.first_slot : i));
                if constexpr (kIdentified) {
                    served.push_back(kept ? served_[was] : Who{});
                }
            }
        }
        calendar_.assign(times);
        spare_ = std::move(spare);
        served_ = std::move(served);
    }

    void rank_replicas_of(const QueueRules& queue, int foremost) {
        static thread_local std::vector<double> works;
        works.resize(stations_.size());
        int* const first = &ranking_[queue.first_station];
        for (int* station = first; station < first + queue.replicas; ++station) {
            double work = *station == foremost ? kInfinity : 0;
            for (int kind = 0; kind < model_->classes; ++kind) {
                const int index = *station * model_->classes + kind;
                const Buffer& state = buffers_[index];
                const double mean = activities_[state.service].law->mean(0);
                work += (state.content - state.timed) * mean;
                work += state.timed > 0 ? residual_work(index, 1e6 * mean) : 0;
            }
            works[*station] = work;
        }
        std::sort(first, first + queue.replicas, [](int one, int other) {
            return works[one] > works[other] || (works[one] == works[other] && one < other);
        });
        for (int rank = 0; rank < queue.replicas; ++rank) {
            stations_[first[rank]].rank = rank;
        }
    }

    [[gnu::noinline]] void rebase() {
        calendar_.subtract(now_);
        epoch_ += now_;
        stamp_epoch_ = population_ > 0 ? stamp_epoch_ + now_ : 0;
        now_ = 0;
    }

    std::vector<int> spare_;  // from a buffer's `first_slot + timed` on, its free slots
    double epoch_ = 0;
    double stamp_epoch_ = 0;
};

}  // namespace rq
