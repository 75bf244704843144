// The event calendar: a time for each slot, and a tournament tree that knows the earliest.
//
// A change costs the same whatever the times are, and takes no branch that depends on them.
#pragma once

#include <algorithm>
#include <vector>

#include "laws/log_sum.hpp"

namespace rq {

class Calendar {
public:
    // Slots beyond `times` never ring.
    void assign(const std::vector<double>& times) {
        for (leaves_ = 1; leaves_ < times.size();) {
            leaves_ *= 2;
        }
        times_.assign(2 * leaves_, kInfinity);
        slots_.resize(2 * leaves_);
        std::copy(times.begin(), times.end(), &times_[leaves_]);
        for (std::size_t slot = 0; slot < leaves_; ++slot) {
            slots_[leaves_ + slot] = static_cast<int>(slot);
        }
        sort();
    }

    [[nodiscard]] double earliest() const { return times_[1]; }
    [[nodiscard]] int earliest_slot() const { return slots_[1]; }
    [[nodiscard]] const double* times() const { return &times_[leaves_]; }
    [[nodiscard]] std::size_t bytes() const { return times_.size() * 12; }

    [[gnu::always_inline]] void set(int slot, double time) {
        double* times = times_.data();
        int* slots = slots_.data();
        std::size_t node = leaves_ + slot;
        times[node] = time;
        while (node > 1) {
            const double rival = times[node ^ 1U];
            const int rival_slot = slots[node ^ 1U];
            const double earlier = rival < time ? rival : time;
            slot = earlier < time ? rival_slot : slot;
            time = earlier;
            node /= 2;
            times[node] = time;
            slots[node] = slot;
        }
    }

    // Many changes cost less this way. The earliest is unknown until `sort` is called.
    void set_unsorted(int slot, double time) { times_[leaves_ + slot] = time; }
    void sort() { replay(leaves_, 2 * leaves_ - 1); }

    // Multiplies the time from `now` until each of so many slots rings.
    void stretch(int first, int count, double now, double factor) {
        const std::size_t low = leaves_ + first;
        for (std::size_t leaf = low; leaf < low + count; ++leaf) {
            times_[leaf] = now + (times_[leaf] - now) * factor;
        }
        replay(low, low + count - 1);
    }

    void subtract(double time) {
        for (double& entry : times_) {
            entry -= time;
        }
    }

private:
    // Plays the tournament again above those two leaves, and above all between them.
    void replay(std::size_t low, std::size_t high) {
        while (low > 1) {
            low /= 2;
            high /= 2;
            for (std::size_t node = low; node <= high; ++node) {
                const std::size_t winner =
                    2 * node + (times_[2 * node + 1] < times_[2 * node] ? 1 : 0);
                times_[node] = times_[winner];
                slots_[node] = slots_[winner];
            }
        }
    }

    std::size_t leaves_ = 1;
    std::vector<double> times_;
    std::vector<int> slots_;
};

}  // namespace rq
