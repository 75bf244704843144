#include "laws/law.hpp"

#include <algorithm>
#include <cmath>

#include "require.hpp"

namespace rq {

double Law::theta_for_mean(double target) const {
    require(is_positive(target), "a tilted mean must be positive and finite");
    const double nominal = mean(0);
    if (target == nominal) {
        return 0;
    }
    // The mean increases with theta: step outward until the target is bracketed, then bisect.
    const bool upward = target > nominal;
    const auto falls_short = [&](double theta) {
        return upward ? mean(theta) < target : mean(theta) > target;
    };
    double inner = 0;
    double outer = upward ? std::min(1 / nominal, theta_limit() / 2) : -1 / nominal;
    for (int step = 0; falls_short(outer); ++step) {
        inner = outer;
        outer = upward ? std::min(2 * outer, (outer + theta_limit()) / 2) : 2 * outer;
        require(step < 200 && outer < theta_limit(), "no tilt of this law has that mean");
    }
    for (int step = 0; step < 60; ++step) {
        const double middle = (inner + outer) / 2;
        (falls_short(middle) ? inner : outer) = middle;
    }
    return outer;
}

}  // namespace rq
