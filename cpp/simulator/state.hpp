// A network's whole state: its customers, its clocks, and what its rules keep.
//
// The exponential services of a buffer share one clock. Every other service has a slot of its own
// in the calendar, as has that of a tagged customer. What changes the state is public for the sake
// of the rules; an estimator changes it only through `Simulator` and the setting of clocks.
#pragma once

#include <array>
#include <climits>
#include <type_traits>
#include <vector>

#include "simulator/calendar.hpp"
#include "simulator/compiled_model.hpp"
#include "simulator/customers.hpp"
#include "simulator/listing.hpp"

namespace rq {

// Its line holds those on the shared clock of service, then those who were preempted, and then
// those who wait.
struct Buffer : Rules::OfBuffer {
    int content = 0;
    int timed = 0;  // services in slots of their own
    int servers = 0;
    int capacity = 0;
    int first_slot = 0;
    int slots = 0;
    bool shares_clock = false;
    SharedClock shared;

    // For a model with rules.
    int service = 0;
    int station = 0;
    int first_beside = 0;
    int preempted = 0;
    int held = 0;    // have been served, but still keep their servers
    int riding = 0;  // share a service, less the carriers that stand for them
    char rule = 0;   // whose timers it holds, if it is no buffer of a queue

    [[nodiscard]] int busy() const { return shared.members + timed; }
    [[nodiscard]] int waiting() const { return content - busy() - held - riding; }
};

// A time that is under way in a slot.
struct Drawn {
    static constexpr int kBegun = -1;
    static constexpr int kResumed = -2;

    double length = 0;  // the whole of its work, before any customer's factor
    // How it came into the slot. A driver that draws it anew leaves a number of its own, from 0 up.
    int origin = kBegun;
    // A driver's note of the cumulative hazard at that length, or at the present age. It is
    // negative if there is none.
    double hazard = -1;
};

// Only a model with rules has these.
struct Station : Rules::OfStation {
    const QueueRules* rules = nullptr;
    int content = 0;
    int serving = 0;
    int held = 0;
    int servers = 0;  // how many can be in service at once
    int rank = 0;
    bool absent = false;  // whether it is out of its queue for now, which only the last ones are
    bool winds = false;   // whether any of its clocks can change speed, as a shared one does
    int riding = 0;
    int present = rules->stations;  // of a queue's first: how many of them are not absent
    double cores = 0;               // the services that can go at full speed at once
    double speed = 1;

    [[nodiscard]] bool has_free_server() const { return serving + held < servers; }
};

template <class Who>
class State {
public:
    static constexpr bool kIdentified = !std::is_empty_v<Who>;
    static constexpr bool kHasRules = std::is_same_v<Who, FullCustomer>;

    [[nodiscard]] const CompiledModel& model() const { return *model_; }
    [[nodiscard]] const Buffer& buffer(int index) const { return buffers_[index]; }
    [[nodiscard]] Buffer& buffer(int index) { return buffers_[index]; }
    [[nodiscard]] const Line<Who>& line(int buffer) const { return lines_[buffer]; }
    [[nodiscard]] Line<Who>& line(int buffer) { return lines_[buffer]; }
    [[nodiscard]] const Station& station(int index) const { return stations_[index]; }
    [[nodiscard]] Station& station(int index) { return stations_[index]; }
    [[nodiscard]] const Station& station_of(int index) const {
        return station(buffer(index).station);
    }
    [[nodiscard, gnu::always_inline]] Station& station_of(int index) {
        return station(buffer(index).station);
    }
    [[nodiscard]] const Who& served(int slot) const { return served_[slot]; }
    [[nodiscard]] Who& served(int slot) { return served_[slot]; }
    [[nodiscard]] const Drawn& drawn(int slot) const { return drawn_[slot]; }
    [[nodiscard]] Drawn& drawn(int slot) { return drawn_[slot]; }
    // What the rules keep of the whole network.
    [[nodiscard]] const auto& network() const { return network_; }
    [[nodiscard]] auto& network() { return network_; }

