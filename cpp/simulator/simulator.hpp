// The general simulator: a network's whole state, and the rules by which it changes.
//
// It holds no random numbers and scores nothing. A *driver* supplies each time and each outcome,
// and an estimator steps it from outside, and copies it to branch. A driver has
//
//   double duration(int activity, double time)    the length of an activity that starts at `time`
//   int outcome(int activity)                     the branch that it takes when it ends
//   double tagged_duration(int queue, double age) the same two, for a tagged customer
//   int tagged_outcome(int queue, double age)
//   int one_of(int count)                         a uniform choice
//   void begins(int queue, const Who&, double stamp)   told whenever a service begins
//
// Each rule of a queue stands once: `offer` admits, `serve_next` picks who is served, `set_speed`
// says how fast the work goes, and `fire` routes.
//
// The exponential services of a queue share one clock, which runs as many times faster as there are
// of them. Every other service has a slot of its own in the calendar, as has a tagged customer's.
#pragma once

#include <array>
#include <climits>
#include <type_traits>
#include <vector>

#include "simulator/calendar.hpp"
#include "simulator/compiled_model.hpp"
#include "simulator/customers.hpp"

namespace rq {

// A customer who has left `from`, an activity, and has not yet been offered to `to`.
template <class Who>
struct Transfer {
    int from;
    int to;
    Who customer;
    int slot = -1;  // of the calendar, where that activity's next time may just have been set
};

struct QueueState {
    int content = 0;
    int pooled = 0;  // services on the shared clock
    int timed = 0;   // services in slots of their own
    int servers = 0;
    int capacity = 0;
    bool pools = false;
    int pool_slot = 0;
    int first_slot = 0;
    int slots = 0;
    double slowness = 1;  // one over `pooled`

    [[nodiscard]] int busy() const { return pooled + timed; }
    [[nodiscard]] int waiting() const { return content - busy(); }
};

template <class Who>
class Simulator {
public:
    static constexpr bool kIdentified = !std::is_empty_v<Who>;

    explicit Simulator(const CompiledModel& model)
        : model_(&model),
          activities_(model.activities.data()),
          queues_(model.queue_count()),
          lines_(model.queue_count()) {
        const auto whole = [](double number) {
            return static_cast<int>(std::min<double>(number, INT_MAX));
        };
        for (int queue = 0; queue < model.queue_count(); ++queue) {
            QueueState& state = queues_[queue];
            state.servers = whole(model.stations[queue].servers);
            state.capacity = whole(model.stations[queue].capacity);
            state.pools = model.activities[queue].memoryless;
        }
        clear(0);
    }

    [[nodiscard]] const CompiledModel& model() const { return *model_; }
    [[nodiscard]] const QueueState& queue(int index) const { return queues_[index]; }
    [[nodiscard]] int population() const { return population_; }
    [[nodiscard]] int phase(int source) const { return owners_[source]; }
    [[nodiscard]] double time() const { return epoch_ + now_; }
    // The clock that customers' times are read from. It is reset only when there are none.
    [[nodiscard]] double stamp() const { return stamp_epoch_ + now_; }
    [[nodiscard]] double until_next() const { return calendar_.earliest() - now_; }
    [[nodiscard]] double source_residual(int source) const {
        return calendar_.times()[source] - now_;
    }

