// The cumulative hazard H(t) = -ln P(X > t) of a continuous law, and its inverse.
//
// H of a draw is a standard exponential time. So what is left at any age can be drawn anew, and
// under any multiple of the hazard. H is interpolated between knots, which lie so close that it
// errs by about a millionth.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

#include "laws/law.hpp"

namespace rq {

// A rising function that is a ratio of two linear ones between knots, and constant beyond them. Its
// inverse has the same form, and it needs so few knots that they stay in the processor's cache.
class RationalSpline {
public:
    // The `odds` of a piece are its rise over the first half of its width, to that over the second.
    // It is seldom asked for a value below the knot `low`.
    RationalSpline(const std::vector<double>& from, const std::vector<double>& to,
                   const std::vector<double>& odds, std::size_t low);

    [[nodiscard]] double end() const { return knots_.back().from; }

    [[gnu::always_inline]] double operator()(double x) const {
        if (!(x < end())) {
            return knots_.back().to;
        }
        // Few cells have more than one knot, and passing that one takes no branch.
        const std::size_t cell = cell_of(x);
        const Knot* knot = &knots_[befores_[cell]];
        knot += knot[1].from <= x ? 1 : 0;
        if (__builtin_expect(knot[1].from <= x, 0)) {
            knot = std::partition_point(knot + 2, &knots_[befores_[cell + 1]] + 1,
                                        [x](const Knot& each) { return each.from <= x; }) -
                   1;
        }
        const double beyond = x - knot->from;
        return knot->to + beyond * knot->slope / (1 + beyond * knot->bend);
    }

private:
    struct Knot {
        double from;
        double to;
        double slope;
        double bend;
    };

    // The cells are even in the bits of x, and so widen in proportion to it.
    static std::int64_t bits_of(double x) {
        std::int64_t bits = 0;
        std::memcpy(&bits, &x, sizeof bits);
        return bits;
    }
    [[nodiscard]] std::size_t cell_of(double x) const {
        return static_cast<std::size_t>(std::max(bits_of(x), lowest_) - lowest_) >> shift_;
    }

    std::vector<Knot> knots_;   // the first is at 0
    std::vector<int> befores_;  // for each cell, the last knot of the earlier ones, or the first
    std::int64_t lowest_ = 0;
    unsigned shift_ = 0;
};

struct Hazard {
    static Hazard of(const Law& law);

    RationalSpline at_age;
    RationalSpline age_at;
};

}  // namespace rq
