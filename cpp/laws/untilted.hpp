// A law that has no exponential tilt here: its transform is infinite, or has no closed form.
#pragma once

#include "laws/law.hpp"
#include "laws/log_sum.hpp"
#include "require.hpp"

namespace rq {

class Untilted : public Law {
public:
    explicit Untilted(double mean) : mean_(mean) {}

    [[nodiscard]] bool tiltable() const final { return false; }
    [[nodiscard]] bool invertible() const override { return true; }
    // The family is theta = 0 alone.
    [[nodiscard]] double theta_limit() const final { return std::numeric_limits<double>::min(); }
    [[nodiscard]] double cumulant(double theta) const final { return only_at_zero(theta, 0); }
    [[nodiscard]] double mean(double theta) const final { return only_at_zero(theta, mean_); }
    [[nodiscard]] LawPtr tilted(double /*theta*/) const final {
        throw std::invalid_argument(kRefusal);
    }

private:
    static constexpr const char* kRefusal = "this law has no exponential tilt";

    static double only_at_zero(double theta, double value) {
        require(theta == 0, kRefusal);
        return value;
    }

    double mean_;
};

}  // namespace rq