    // The time that each service in a slot still needs, cut at `horizon`, summed over a queue.
    [[nodiscard]] double residual_work(int queue, double horizon) const {
        const QueueState& state = queues_[queue];
        const double* ends = calendar_.times() + state.first_slot;
        const auto left = [&](int slot) {
            const double residual = ends[slot] - now_;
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

    // How many of those services end within that time.
    [[nodiscard]] int ending_within(int queue, double duration) const {
        const double* ends = calendar_.times() + queues_[queue].first_slot;
        const double until = now_ + duration;
        return static_cast<int>(std::count_if(ends, ends + queues_[queue].slots,
                                              [until](double end) { return end < until; }));
    }

    [[nodiscard]] std::size_t bytes() const {
        std::size_t total = 2 * calendar_.bytes() + served_.size() * sizeof(Who);
        for (const Line<Who>& line : lines_) {
            total += sizeof(QueueState) + sizeof(line) + line.bytes();
        }
        return total;
    }

    // Empties the network, and stops its sources.
    void clear(double time) {
        for (std::size_t queue = 0; queue < queues_.size(); ++queue) {
            queues_[queue].content = queues_[queue].pooled = queues_[queue].timed = 0;
            lines_[queue].clear();
        }
        population_ = 0;
        epoch_ = time;
        now_ = stamp_epoch_ = 0;
        if (owners_.empty()) {
            lay_out(-1);
            return;
        }
        for (const QueueState& state : queues_) {
            for (int slot = state.first_slot; slot < state.first_slot + state.slots; ++slot) {
                spare_[slot] = slot;
            }
        }
        for (std::size_t slot = 0; slot < owners_.size(); ++slot) {
            if (calendar_.times()[slot] < kInfinity) {
                calendar_.set(static_cast<int>(slot), kInfinity);
            }
        }
    }

    // `known` is a phase that one source is to start in, or -1.
    template <class Driver>
    void start_sources(Driver& driver, int known = -1) {
        for (int source = 0; source < model_->source_count(); ++source) {
            const int choice = model_->first_phases[source];
            const bool given = known >= 0 && model_->activities[known].source == source;
            enter_phase(source, given ? known : branch(choice, driver.outcome(choice)).next,
                        driver);
        }
    }

    [[nodiscard]] Who newcomer() const {
        Who customer{};
        if constexpr (kIdentified) {
            customer.born = stamp();
        }
        return customer;
    }

    // Lets time pass, but no further than the next event.
    void idle(double duration) { now_ = std::min(now_ + duration, calendar_.earliest()); }

    // Moves on to the next event, and ends the activity that is due.
    template <class Driver>
    [[gnu::always_inline]] Transfer<Who> fire(Driver& driver) {
        now_ = calendar_.earliest();
        if (__builtin_expect(now_ > model_->rebase_after, 0)) {
            rebase();
        }
        const int slot = calendar_.earliest_slot();
        const int activity = owners_[slot];
        if (slot < sources_) {
            const Branch& taken = branch(activity, driver.outcome(activity));
            enter_phase(slot, taken.next, driver);
            return {activity, taken.to, newcomer(), slot};
        }
        QueueState& state = queues_[activity];
        --state.content;
        --population_;
        if (slot < state.first_slot) {
            const int to = branch(activity, driver.outcome(activity)).to;
            return {activity, to, leave_pool(activity, driver)};
        }
        Who customer{};
        if constexpr (kIdentified) {
            customer = served_[slot];
        }
        const int taken = customer.tagged ? driver.tagged_outcome(activity, age(customer))
                                          : driver.outcome(activity);
        leave_slot(activity, slot, driver);
        return {activity, branch(activity, taken).to, customer, slot};
    }

    [[nodiscard]] bool admits(int queue) const {
        return queues_[queue].content < queues_[queue].capacity;
    }

    // Returns whether the customer was let in.
    template <class Driver>
    [[gnu::always_inline]] bool offer(int queue, Who customer, Driver& driver) {
        if (!admits(queue)) {
            return false;
        }
        QueueState& state = queues_[queue];
        if constexpr (kIdentified) {
            customer.entered = stamp();
        }
        ++population_;
        if (++state.content > state.servers) {
            lines_[queue].join(customer);
        } else if (state.pools && !customer.tagged) {
            lines_[queue].join(customer);
            driver.begins(queue, customer, stamp());
            set_speed(queue, state.pooled + 1, driver);
        } else {
            serve_in_slot(queue, take_slot(queue), customer, driver);
        }
        return true;
    }

    // Shows `visit` each running memoryless clock's activity, and the work that is left on it.
    template <class Visit>
    void memoryless_clocks(Visit visit) const {
        each_memoryless([&](int slot, int activity, int speed) {
            visit(activity, (calendar_.times()[slot] - now_) * speed);
        });
    }

    // Draws those clocks anew, which does not change the law of what follows.
    template <class Driver>
    void redraw(Driver& driver) {
        each_memoryless([&](int slot, int activity, int speed) {
            calendar_.set(slot, now_ + driver.duration(activity, time()) / speed);
        });
    }

    // Draws anew the time that the latest event began in that slot, if it began one.
    template <class Driver>
    void restart(int slot, Driver& driver) {
        if (slot >= 0 && calendar_.times()[slot] < kInfinity) {
            calendar_.set(slot, now_ + driver.duration(owners_[slot], time()));
        }
    }

private:
    // A queue's slots are doubled when they run out.
    static constexpr int kFirstSlots = 4;

    [[nodiscard]] const Branch& branch(int activity, int index) const {
        return activities_[activity].branches[index];
    }

    [[nodiscard]] double age(const Who& customer) const {
        if constexpr (kIdentified) {
            return stamp() - customer.born;
        }
        return 0;
    }

    template <class Visit>
    void each_memoryless(Visit visit) const {
        for (int source = 0; source < sources_; ++source) {
            if (owners_[source] >= 0 && model_->activities[owners_[source]].memoryless &&
                calendar_.times()[source] < kInfinity) {
                visit(source, owners_[source], 1);
            }
        }
        for (std::size_t queue = 0; queue < queues_.size(); ++queue) {
            if (queues_[queue].pooled > 0) {
                visit(queues_[queue].pool_slot, static_cast<int>(queue), queues_[queue].pooled);
            }
        }
    }

    template <class Driver>
    [[gnu::always_inline]] void enter_phase(int source, int phase, Driver& driver) {
        owners_[source] = phase;
        calendar_.set(source, now_ + driver.duration(phase, time()));
    }

    // Those on the shared clock stand at the head of the line, and any of them may be the one.
    template <class Driver>
    [[gnu::always_inline]] Who leave_pool(int queue, Driver& driver) {
        QueueState& state = queues_[queue];
        const Who customer =
            lines_[queue].take(kIdentified && state.pooled > 1 ? driver.one_of(state.pooled) : 0);
        --state.pooled;
        if (state.waiting() > 0 && serve_next(queue, -1, driver)) {
            ++state.pooled;
        } else {
            state.slowness = 1.0 / std::max(state.pooled, 1);
        }
        calendar_.set(state.pool_slot, state.pooled > 0
                                           ? now_ + driver.duration(queue, time()) * state.slowness
                                           : kInfinity);
        return customer;
    }

    template <class Driver>
    [[gnu::always_inline]] void leave_slot(int queue, int slot, Driver& driver) {
        QueueState& state = queues_[queue];
        if (state.content >= state.busy() && !serve_next(queue, slot, driver)) {
            return;
        }
        spare_[state.first_slot + --state.timed] = slot;
        calendar_.set(slot, kInfinity);
        if (state.waiting() > 0) {
            set_speed(queue, state.pooled + 1, driver);
        }
    }

    // Gives a free server to the first who waits. `slot` is that server's, if it has one.
    // Returns true if the service is to go on the shared clock, which is left to the caller.
    template <class Driver>
    [[gnu::always_inline]] bool serve_next(int queue, int slot, Driver& driver) {
        const QueueState& state = queues_[queue];
        Line<Who>& line = lines_[queue];
        if (state.pools && !line.at(state.pooled).tagged) {
            driver.begins(queue, line.at(state.pooled), stamp());
            return true;
        }
        serve_in_slot(queue, slot >= 0 ? slot : take_slot(queue), line.take(state.pooled), driver);
        return false;
    }

    template <class Driver>
    [[gnu::always_inline]] void serve_in_slot(int queue, int slot, const Who& customer,
                                              Driver& driver) {
        if constexpr (kIdentified) {
            served_[slot] = customer;
        }
        driver.begins(queue, customer, stamp());
        calendar_.set(slot, now_ + (customer.tagged ? driver.tagged_duration(queue, age(customer))
                                                    : driver.duration(queue, time())));
    }

    template <class Driver>
    [[gnu::always_inline]] void set_speed(int queue, int speed, Driver& driver) {
        QueueState& state = queues_[queue];
        const double work = state.pooled > 0
                                ? (calendar_.times()[state.pool_slot] - now_) * state.pooled
                                : driver.duration(queue, time());
        state.pooled = speed;
        state.slowness = 1.0 / speed;
        calendar_.set(state.pool_slot, now_ + work * state.slowness);
    }

    [[gnu::always_inline]] int take_slot(int queue) {
        QueueState& state = queues_[queue];
        if (__builtin_expect(state.timed == state.slots, 0)) {
            lay_out(queue);
        }
        return spare_[state.first_slot + state.timed++];
    }

    // Numbers the slots: the sources', and then each queue's. Those of `growing` are doubled.
    [[gnu::noinline]] void lay_out(int growing) {
        sources_ = model_->source_count();
        const bool first = owners_.empty();
        std::vector<double> times;
        std::vector<int> owners;
        std::vector<int> spare;
        std::vector<Who> served;
        const auto add = [&](int owner, int old_slot, int spare_slot) {
            const bool kept = !first && old_slot >= 0;
            times.push_back(kept ? calendar_.times()[old_slot] : kInfinity);
            owners.push_back(owner);
            spare.push_back(spare_slot);
            if constexpr (kIdentified) {
                served.push_back(kept ? served_[old_slot] : Who{});
            }
        };
        for (int source = 0; source < sources_; ++source) {
            add(first ? -1 : owners_[source], source, 0);
        }
        for (int queue = 0; queue < model_->queue_count(); ++queue) {
            QueueState& state = queues_[queue];
            const QueueState old = state;
            if (state.pools) {
                state.pool_slot = static_cast<int>(times.size());
                add(queue, old.pool_slot, 0);
            }
            if (first) {
                state.slots = state.pools ? int{kIdentified} : std::min(state.servers, kFirstSlots);
            } else if (queue == growing) {
                state.slots = std::min(state.servers, 2 * old.slots);
            }
            state.first_slot = static_cast<int>(times.size());
            for (int i = 0; i < state.slots; ++i) {
                const bool kept = i < old.slots;
                add(queue, kept ? old.first_slot + i : -1,
                    state.first_slot + (kept ? spare_[old.first_slot + i] - old.first_slot : i));
            }
        }
        calendar_.assign(times);
        owners_ = std::move(owners);
        spare_ = std::move(spare);
        served_ = std::move(served);
    }

    [[gnu::noinline]] void rebase() {
        calendar_.subtract(now_);
        epoch_ += now_;
        stamp_epoch_ = population_ > 0 ? stamp_epoch_ + now_ : 0;
        now_ = 0;
    }

    const CompiledModel* model_;
    const Activity* activities_;
    std::vector<QueueState> queues_;
    std::vector<Line<Who>> lines_;
    Calendar calendar_;
    std::vector<int> owners_;  // the activity of each slot
    std::vector<int> spare_;   // from a queue's `first_slot + timed` on, its free slots
    std::vector<Who> served_;  // the customer in each slot
    int sources_ = 0;
    int population_ = 0;
    double now_ = 0;
    double epoch_ = 0;
    double stamp_epoch_ = 0;
};

}  // namespace rq
