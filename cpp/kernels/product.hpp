// A running product with its exponent kept apart: one logarithm per run, and no underflow.
#pragma once

#include "simd/math.hpp"

namespace rq::RQ_ISA {

class Product {
public:
    RQ_INLINE void clear(const Mask& lanes) {
        mantissa_ = select(lanes, 1, mantissa_);
        exponent_ = select(lanes, 0, exponent_);
    }
    RQ_INLINE void multiply(const Vec& factor) {
        const Split parts = split(mantissa_ * factor);
        mantissa_ = parts.mantissa;
        exponent_ = exponent_ + parts.exponent;
    }
    [[nodiscard]] double log(int lane) const {
        return __builtin_log(mantissa_[lane]) + exponent_[lane] * kLogTwo;
    }

private:
    Vec mantissa_ = 1;
    Vec exponent_ = 0;
};

}  // namespace rq::RQ_ISA
