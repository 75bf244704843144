// The Lomax law: P(X > x) = (1 + x / scale)^-shape. So log(1 + X / scale) is exponential with the
// shape as its rate.
#include <cmath>

#include "laws/untilted.hpp"

namespace rq {
namespace {

class Lomax final : public Untilted {
public:
    Lomax(double shape, double scale)
        : Untilted(shape > 1 ? scale / (shape - 1) : kInfinity),
          shape_(shape),
          scale_(scale),
          log_front_(std::log(shape / scale)) {}

    [[nodiscard]] double statistic(double time) const override { return std::log1p(time / scale_); }
    [[nodiscard]] double log_survival(double age) const override {
        return -shape_ * statistic(age);
    }
    [[nodiscard]] double time_at(double log_survival) const override {
        return scale_ * std::expm1(-log_survival / shape_);
    }
    [[nodiscard]] double log_density(double time) const override {
        return log_front_ - (shape_ + 1) * statistic(time);
    }
    [[nodiscard]] double limited_mean(double limit) const override {
        const double power = 1 - shape_;
        return scale_ *
               (power == 0 ? statistic(limit) : std::expm1(power * statistic(limit)) / power);
    }
    [[nodiscard]] Sampler sampler() const override {
        return {SamplerKind::kLomax, shape_, scale_, 0, 0, nullptr, nullptr, nullptr};
    }

private:
    double shape_;
    double scale_;
    double log_front_;
};

}  // namespace

LawPtr make_lomax(double shape, double scale) {
    require(is_positive(shape) && is_positive(scale), "shape and scale must be positive");
    return std::make_shared<Lomax>(shape, scale);
}

}  // namespace rq
