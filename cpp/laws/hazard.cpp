#include "laws/hazard.hpp"

#include <cmath>
#include <utility>

namespace rq {

Polyline::Polyline(std::vector<double> from, std::vector<double> to)
    : from_(std::move(from)), to_(std::move(to)) {
    for (std::size_t knot = 0; knot + 1 < from_.size(); ++knot) {
        const double width = from_[knot + 1] - from_[knot];
        slopes_.push_back(width > 1e-300 ? (to_[knot + 1] - to_[knot]) / width : 0);
    }
    // Few of the knots lie below this one, however near to 0 they come.
    lowest_ = bits_of(from_[from_.size() / 64 + 1]);
    while (cell_of(from_.back()) > 4 * from_.size()) {
        ++shift_;
    }
    knots_.resize(cell_of(from_.back()) + 2);
    for (const double x : from_) {
        ++knots_[cell_of(x) + 1];
    }
    for (std::size_t cell = 1; cell < knots_.size(); ++cell) {
        knots_[cell] += knots_[cell - 1];
    }
    --knots_.back();
}

Hazard Hazard::of(const Law& law) {
    constexpr double kTolerance = 2e-6;
    constexpr double kDeepest = 650;
    constexpr double kFinest = 1e-12;  // as a share of the time, or of the mean
    constexpr double kGrowth = 1.1;
    const double mean = law.mean(0);
    const double last = std::min(law.longest(), 1e100 * mean);
    std::vector<double> ages{0};
    std::vector<double> hazards{0};
    const auto hazard = [&](double age) {
        return std::max(hazards.back(), std::fmin(-law.log_survival(age), 2 * kDeepest));
    };
    // Each knot is as far from the last as the tolerance allows, and the next is tried further.
    for (double width = 1e-6 * mean; ages.back() < last && hazards.back() < kDeepest;) {
        const double age = std::min(ages.back() + width, last);
        const double there = hazard(age);
        const double middle = hazard((ages.back() + age) / 2);
        const double error = std::abs(middle - (hazards.back() + there) / 2);
        if (error > kTolerance * std::max(middle, 1.0) && width > kFinest * std::max(age, mean)) {
            width /= 2;
        } else {
            ages.push_back(age);
            hazards.push_back(there);
            width *= kGrowth;
        }
    }
    return {{ages, hazards}, {hazards, ages}};
}

}  // namespace rq