    [[nodiscard]] int slot_count() const { return static_cast<int>(owners_.size()); }
    [[nodiscard]] int fixed_slots() const { return fixed_slots_; }
    [[nodiscard]] int population() const { return population_; }
    // Whether nobody is at a queue, or is detained away from one.
    [[nodiscard]] bool is_empty() const { return population_ == 0 && away_ == 0; }
    // After the buffers of the queues come the groups of timers, which are held like services.
    [[nodiscard]] int group_count() const { return static_cast<int>(buffers_.size()); }
    [[nodiscard]] bool is_timer_of(int slot, char rule) const {
        const int group = homes_[slot];
        return group < group_count() && buffers_[group].rule == rule &&
               buffers_[group].service == owners_[slot];
    }
    // The activity of a slot. A source's slot has the source's number.
    [[nodiscard]] int owner(int slot) const { return owners_[slot]; }
    // What a slot was added for, which is usually a buffer.
    [[nodiscard]] int home(int slot) const { return homes_[slot]; }
    [[nodiscard]] double time() const { return epoch_ + now_; }
    // The clock that customers' times are read from. It is reset only when there are none.
    [[nodiscard]] double stamp() const { return stamp_epoch_ + now_; }
    [[nodiscard]] double until_next() const { return calendar_.earliest() - now_; }
    [[nodiscard]] double until(int slot) const { return calendar_.times()[slot] - now_; }

    [[nodiscard]] int service_of(int buffer) const {
        return kHasRules ? buffers_[buffer].service : buffer;
    }
    // The first buffer of the same station.
    [[nodiscard]] int first_beside(int buffer) const { return buffers_[buffer].first_beside; }
    // Among the stations of the queue that begins with `first`.
    [[nodiscard]] int station_at(int first, int rank) const { return ranking_[first + rank]; }
    // That of a service, at the station of that rank.
    [[nodiscard]] int buffer_of(int service, int rank = 0) const {
        if constexpr (kHasRules) {
            const int station = station_at(model_->rules_of(service).first_station, rank);
            return station * model_->classes + service % model_->classes;
        }
        return service;
    }
    [[nodiscard]] double speed_of(int buffer) const {
        return kHasRules ? stations_[buffers_[buffer].station].speed : 1;
    }
    [[nodiscard]] double source_speed(int source) const {
        return kHasRules ? source_speeds_[source].whole : 1;
    }

    // The share of a rule's own room that the buffer has used up.
    [[nodiscard]] double fullness(int buffer) const {
        double share = 0;
        if constexpr (kHasRules) {
            rules().each(RQ_HOOK(raise_fullness(*this, buffer, share)));
        }
        return share;
    }
    [[nodiscard]] double stock(int queue) const {
        double sum = 0;
        if constexpr (kHasRules) {
            rules().each(RQ_HOOK(add_stock(*this, queue, sum)));
        }
        return sum;
    }

    // Whether no outside customer depends on that one.
    [[nodiscard]] bool is_forgotten(const Who& customer) const {
        if constexpr (kHasRules) {
            return rules().any(RQ_HOOK(is_forgotten(*this, customer)));
        }
        return false;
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
        if constexpr (kHasRules) {
            rules().each(RQ_HOOK(add_bytes(*this, total)));
        }
        return total + stations_.size() * sizeof(Station);
    }

    // Empties the network, and stops its clocks.
    void clear(double time) {
        for (std::size_t index = 0; index < buffers_.size(); ++index) {
            Buffer& state = buffers_[index];
            state.content = state.timed = state.preempted = state.held = state.riding = 0;
            state.shared = {state.shared.slot};
            lines_[index].clear();
            for (int slot = state.first_slot; slot < state.first_slot + state.slots; ++slot) {
                order_[slot] = {slot, slot};
            }
        }
        if constexpr (kHasRules) {
            for (Station& station : stations_) {
                station.content = station.serving = station.held = station.riding = 0;
                station.speed = 1;
            }
            rules().each(RQ_HOOK(clear(*this)));
        }
        population_ = away_ = 0;
        epoch_ = time;
        now_ = stamp_epoch_ = 0;
        for (int slot = 0; slot < slot_count(); ++slot) {
            stop_clock(slot);
        }
    }

