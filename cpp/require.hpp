// Argument checks. The Python layer words errors for users; these keep the core safe on its own.
#pragma once

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <vector>

namespace rq {

inline void require(bool holds, const char* rule) {
    if (!holds) {
        throw std::invalid_argument(rule);
    }
}

inline bool is_positive(double value) { return std::isfinite(value) && value > 0; }
inline bool is_probability(double value) { return value >= 0 && value <= 1; }
inline bool adds_up(double total) { return std::abs(total - 1) < 1e-9; }

template <class Number, class Bound>
bool are_within(const std::vector<Number>& values, Bound low, Number high) {
    return std::all_of(values.begin(), values.end(),
                       [&](Number value) { return value >= low && value <= high; });
}

}  // namespace rq
