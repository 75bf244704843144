// The cumulative hazard H(t) = -ln P(X > t) of a continuous law, and its inverse.
//
// H of a draw is a standard exponential time. So what is left at any age can be drawn anew, and
// under any multiple of the hazard. H is linear between knots, which lie so close that it errs by
// about a millionth.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

#include "laws/law.hpp"

namespace rq {

// A rising function that is linear between knots, and constant beyond them.
class Polyline {
public:
    Polyline(std::vector<double> from, std::vector<double> to);

    [[nodiscard]] double end() const { return from_.back(); }

    [[gnu::always_inline]] double operator()(double x) const {
        if (!(x < from_.back())) {
            return to_.back();
        }
        const std::size_t cell = cell_of(x);
        const double* above =
            std::upper_bound(&from_[knots_[cell]], &from_[knots_[cell + 1]], std::max(x, 0.0));
        const std::size_t knot = above - from_.data() - 1;
        return to_[knot] + (x - from_[knot]) * slopes_[knot];
    }

private:
    // The cells are even in the bits of x, and so widen in proportion to it.
    static std::int64_t bits_of(double x) {
        std::int64_t bits = 0;
        std::memcpy(&bits, &x, sizeof bits);
        return bits;
    }
    [[nodiscard]] std::size_t cell_of(double x) const {
        return static_cast<std::size_t>(std::max(bits_of(x), lowest_) - lowest_) >> shift_;
    }

    std::vector<double> from_;  // begins with 0
    std::vector<double> to_;
    std::vector<double> slopes_;
    std::vector<int> knots_;  // for each cell, how many lie in earlier ones
    std::int64_t lowest_ = 0;
    unsigned shift_ = 0;
};

struct Hazard {
    static Hazard of(const Law& law);

    Polyline at_age;
    Polyline age_at;
};

}  // namespace rq