    // Sets the present time, and moves no clock. It is only for a model with no schedule.
    void set_time(double time) { epoch_ = time - now_; }
    // Lets time pass, but no further than the next event.
    void idle(double duration) { now_ = std::min(now_ + duration, calendar_.earliest()); }
    [[gnu::always_inline]] void set_clock(int slot, double until) {
        calendar_.set(slot, now_ + until);
    }
    // The slot may be -1, for none.
    void stop_clock(int slot) {
        if (slot >= 0 && calendar_.times()[slot] < kInfinity) {
            calendar_.set(slot, kInfinity);
        }
    }
    void stop_clock(SharedClock& shared) {
        shared.speed = 0;
        stop_clock(shared.slot);
    }
    // Stops the services of a buffer. Customers may still come to it, so a service in a slot only
    // stands still.
    void stop_buffer(int index) {
        Buffer& state = buffers_[index];
        stop_clock(state.shared);
        if (state.timed > 0) {
            calendar_.stretch(state.first_slot, state.slots, now_, 1 / kStalled);
        }
    }
    // Sets the clocks that `each_running` shows, each to the time that `until` gives for it.
    template <class Until>
    void set_running(Until until) {
        each_running([&](Clock clock, double speed) {
            calendar_.set_unsorted(clock.slot, now_ + until(clock, speed));
        });
        calendar_.sort();
    }
    // A source's speed is the product of these two.
    void set_source_speed(int source, double speed) {
        pace_source(source, speed, source_speeds_[source].surge);
    }
    void set_surge(int source, double surge) {
        pace_source(source, source_speeds_[source].own, surge);
    }

    // Gives a queue's stations their ranks by that order. Drivers are told the ranks, but no law
    // depends on them.
    template <class Before>
    void rank_stations(const QueueRules& queue, Before before) {
        int* const first = &ranking_[queue.first_station];
        std::sort(first, first + queue.stations, before);
        for (int rank = 0; rank < queue.stations; ++rank) {
            stations_[first[rank]].rank = rank;
        }
    }

    // Shows `visit` each running clock that belongs to no one customer, and its speed.
    template <class Visit>
    void each_clock(Visit visit) const {
        const auto if_running = [&](Clock clock, double speed) {
            if (calendar_.times()[clock.slot] < kInfinity) {
                visit(clock, speed);
            }
        };
        for (int source = 0; source < sources_; ++source) {
            if_running(Clock{owners_[source], source}, source_speed(source));
        }
        for (std::size_t index = 0; index < buffers_.size(); ++index) {
            if (const double speed = buffers_[index].shared.speed; speed > 0) {
                visit(service_clock(static_cast<int>(index)), speed);
            }
        }
        if constexpr (kHasRules) {
            rules().each(RQ_HOOK(each_clock(*this, if_running)));
        }
    }

    // The same, and then each service that has a slot of its own.
    template <class Visit>
    void each_running(Visit visit) const {
        each_clock(visit);
        for (int index = 0; index < static_cast<int>(buffers_.size()); ++index) {
            each_timed(index, visit);
        }
    }

    // Only those of one buffer.
    template <class Visit>
    void each_timed(int buffer, Visit visit) const {
        Clock clock = service_clock(buffer);
        each_slot_taken(buffer, [&, speed = speed_of(buffer)](int slot) {
            clock.slot = slot;
            if constexpr (kHasRules) {
                visit(clock, speed / served_[slot].factor);
            } else {
                visit(clock, speed);
            }
        });
    }

    template <class Visit>
    void each_slot_taken(int buffer, Visit visit) const {
        const Buffer& state = buffers_[buffer];
        for (int place = state.first_slot; place < state.first_slot + state.timed; ++place) {
            visit(order_[place].listed);
        }
    }

    // The work that has been done on one of those clocks, unless it is memoryless.
    [[nodiscard]] double age(int slot, double speed) const {
        return std::max(drawn_[slot].length - until(slot) * speed, 0.0);
    }

    // The clocks of no one customer that are memoryless.
    template <class Visit>
    void each_memoryless(Visit visit) const {
        each_clock([&](Clock clock, double speed) {
            if (activities_[clock.activity].memoryless) {
                visit(clock, speed);
            }
        });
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
        return order_[state.first_slot + state.timed++].listed;
    }
    // Frees a slot, which is then the next to be taken. The caller must stop its clock.
    [[gnu::always_inline]] void give_back_slot(int buffer, int slot) {
        list_at(order_, slot, buffers_[buffer].first_slot + --buffers_[buffer].timed);
    }

