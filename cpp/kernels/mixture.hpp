// The arithmetic of a mixture of tilts, with one piece in each lane. See Kernel in block.hpp.
//
// Each call waits for the one before it, so the code keeps its chains of dependent steps short.
#pragma once

#include "kernels/block.hpp"
#include "simd/math.hpp"

namespace rq::RQ_ISA::mixture {

using native::kWidth;
using native::Reals;
using native::Words;

// No share is less than e^this of the largest.
constexpr double kLogLeastShare = -200;
constexpr double kRounder = 0x1.8p52;

RQ_INLINE Reals load(const double* from) {
    Reals values;
    __builtin_memcpy(&values, from, sizeof(values));
    return values;
}

RQ_INLINE void store(const Reals& values, double* to) {
    __builtin_memcpy(to, &values, sizeof(values));
}

RQ_INLINE Reals all(double value) { return value - Reals{}; }

// Leaves in every lane the combination of all.
template <class Combine>
RQ_INLINE Reals fold(Reals values, Combine combine) {
#if RQ_WIDTH == 8
    values = combine(values, __builtin_shufflevector(values, values, 4, 5, 6, 7, 0, 1, 2, 3));
    values = combine(values, __builtin_shufflevector(values, values, 2, 3, 0, 1, 6, 7, 4, 5));
    return combine(values, __builtin_shufflevector(values, values, 1, 0, 3, 2, 5, 4, 7, 6));
#elif RQ_WIDTH == 4
    values = combine(values, Reals{values[2], values[3], values[0], values[1]});
    return combine(values, Reals{values[1], values[0], values[3], values[2]});
#else
    return combine(values, Reals{values[1], values[0]});
#endif
}

RQ_INLINE Reals largest_of(const Reals& values) {
    return fold(values, [](const Reals& a, const Reals& b) { return native::max(a, b); });
}

RQ_INLINE double sum_of(const Reals& values) {
    return fold(values, [](const Reals& a, const Reals& b) { return a + b; })[0];
}

// value 2^n, where `rounded` is n + kRounder.
RQ_INLINE Reals doubled(const Reals& value, const Reals& rounded) {
    return reinterpret_cast<Reals>(reinterpret_cast<Words>(value) +
                                   (reinterpret_cast<Words>(rounded) << 52U));
}

// To 0.1%.
RQ_INLINE Reals rough_exp(const Reals& x) {
    const Reals rounded = x * (1 / kLogTwo) + kRounder;
    const Reals rest = x - (rounded - kRounder) * kLogTwo;
    return doubled((1 + rest) + rest * rest * (0.504 + rest * (1.0 / 6)), rounded);
}

// To 1e-13, by Estrin's scheme, for x between -700 and 700.
RQ_INLINE Reals exact_exp(const Reals& x) {
    const Reals rounded = x * (1 / kLogTwo) + kRounder;
    const Reals r = x - (rounded - kRounder) * kLogTwo;
    const Reals square = r * r;
    const Reals fourth = square * square;
    const Reals low = (1 + r) + square * (1.0 / 2 + r * (1.0 / 6));
    const Reals middle = (1.0 / 24 + r * (1.0 / 120)) + square * (1.0 / 720 + r * (1.0 / 5040));
    const Reals high =
        (1.0 / 40320 + r * (1.0 / 362880)) + square * (1.0 / 3628800 + r * (1.0 / 39916800));
    return doubled(low + fourth * (middle + fourth * high), rounded);
}

RQ_INLINE Reals sum_terms(const Terms& terms, std::int64_t width, int first) {
    Reals even{};
    Reals odd{};
    const double* row = terms.scaled + first;
    for (int i = 0; i < terms.amount_count; i += 2, row += 2 * width) {
        even += load(row) * terms.amounts[i];
        odd += load(row + width) * terms.amounts[i + 1];
    }
    Reals picked{};
    for (int i = 0; i < terms.pick_count; ++i) {
        picked += load(terms.picked + terms.picks[i] * width + first);
    }
    return even + odd + picked;
}

inline void add_terms(const Terms& terms, int width, double* sums) {
    for (int first = 0; first < width; first += kWidth) {
        store(load(sums + first) + sum_terms(terms, width, first), sums + first);
    }
}

inline void mix(const Terms& terms, const double* offsets, double beyond, Mixture& out) {
    const int width = out.width;
    Reals top = all(-kNever);
    for (int first = 0; first < width; first += kWidth) {
        const Reals below = load(offsets + first);
        const Reals logs = below + (load(offsets + width + first) - below) * beyond +
                           sum_terms(terms, width, first);
        store(logs, out.logs + first);
        top = native::max(top, logs);
    }
    top = largest_of(top);
    Reals sum{};
    for (int first = 0; first < width; first += kWidth) {
        const Reals logs = native::max(load(out.logs + first) - top, all(kLogLeastShare));
        const Reals shares = rough_exp(logs) * load(out.present + first);
        store(shares, out.shares + first);
        sum += shares;
    }
    out.log_largest = top[0];
    out.total = sum_of(sum);
}

inline Scaled mean_ratio(const Terms& terms, const Mixture& mixed) {
    const int width = mixed.width;
    Reals ratios[kMostPieces / kWidth];
    Reals top = all(-kNever);
    for (int first = 0; first < width; first += kWidth) {
        const Reals logs = load(mixed.logs + first) - mixed.log_largest;
        ratios[first / kWidth] = sum_terms(terms, width, first);
        top = native::max(top, native::max(logs, all(kLogLeastShare)) + ratios[first / kWidth]);
    }
    top = largest_of(top);
    Reals sum{};
    for (int first = 0; first < width; first += kWidth) {
        const Reals logs = native::max(ratios[first / kWidth] - top, all(2 * kLogLeastShare));
        sum += load(mixed.shares + first) * exact_exp(logs);
    }
    return {sum_of(sum) / mixed.total, top[0]};
}

}  // namespace rq::RQ_ISA::mixture
