// What is left of a time that is under way.
#pragma once

#include "laws/law.hpp"

namespace rq {

inline bool is_constant(const Law& law) { return law.sampler().kind == SamplerKind::kConstant; }

// That quantile of what is left at a random moment. Its distribution function is the law's limited
// mean over its mean.
inline double equilibrium_residual(const Law& law, double share) {
    constexpr double kLongest = 1e60;
    constexpr int kHalvings = 40;
    const double target = share * law.mean(0);
    double low = 0;
    double high = law.mean(0);
    for (; law.limited_mean(high) < target && high < kLongest; high *= 2) {
        low = high;
    }
    for (int halving = 0; halving < kHalvings; ++halving) {
        const double middle = (low + high) / 2;
        (law.limited_mean(middle) < target ? low : high) = middle;
    }
    return high;
}

}  // namespace rq
