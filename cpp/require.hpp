// Argument checks. The Python layer words errors for users; these keep the core safe on its own.
#pragma once

#include <cmath>
#include <stdexcept>

namespace rq {

inline void require(bool holds, const char* rule) {
    if (!holds) {
        throw std::invalid_argument(rule);
    }
}

inline bool is_positive(double value) { return std::isfinite(value) && value > 0; }
inline bool is_probability(double value) { return value >= 0 && value <= 1; }
inline bool adds_up(double total) { return std::abs(total - 1) < 1e-9; }

}  // namespace rq
