// What is left of a time that is under way.
#pragma once

#include "laws/law.hpp"

namespace rq {

inline bool is_constant(const Law& law) { return law.sampler().kind == SamplerKind::kConstant; }

// The least time that `suffices`, of those above `low`.
template <class Suffices>
double least_time(double low, double scale, Suffices suffices) {
    constexpr double kLongest = 1e60;
    constexpr int kHalvings = 40;
    double high = low + scale;
    for (; !suffices(high) && high < kLongest; high *= 2) {
        low = high;
    }
    for (int halving = 0; halving < kHalvings; ++halving) {
        const double middle = (low + high) / 2;
        (suffices(middle) ? high : low) = middle;
    }
    return high;
}

// That quantile of what is left at a random moment. Its distribution function is the law's limited
// mean over its mean.
inline double equilibrium_residual(const Law& law, double share) {
    const double target = share * law.mean(0);
    return least_time(0, law.mean(0),
                      [&](double time) { return !(law.limited_mean(time) < target); });
}

// The length that this share of those beyond `age` exceed.
inline double length_beyond(const Law& law, double age, double share) {
    const double target = share * law.survival(age);
    return least_time(age, law.mean(0), [&](double time) { return law.survival(time) <= target; });
}

}  // namespace rq
