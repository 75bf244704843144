#include "laws/law.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "laws/log_sum.hpp"
#include "require.hpp"

namespace rq {
namespace {

// Solves rising(theta) = target: steps outward from 0 until the root is bracketed, then bisects.
template <class Rising>
std::optional<double> invert(const Law& law, Rising rising, double target) {
    if (target == rising(0)) {
        return 0;
    }
    const bool upward = target > rising(0);
    const auto falls_short = [&](double theta) {
        return upward ? rising(theta) < target : rising(theta) > target;
    };
    const double limit = law.theta_limit();
    double inner = 0;
    double outer = upward ? std::min(1 / law.mean(0), limit / 2) : -1 / law.mean(0);
    for (int step = 0; falls_short(outer); ++step) {
        inner = outer;
        outer = upward ? std::min(2 * outer, (outer + limit) / 2) : 2 * outer;
        if (step == 200 || outer >= limit) {
            return std::nullopt;
        }
    }
    for (int step = 0; step < 60; ++step) {
        const double middle = (inner + outer) / 2;
        (falls_short(middle) ? inner : outer) = middle;
    }
    return outer;
}

}  // namespace

double Law::survival(double time) const {
    return time < longest() ? std::exp(log_survival(time)) : 0;
}

double Law::theta_for_mean(double target) const {
    require(is_positive(target), "a tilted mean must be positive and finite");
    const auto theta = invert(*this, [this](double at) { return mean(at); }, target);
    if (!theta) {
        throw std::invalid_argument("no tilt of this law has that mean");
    }
    return *theta;
}

double Law::theta_for_cumulant(double target) const {
    const auto theta = invert(*this, [this](double at) { return cumulant(at); }, target);
    return theta.value_or(target < 0 ? -kInfinity : theta_limit());
}

}  // namespace rq
