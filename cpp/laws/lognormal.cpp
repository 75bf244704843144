// The lognormal law: exp(centre + spread N), for a standard normal N.
#include <algorithm>
#include <cmath>

#include "laws/untilted.hpp"

namespace rq {
namespace {

double normal_tail(double z) { return std::erfc(z / std::sqrt(2.0)) / 2; }

// The z >= 0 with that log tail: Hastings' rational start, good to 5e-4, and one step of Halley's.
double upper_quantile(double log_tail) {
    const double t = std::sqrt(-2 * log_tail);
    const double z = t - (2.515517 + t * (0.802853 + t * 0.010328)) /
                             (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)));
    const double density = 0.3989422804014327 * std::exp(-z * z / 2);
    const double step = (normal_tail(z) - std::exp(log_tail)) / density;
    return z + step / (1 - z * step / 2);
}

class Lognormal final : public Untilted {
public:
    Lognormal(double mean, double spread)
        : Untilted(mean), spread_(spread), centre_(std::log(mean) - spread * spread / 2) {}

    [[nodiscard]] double log_survival(double age) const override {
        return std::log(std::max(normal_tail(standard(age)), 1e-300));
    }
    [[nodiscard]] double time_at(double log_survival) const override {
        const bool late = log_survival < -0.6931471805599453;
        const double log_tail = late ? log_survival : std::log(-std::expm1(log_survival));
        const double z = upper_quantile(std::max(log_tail, -690.0));
        return std::exp(centre_ + spread_ * (late ? z : -z));
    }
    [[nodiscard]] double limited_mean(double limit) const override {
        const double z = standard(limit);
        return mean(0) * normal_tail(spread_ - z) + limit * normal_tail(z);
    }
    [[nodiscard]] Sampler sampler() const override {
        return {SamplerKind::kLognormal, spread_, 0, centre_, 0, nullptr, nullptr, nullptr};
    }

private:
    [[nodiscard]] double standard(double time) const {
        return (std::log(time) - centre_) / spread_;
    }

    double spread_;
    double centre_;
};

}  // namespace

LawPtr make_lognormal(double mean, double deviation) {
    const double spread = std::sqrt(std::log1p(deviation / mean * (deviation / mean)));
    require(is_positive(mean) && is_positive(deviation) && is_positive(spread),
            "the mean and the standard deviation must be positive");
    return std::make_shared<Lognormal>(mean, spread);
}

}  // namespace rq
