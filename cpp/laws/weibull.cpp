// The Weibull law: P(X > x) = exp(-(x / scale)^shape).
#include <cmath>

#include "laws/untilted.hpp"

namespace rq {
namespace {

class Weibull final : public Untilted {
public:
    Weibull(double shape, double scale)
        : Untilted(scale * std::tgamma(1 + 1 / shape)),
          shape_(shape),
          scale_(scale),
          gamma_(make_gamma(1 + 1 / shape, 1 + 1 / shape)) {}

    [[nodiscard]] double log_survival(double age) const override {
        return -std::min(std::pow(age / scale_, shape_), 1e300);
    }
    [[nodiscard]] double time_at(double log_survival) const override {
        return scale_ * std::pow(-log_survival, 1 / shape_);
    }
    // E[X; X < limit] is the mean times an incomplete gamma function.
    [[nodiscard]] double limited_mean(double limit) const override {
        const double hazard = -log_survival(limit);
        return limit * std::exp(-hazard) - mean(0) * std::expm1(gamma_->log_survival(hazard));
    }
    [[nodiscard]] Sampler sampler() const override {
        return {SamplerKind::kWeibull, shape_, scale_, 0, 0, nullptr, nullptr, nullptr};
    }

private:
    double shape_;
    double scale_;
    LawPtr gamma_;
};

}  // namespace

LawPtr make_weibull(double shape, double scale) {
    require(shape >= 0.05 && shape <= 1000 && is_positive(scale),
            "a Weibull shape must lie between 0.05 and 1000, and its scale must be positive");
    return std::make_shared<Weibull>(shape, scale);
}

}  // namespace rq