    // Adds a slot that never moves, while the rules are being set up.
    int add_slot(int owner, int home) {
        owners_.push_back(owner);
        if constexpr (kHasRules) {
            homes_.push_back(home);
        }
        return slot_count() - 1;
    }

    // The same, for a clock that customers of that buffer share.
    int add_shared_slot(int owner, int buffer) {
        if constexpr (kHasRules) {
            station_of(buffer).winds = true;
        }
        return add_slot(owner, buffer);
    }

    // Adds a group for any number of timers of that activity, while the rules are being set up.
    // Memoryless ones share a clock if they are `alike`.
    int add_timers(int activity, bool alike, char rule) {
        if (static_cast<int>(stations_.size()) == model_->station_count) {
            stations_.push_back({{}, model_->queues.data()});
        }
        const int group = group_count();
        Buffer& state = buffers_.emplace_back();
        state.service = activity;
        state.station = model_->station_count;
        state.servers = INT_MAX;
        state.rule = rule;
        state.shares_clock = alike && activities_[activity].memoryless;
        state.shared.slot = state.shares_clock ? add_slot(activity, group) : -1;
        return group;
    }

protected:
    explicit State(const CompiledModel& model)
        : model_(&model),
          activities_(model.activities.data()),
          rules_(model.rules),
          sources_(model.source_count()) {
        for (int source = 0; source < sources_; ++source) {
            add_slot(-1, source);
        }
        for (std::size_t queue = 0; queue < model.queues.size(); ++queue) {
            for (int rank = 0; rank < model.queues[queue].stations; ++rank) {
                add_station(static_cast<int>(queue), rank);
            }
        }
        if constexpr (kHasRules) {
            source_speeds_.resize(sources_);
            rules().each(RQ_HOOK(set_up(*this)));
            rules().each(RQ_HOOK(clear(*this)));
            for (int index = 0; index < model.station_count; ++index) {
                resize(index);
            }
        }
        lines_.resize(buffers_.size());
        fixed_slots_ = slot_count();
        calendar_.assign(std::vector<double>(fixed_slots_, kInfinity));
        lay_out(-1);
    }

    [[nodiscard]] Rules rules() const { return rules_; }
    [[nodiscard, gnu::always_inline]] Clock service_clock(int buffer) const {
        return {service_of(buffer), buffers_[buffer].shared.slot,
                kHasRules ? station_of(buffer).rank : 0};
    }

    // Gives a station the size that its rules now call for. Those who are there stay.
    [[gnu::noinline]] void resize(int index) {
        Station& station = stations_[index];
        const QueueRules& queue = *station.rules;
        StationSize size{queue.servers, queue.capacity, queue.waiting_room};
        rules().each(RQ_HOOK(size(*this, index, size)));
        const double capacity =
            size.waiting_room < 0 ? size.capacity : size.servers + size.waiting_room;
        double servers = station.cores = size.serves ? size.servers : 0;
        rules().each(
            [&](auto rule) { servers = decltype(rule)::in_service(queue, servers, capacity); });
        station.servers = whole(servers);
        stations_[queue.first_station].present += (station.absent ? 1 : 0) - (size.present ? 0 : 1);
        station.absent = !size.present;
        for (int kind = 0; kind < model_->classes; ++kind) {
            Buffer& state = buffers_[index * model_->classes + kind];
            state.servers = std::max(state.servers, station.servers);
            state.capacity = whole(capacity);
        }
    }

    // Returns the slot that rings.
    [[gnu::always_inline]] int advance_time() {
        now_ = calendar_.earliest();
        if (__builtin_expect(now_ > model_->rebase_after, 0)) {
            rebase();
        }
        return calendar_.earliest_slot();
    }

    const CompiledModel* model_;
    const Activity* activities_;
    Rules rules_;
    std::vector<Buffer> buffers_;
    std::vector<Line<Who>> lines_;
    Calendar calendar_;
    std::vector<int> owners_;
    std::vector<Who> served_;  // the customer in each slot
    std::vector<Drawn> drawn_;
    int sources_;
    int fixed_slots_ = 0;
    int population_ = 0;
    int away_ = 0;
    double now_ = 0;

