// The gamma law, with the exponential and the Erlang as cases. A tilt lowers its rate by theta.
#include <cmath>

#include "laws/law.hpp"
#include "require.hpp"

namespace rq {
namespace {

constexpr double kTolerance = 1e-15;

class Gamma final : public Law {
public:
    Gamma(double shape, double rate) : shape_(shape), rate_(rate), log_gamma_(std::lgamma(shape)) {}

    [[nodiscard]] double theta_limit() const override { return rate_; }
    [[nodiscard]] double cumulant(double theta) const override {
        return -shape_ * std::log1p(-theta / rate_);
    }
    [[nodiscard]] double mean(double theta) const override { return shape_ / (rate_ - theta); }
    [[nodiscard]] double theta_for_mean(double target) const override {
        require(is_positive(target), "a tilted mean must be positive and finite");
        return target == mean(0) ? 0 : rate_ - shape_ / target;
    }
    [[nodiscard]] double theta_for_cumulant(double target) const override {
        return -rate_ * std::expm1(-target / shape_);
    }
    [[nodiscard]] LawPtr tilted(double theta) const override {
        return std::make_shared<Gamma>(shape_, rate_ - theta);
    }
    [[nodiscard]] bool memoryless() const override { return shape_ == 1; }
    [[nodiscard]] double limited_mean(double limit) const override {
        const double below = -std::expm1(Gamma(shape_ + 1, rate_).log_survival(limit));
        return mean(0) * below + limit * std::exp(log_survival(limit));
    }
    [[nodiscard]] Sampler sampler() const override {
        return {SamplerKind::kGamma, shape_, 1 / rate_, 0, 0, nullptr, nullptr, nullptr};
    }

    [[nodiscard]] double log_survival(double age) const override {
        const double x = rate_ * age;
        if (x <= 0 || memoryless()) {
            return -x;
        }
        const double log_front = shape_ * std::log(x) - x - log_gamma_;
        return x < shape_ + 1 ? std::log1p(-std::exp(log_front) * lower_series(x))
                              : log_front - std::log(upper_fraction(x));
    }

private:
    // The sum over n of x^n / (a (a + 1) ... (a + n)).
    [[nodiscard]] double lower_series(double x) const {
        double term = 1 / shape_;
        double sum = term;
        for (int n = 1; term > kTolerance * sum; ++n) {
            term *= x / (shape_ + n);
            sum += term;
        }
        return sum;
    }

    // Legendre's fraction x + 1 - a + 1 (a - 1) / (x + 3 - a + 2 (a - 2) / ...), by Lentz's method.
    [[nodiscard]] double upper_fraction(double x) const {
        double value = x + 1 - shape_;
        double above = value;
        double below = 0;
        for (int n = 1; n < 100000; ++n) {
            const double numerator = n * (shape_ - n);
            const double denominator = x + 2 * n + 1 - shape_;
            above = denominator + numerator / above;
            below = 1 / (denominator + numerator * below);
            value *= above * below;
            if (std::abs(above * below - 1) < kTolerance) {
                break;
            }
        }
        return value;
    }

    double shape_;
    double rate_;
    double log_gamma_;
};

}  // namespace

LawPtr make_gamma(double shape, double mean) {
    require(shape >= 1e-3 && shape <= 1e6, "a gamma shape must lie between 1e-3 and 1e6");
    require(is_positive(mean) && is_positive(shape / mean), "a mean must be positive and finite");
    return std::make_shared<Gamma>(shape, shape / mean);
}

}  // namespace rq
