// A rate that is constant within each slot of time, as a multiple of its mean. The path repeats.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "laws/log_sum.hpp"

namespace rq {

class Pace {
public:
    Pace(const double* rates, std::size_t size, double slot) : slot_(slot), sums_(size + 1) {
        for (std::size_t i = 0; i < size; ++i) {
            sums_[i + 1] = sums_[i] + rates[i] * slot;
        }
    }

    // Time 0 is to be that share of the way along the path. Returns the rate there.
    double start_at(double share) {
        origin_ = share * size() * slot_;
        const std::size_t i = std::min(static_cast<std::size_t>(origin_ / slot_), sums_.size() - 2);
        return (sums_[i + 1] - sums_[i]) / slot_;
    }

    // The integral of the rate, from the beginning of the path.
    [[nodiscard]] double integral(double time) const {
        const double slots = (origin_ + time) / slot_;
        const double laps = std::floor(slots / size());
        const double within = std::fmin(std::fmax(slots - laps * size(), 0.0), size());
        const std::size_t i = std::min(static_cast<std::size_t>(within), sums_.size() - 2);
        return laps * sums_.back() + sums_[i] +
               (within - static_cast<double>(i)) * (sums_[i + 1] - sums_[i]);
    }

    // The time by which the integral has grown by `amount` since `time`.
    [[nodiscard]] double time_after(double time, double amount) const {
        const double target = integral(time) + amount;
        if (!(sums_.back() > 0) || !(target < 1e15 * sums_.back())) {
            return kInfinity;
        }
        const double laps = std::floor(target / sums_.back());
        const double rest = std::max(target - laps * sums_.back(), 0.0);
        const auto above = std::upper_bound(sums_.begin(), sums_.end() - 1, rest);
        const double step = *above - *(above - 1);
        const double within = step > 0 ? (rest - *(above - 1)) / step : 1;
        const auto whole = static_cast<double>(above - 1 - sums_.begin());
        return std::max((laps * size() + whole + within) * slot_ - origin_, time);
    }

private:
    [[nodiscard]] double size() const { return static_cast<double>(sums_.size() - 1); }

    double slot_;
    double origin_ = 0;
    std::vector<double> sums_;
};

}  // namespace rq
