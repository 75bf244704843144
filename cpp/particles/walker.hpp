// One run of a machine, event by event. Its whole state can be saved and taken up again.
//
// It goes in *legs*, each under one piece of a guide, and books what the likelihood of every other
// piece needs. Exponential clocks are drawn afresh for each leg, so copies part ways at once.
#pragma once

#include <algorithm>
#include <functional>
#include <unordered_map>
#include <vector>

#include "batch/draws.hpp"
#include "particles/guide.hpp"
#include "particles/pace.hpp"

namespace rq {

struct Event {
    int from;  // the timer that fired
    int to;    // a queue, kOutside or kNobody
    bool lost;
    bool tag_moved;  // the tagged customer began a service, or ended one
};

// The customer whose delay is followed.
struct Tag {
    int queue = -1;  // none
    int ahead = 0;   // the services that must start before its own does, its own included
    int slot = 0;    // once in service
    double end = 0;  // of its service, if that is clocked
    double born = 0;
};

class Walker {
public:
    static constexpr int kLongestLeg = 256;

    Walker(const Machine& machine, const std::vector<bool>& watched, const Kernel& kernel,
           Stream& stream);

    // Empty at `time`, with fresh sources. `arrived` is a source that has just fired, or -1.
    // The first leg begins.
    void reset(const Guide& guide, int piece, double time, int arrived = -1);
    void begin_leg(const Guide& guide, int piece);
    // What adds up to the log of each piece's likelihood for the leg, over the model's. It ends the
    // leg.
    Terms log_ratios();
    // Between legs only.
    void save(std::vector<double>& out);
    void load(const double* in);
    [[nodiscard]] const double* features();

    // The time of the next event. It must be asked before each `step`.
    double next_time() {
        int first = 0;
        double least = due_[0];
        for (int timer = 1; timer < machine_.timer_count; ++timer) {
            const double due = due_[timer];
            first += (timer - first) * static_cast<int>(due < least);
            least = std::min(least, due);
        }
        next_ = first;
        return origin_ + least;
    }
    // How long from now that is, with no rounding from the clock's age.
    [[nodiscard]] double wait() const { return due_[next_] - now_; }
    // Lets time pass, but not beyond the next event.
    void idle(double duration) { now_ += std::max(duration, 0.0); }
    Event step();
    // Returns false if the queue is full.
    bool enter(int queue);
    // Tags the customer who has just entered.
    void tag_newest(int queue);

    [[nodiscard]] double time() const { return origin_ + now_; }
    [[nodiscard]] double tag_age() const { return now_ - tag.born; }
    [[nodiscard]] double count(int queue) const { return state_[queue]; }
    [[nodiscard]] double busy(int slot) const { return busy_[slot]; }
    // Of a queue's one busy server.
    [[nodiscard]] int phase(int queue) const {
        return last_slot_[queue] - machine_.timers[queue].first_slot;
    }
    [[nodiscard]] const Kernel& kernel() const { return kernel_; }
    double uniform() { return uniforms_.next(); }
    int pick_by(const std::vector<double>& chances);

    int content = 0;
    int population = 0;
    Tag tag;
    const Pace* pace = nullptr;
    std::uint64_t events = 0;
    std::uint64_t legs = 0;

private:
    int choose(const Menu& menu);
    int firing_slot(const Timer& timer);
    void start(int index);
    double draw_time(int index, int option);
    void schedule(int index);
    void occupy(int slot, double change) {
        busy_[slot] += change;
        exposure_[slot] -= change * now_;
    }
    bool ends_tagged_time(int index, int slot);
    void take_tag_into_service();
    void rebase();

    const Machine& machine_;
    const Kernel& kernel_;
    Stream& stream_;
    std::vector<int> watched_;
    Draws uniforms_;
    Draws exponentials_;
    std::unordered_map<const Law*, Draws> stocks_;
    std::vector<Draws*> stock_of_;  // by timer, for this leg; null until needed

    std::vector<double> state_;  // the features
    double* busy_;
    std::vector<std::vector<double>> ends_;  // by timer: a heap of its clocks
    std::vector<double> due_;
    std::vector<int> last_slot_;  // by timer: where its latest server went
    double origin_ = 0;           // times count from here, which keeps their digits
    double now_ = 0;
    int next_ = 0;
    int newest_slot_ = 0;
    double newest_end_ = 0;