    // Where a model has no rules, each of these costs nothing to copy.
    template <class Value>
    struct Unused {
        Value& operator[](std::size_t /*index*/) const { __builtin_unreachable(); }
        static std::size_t size() { return 0; }
    };
    template <class Value>
    using Extra = std::conditional_t<kHasRules, std::vector<Value>, Unused<Value>>;

    Extra<Station> stations_;
    Extra<int> homes_;
    Extra<int> ranking_;  // each queue's stations, by rank
    struct SourceSpeed {
        double own = 1;
        double surge = 1;
        double whole = 1;
    };
    Extra<SourceSpeed> source_speeds_;
    std::conditional_t<kHasRules, Rules::OfNetwork, Unused<int>> network_;

private:
    // A buffer's slots are doubled when they run out.
    static constexpr int kFirstSlots = 4;

    static int whole(double number) { return static_cast<int>(std::min<double>(number, INT_MAX)); }

    void pace_source(int source, double own, double surge) {
        const double speed = std::max(own * surge, kStalled);
        set_clock(source, until(source) * (source_speeds_[source].whole / speed));
        source_speeds_[source] = {own, surge, speed};
    }

    void add_station(int queue, int rank) {
        const QueueRules& rules = model_->queues[queue];
        if constexpr (kHasRules) {
            ranking_.push_back(rules.first_station + rank);
            stations_.push_back(
                {{}, &rules, 0, 0, 0, whole(rules.servers), rank, false, !rules.steady});
        }
        for (int kind = 0; kind < model_->classes; ++kind) {
            const auto index = static_cast<int>(buffers_.size());
            Buffer& state = buffers_.emplace_back();
            state.service = queue * model_->classes + kind;
            state.station = rules.first_station + rank;
            state.first_beside = index - kind;
            state.servers = whole(rules.servers);
            state.capacity = whole(rules.capacity);
            state.shares_clock = activities_[state.service].memoryless;
            state.shared.slot = state.shares_clock ? add_shared_slot(state.service, index) : -1;
        }
    }

    // Numbers the slots of the timed services. Those of `growing` are doubled.
    [[gnu::noinline]] void lay_out(int growing) {
        std::vector<double> times(calendar_.times(), calendar_.times() + fixed_slots_);
        std::vector<Listing> order(fixed_slots_);
        std::vector<Who> served(kIdentified ? fixed_slots_ : 0);
        std::vector<Drawn> drawn = drawn_;
        drawn.resize(fixed_slots_);
        owners_.resize(fixed_slots_);
        if constexpr (kHasRules) {
            homes_.resize(fixed_slots_);
        }
        for (int index = 0; index < static_cast<int>(buffers_.size()); ++index) {
            Buffer& state = buffers_[index];
            const Buffer old = state;
            if (growing < 0) {
                const int for_tagged = kIdentified && !kHasRules ? 1 : 0;
                state.slots =
                    state.shares_clock ? for_tagged : std::min(state.servers, kFirstSlots);
            } else if (index == growing) {
                state.slots = std::min(state.servers, std::max(2 * old.slots, 1));
            }
            state.first_slot = static_cast<int>(times.size());
            for (int i = 0; i < state.slots; ++i) {
                const bool kept = i < old.slots;
                const int was = old.first_slot + i;
                add_slot(state.service, index);
                times.push_back(kept ? calendar_.times()[was] : kInfinity);
                const Listing listing = kept ? order_[was] : Listing{was, was};
                const int shift = state.first_slot - old.first_slot;
                order.push_back({listing.listed + shift, listing.place + shift});
                drawn.push_back(kept ? drawn_[was] : Drawn{});
                if constexpr (kIdentified) {
                    served.push_back(kept ? served_[was] : Who{});
                }
            }
        }
        calendar_.assign(times);
        order_ = std::move(order);
        served_ = std::move(served);
        drawn_ = std::move(drawn);
    }

    [[gnu::noinline]] void rebase() {
        calendar_.subtract(now_);
        epoch_ += now_;
        stamp_epoch_ = is_empty() ? 0 : stamp_epoch_ + now_;
        now_ = 0;
    }

    std::vector<Listing> order_;  // of each buffer's slots, with the `timed` ones first
    double epoch_ = 0;
    double stamp_epoch_ = 0;
};

}  // namespace rq
