#include "laws/hazard.hpp"

#include <cmath>
#include <numeric>

namespace rq {

RationalSpline::RationalSpline(const std::vector<double>& from, const std::vector<double>& to,
                               const std::vector<double>& odds, std::size_t low)
    : lowest_(bits_of(from[low])) {
    for (std::size_t knot = 0; knot < from.size(); ++knot) {
        const double width = knot + 1 < from.size() ? from[knot + 1] - from[knot] : 0;
        Knot& own = knots_.emplace_back(Knot{from[knot], to[knot], 0, 0});
        if (width > 1e-290) {
            own.slope = odds[knot] * (to[knot + 1] - to[knot]) / width;
            own.bend = (odds[knot] - 1) / width;
        }
    }
    while (cell_of(end()) > 8 * from.size()) {
        ++shift_;
    }
    befores_.resize(cell_of(end()) + 2);
    for (std::size_t knot = 1; knot < from.size(); ++knot) {
        ++befores_[cell_of(from[knot]) + 1];
    }
    std::partial_sum(befores_.begin(), befores_.end(), befores_.begin());
}

Hazard Hazard::of(const Law& law) {
    constexpr double kTolerance = 2e-6;
    constexpr double kDeepest = 650;
    constexpr double kFinest = 1e-12;  // as a share of the time, or of the mean
    constexpr double kGrowth = 1.2;
    constexpr double kSeldom = 1e-3;
    constexpr double kLongestOdds = 16;
    const double mean = law.mean(0);
    const double last = std::min(law.longest(), 1e100 * mean);
    std::vector<double> ages{0};
    std::vector<double> hazards{0};
    std::vector<double> odds;
    std::vector<double> inverse_odds;
    const auto hazard = [&](double age) {
        return std::max(hazards.back(), std::fmin(-law.log_survival(age), 2 * kDeepest));
    };
    // Each knot is as far from the last as the tolerance allows, and the next is tried further.
    for (double width = 1e-6 * mean; ages.back() < last && hazards.back() < kDeepest;) {
        const double age = std::min(ages.back() + width, last);
        const double there = hazard(age);
        const double rise = there - hazards.back();
        const auto rise_to = [&](double share) {
            return hazard(ages.back() + share * (age - ages.back())) - hazards.back();
        };
        const double half = rise_to(0.5);
        const double own = std::clamp((half + 1e-300) / (std::max(rise - half, 0.0) + 1e-300),
                                      1 / kLongestOdds, kLongestOdds);
        double error = 0;
        for (const double share : {0.2, 0.5, 0.8}) {
            const double fitted = rise * own * share / (1 + (own - 1) * share);
            error = std::max(error, std::abs(fitted - rise_to(share)));
        }
        if (error > kTolerance * std::max(hazards.back(), 1.0) &&
            width > kFinest * std::max(age, mean)) {
            width /= 2;
        } else {
            ages.push_back(age);
            hazards.push_back(there);
            odds.push_back(own);
            inverse_odds.push_back(1 / own);
            width *= kGrowth;
        }
    }
    const auto low = static_cast<std::size_t>(
        std::lower_bound(hazards.begin(), hazards.end() - 1, kSeldom) - hazards.begin());
    return {{ages, hazards, odds, low}, {hazards, ages, inverse_odds, low}};
}

}  // namespace rq