    const Guide* guide_ = nullptr;
    const Dynamics* tilt_ = nullptr;
    std::vector<double> exposure_;  // by slot: time at work, or the sum of the times drawn
    std::vector<int> taken_;        // options
};

inline int Walker::choose(const Menu& menu) {
    int option = menu.first;
    if (menu.size > 1) {
        const double u = uniform();
        const double* thresholds = tilt_->thresholds.data();
        for (int size = menu.size; size > 1; size -= size / 2) {
            option += size / 2 * static_cast<int>(thresholds[option + size / 2] <= u);
        }
    }
    taken_.push_back(option);
    return option;
}

inline int Walker::firing_slot(const Timer& timer) {
    if (timer.servers == 1 || timer.slot_count == 1) {
        return last_slot_[next_];
    }
    int chosen = timer.first_slot;
    double total = 0;
    for (int slot = timer.first_slot; slot < timer.first_slot + timer.slot_count; ++slot) {
        const double rate = busy_[slot] * tilt_->slot_rates[slot];
        total += rate;
        chosen = rate > 0 && uniform() * total <= rate ? slot : chosen;
    }
    return chosen;
}

inline void Walker::start(int index) {
    const Timer& timer = machine_.timers[index];
    if (timer.law) {
        const double duration = draw_time(index, choose(timer.start_menu));
        busy_[timer.first_slot] += 1;
        exposure_[timer.first_slot] += duration;
        newest_end_ = now_ + duration;
        ends_[index].push_back(newest_end_);
        std::push_heap(ends_[index].begin(), ends_[index].end(), std::greater<>());
        return;
    }
    const Menu& menu = timer.start_menu;
    newest_slot_ = timer.first_slot + (menu.size > 1 ? choose(menu) - menu.first : 0);
    last_slot_[index] = newest_slot_;
    occupy(newest_slot_, 1);
}

inline void Walker::schedule(int index) {
    const Timer& timer = machine_.timers[index];
    if (timer.law) {
        due_[index] = ends_[index].empty() ? kInfinity : ends_[index].front();
        return;
    }
    const int slot = last_slot_[index];
    if (timer.paced) {
        const double amount = exponentials_.next() * tilt_->slot_means[slot];
        due_[index] = std::max(pace->time_after(time(), amount) - origin_, now_);
    } else if (timer.servers == 1) {
        const double due = now_ + exponentials_.next() * tilt_->slot_means[slot];
        const double choices[] = {kInfinity, due};
        due_[index] = choices[static_cast<int>(busy_[slot] > 0)];
    } else {
        double rate = 0;
        for (int each = timer.first_slot; each < timer.first_slot + timer.slot_count; ++each) {
            rate += busy_[each] * tilt_->slot_rates[each];
        }
        due_[index] = rate > 0 ? now_ + exponentials_.next() / rate : kInfinity;
    }
}

inline bool Walker::enter(int queue) {
    const Timer& timer = machine_.timers[queue];
    if (state_[queue] >= timer.capacity) {
        return false;
    }
    state_[queue] += 1;
    content += watched_[queue];
    ++population;
    if (state_[queue] <= timer.servers) {
        start(queue);
        schedule(queue);
    }
    return true;
}

inline Event Walker::step() {
    const int index = next_;
    const Timer& timer = machine_.timers[index];
    now_ = due_[index];
    ++events;
    const int slot = firing_slot(timer);
    const bool tagged = tag.queue == index && ends_tagged_time(index, slot);
    const Move& move = machine_.options[choose(machine_.slot_menus[slot])];
    Event event{index, move.to, false, false};
    if (timer.law) {
        std::pop_heap(ends_[index].begin(), ends_[index].end(), std::greater<>());
        ends_[index].pop_back();
        busy_[slot] -= 1;
    } else {
        occupy(slot, -1);
    }
    if (move.phase != kAnew) {
        last_slot_[index] = timer.first_slot + move.phase;
        occupy(last_slot_[index], 1);
        tag.slot = tagged ? last_slot_[index] : tag.slot;
    } else if (index >= machine_.queue_count) {
        start(index);
    } else {
        state_[index] -= 1;
        content -= watched_[index];
        --population;
        if (state_[index] >= timer.servers) {
            start(index);
            if (tag.queue == index && tag.ahead > 0 && --tag.ahead == 0) {
                take_tag_into_service();
                event.tag_moved = true;
            }
        }
    }
    schedule(index);
    event.lost = move.to >= 0 && !enter(move.to);
    if (tagged && move.to != kNobody) {
        event.tag_moved = true;
        tag.queue = -1;
        if (move.to >= 0 && !event.lost) {
            const double born = tag.born;
            tag_newest(move.to);
            tag.born = born;
        }
    }
    return event;
}

}  // namespace rq
