// The uniform law and its tilts: density proportional to exp(slope x) on an interval.
#include <algorithm>
#include <cmath>

#include "laws/law.hpp"
#include "laws/log_sum.hpp"
#include "require.hpp"

namespace rq {
namespace {

// The cumulant of the uniform law on [0, 1]: log((e^z - 1) / z).
double unit_cumulant(double z) {
    const double size = std::abs(z);
    return size < 1e-8 ? z / 2 : std::max(z, 0.0) + std::log(-std::expm1(-size) / size);
}

// Its derivative. The series avoids the cancellation near 0.
double unit_mean(double z) {
    return std::abs(z) < 1e-2 ? 0.5 + z / 12 - z * z * z / 720 : -1 / std::expm1(-z) - 1 / z;
}

class Uniform final : public Law {
public:
    Uniform(double low, double width, double slope)
        : low_(low), width_(width), slope_(slope), log_mass_(unit_cumulant(slope * width)) {}

    [[nodiscard]] double theta_limit() const override { return kInfinity; }
    [[nodiscard]] double cumulant(double theta) const override {
        return theta * low_ + unit_cumulant((slope_ + theta) * width_) - log_mass_;
    }
    [[nodiscard]] double mean(double theta) const override {
        return low_ + width_ * unit_mean((slope_ + theta) * width_);
    }
    [[nodiscard]] LawPtr tilted(double theta) const override {
        return std::make_shared<Uniform>(low_, width_, slope_ + theta);
    }
    [[nodiscard]] double log_survival(double age) const override {
        if (age <= low_) {
            return 0;
        }
        const double left = std::max(1 - (age - low_) / width_, 1e-16);
        const double z = slope_ * width_;
        return std::log(left) + z * (1 - left) + unit_cumulant(z * left) - log_mass_;
    }
    [[nodiscard]] double limited_mean(double limit) const override {
        const double inside = std::clamp(limit - low_, 0.0, width_);
        return std::min(limit, low_) + inside - inside * inside / (2 * width_);
    }
    [[nodiscard]] double longest() const override { return low_ + width_; }
    [[nodiscard]] Sampler sampler() const override {
        return {SamplerKind::kTiltedUniform, slope_, width_, low_, 0, nullptr, nullptr, nullptr};
    }

private:
    double low_;
    double width_;
    double slope_;
    double log_mass_;
};

}  // namespace

LawPtr make_uniform(double low, double high) {
    require(low >= 0 && is_positive(high - low), "a uniform law needs 0 <= low < high");
    return std::make_shared<Uniform>(low, high - low, 0);
}

}  // namespace rq
