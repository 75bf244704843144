#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

namespace rq {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

// log(exp(a) + exp(b)).
inline double log_add(double a, double b) {
    const double larger = std::max(a, b);
    return larger == -kInfinity ? larger : larger + std::log1p(std::exp(std::min(a, b) - larger));
}

}  // namespace rq
