// Elementary functions of every lane, to a few units in the last place.
#pragma once

#include "simd/lanes.hpp"

namespace rq::RQ_ISA {

constexpr double kLogTwo = 0.6931471805599453;
constexpr std::uint64_t kFractionBits = (1ULL << 52U) - 1;
constexpr std::uint64_t kBitsOfOne = 1023ULL << 52U;
constexpr std::uint64_t kBitsOfRootHalf = 0x3FE6A09E667F3BCDULL;

struct Split {
    Vec mantissa;  // in [sqrt(1/2), sqrt(2))
    Vec exponent;
};

// x = mantissa 2^exponent, for positive normal x.
RQ_INLINE Split split(const Vec& x) {
    const Bits shifted = as_bits(x) + (kBitsOfOne - kBitsOfRootHalf);
    // A small integer in the low bits of 2^52 converts with one subtraction.
    const Vec biased = as_reals((shifted >> 52U) | (1075ULL << 52U));
    return {as_reals((shifted & kFractionBits) + kBitsOfRootHalf), biased - (0x1p52 + 1023)};
}

// The polynomial with `Count` of these coefficients, from the constant term up. Estrin's scheme
// makes its chain of dependent steps as short as the log of their number.
template <int Count>
RQ_INLINE Vec polynomial(const double* coefficients, const Vec& x) {
    if constexpr (Count == 1) {
        return coefficients[0];
    } else {
        constexpr int kLow = Count > 8 ? 8 : Count > 4 ? 4 : Count > 2 ? 2 : 1;
        Vec power = x;
        for (int order = 1; order < kLow; order *= 2) {
            power = power * power;
        }
        return polynomial<Count - kLow>(coefficients + kLow, x) * power +
               polynomial<kLow>(coefficients, x);
    }
}

// For positive normal x. With s = (m - 1) / (m + 1), log m = 2 s + s^3 P(s^2). P is the Chebyshev
// approximation of 2/3 + 2/5 z + 2/7 z^2 + ... on the range of s^2, and errs by 5e-18 of the log.
RQ_INLINE Vec log(const Vec& x) {
    static constexpr double kSeries[] = {
        0.666666666666667,   0.39999999999899505, 0.28571428625975487, 0.2222221113479508,
        0.18182889125261723, 0.15331721600556042, 0.14616449685043406};
    const Split parts = split(x);
    const Vec s = (parts.mantissa - 1) / (parts.mantissa + 1);
    const Vec square = s * s;
    return (polynomial<7>(kSeries, square) * square + 2) * s + parts.exponent * kLogTwo;
}

// log(1 + y) for y in (-1, 0]. The second term restores what the addition rounded away.
RQ_INLINE Vec log_one_plus(const Vec& y) {
    const Vec sum = y + 1;
    return log(sum) + (y - (sum - 1));
}

template <int Count>
struct Series {
    double terms[Count];
};

// One over the factorials of `first`, `first + step` and so on. Each has `sign` times the sign of
// the last.
template <int Count>
constexpr Series<Count> inverse_factorials(int first, int step, double sign) {
    Series<Count> series{};
    double term = 1;
    for (int index = 0, order = 1; index < Count; ++index, term *= sign) {
        while (order < first + index * step) {
            term /= ++order;
        }
        series.terms[index] = term;
    }
    return series;
}

// For x up to 709. Results below the least normal double come out as that double or so, never 0.
RQ_INLINE Vec exp(const Vec& x) {
    constexpr double kRounder = 0x1.8p52;
    constexpr double kLogTwoHigh = 0x1.62e42feep-1;
    constexpr double kLogTwoLow = 0x1.a39ef35793c76p-33;
    const Vec bounded = max(x, -708);
    const Vec rounded = bounded * (1 / kLogTwo) + kRounder;
    const Vec doublings = rounded - kRounder;
    const Vec rest = bounded - doublings * kLogTwoHigh - doublings * kLogTwoLow;
    static constexpr Series<12> kSeries = inverse_factorials<12>(2, 1, 1);
    const Vec series = polynomial<12>(kSeries.terms, rest) * (rest * rest) + rest + 1;
    return as_reals(as_bits(series) + (as_bits(rounded) << 52U));
}

// For |x| up to pi / 2.
RQ_INLINE Vec sin(const Vec& x) {
    const Vec square = x * x;
    static constexpr Series<10> kSeries = inverse_factorials<10>(3, 2, -1);
    return x - polynomial<10>(kSeries.terms, square) * (square * x);
}

}  // namespace rq::RQ_ISA
