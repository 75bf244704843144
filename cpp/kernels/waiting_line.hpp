// A first-in-first-out line of times in each lane, all in one ring of rows.
#pragma once

#include <cstdint>
#include <vector>

#include "simd/lanes.hpp"

namespace rq::RQ_ISA {

class WaitingLine {
public:
    // Returns the first time of each line that `gives` one up, and `time` in the other lanes. Those
    // that `take` it have `time` added at the back.
    RQ_INLINE Vec exchange(const Mask& gives, const Mask& takes, const Vec& time) {
        if (lanes_of(gives | takes) == 0) {
            return time;
        }
        if (lanes_of(Vec(static_cast<double>(ring_.size() - 1)) <= length_) != 0) {
            grow();
        }
        // Every lane reads its front and writes behind its back, so no branch depends on one.
        const std::uint64_t last = ring_.size() - 1;
        unsigned giving = lanes_of(gives);
        unsigned taking = lanes_of(takes);
        Vec front;
        for (int lane = 0; lane < kLanes; ++lane, giving >>= 1U, taking >>= 1U) {
            front[lane] = ring_[fronts_[lane] & last][lane];
            ring_[backs_[lane] & last][lane] = time[lane];
            fronts_[lane] += giving & 1U;
            backs_[lane] += taking & 1U;
        }
        length_ = add_where(gives, add_where(takes, length_, 1), -1);
        return select(gives, front, time);
    }

    void count_from(const Vec& moment) {
        for (int lane = 0; lane < kLanes; ++lane) {
            for (std::uint64_t place = fronts_[lane]; place != backs_[lane]; ++place) {
                ring_[place & (ring_.size() - 1)][lane] -= moment[lane];
            }
        }
    }

    [[nodiscard]] std::uint64_t bytes() const { return ring_.size() * sizeof(Vec); }

private:
    // In a ring of twice the size, each place finds its time in one copy or the other.
    [[gnu::noinline]] void grow() {
        const std::size_t size = ring_.size();
        ring_.resize(2 * size);
        for (std::size_t row = 0; row < size; ++row) {
            ring_[size + row] = ring_[row];
        }
    }

    std::vector<Vec> ring_ = std::vector<Vec>(16, 0);
    Vec length_ = 0;
    std::uint64_t fronts_[kLanes] = {};
    std::uint64_t backs_[kLanes] = {};
};

}  // namespace rq::RQ_ISA
