// A law on finitely many values: the empirical law, and the deterministic one as a single value.
#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <utility>

#include "laws/law.hpp"
#include "laws/log_sum.hpp"
#include "require.hpp"

namespace rq {
namespace {

// Each of the sorted values has a mass proportional to exp(slope value).
class Discrete final : public Law {
public:
    Discrete(std::vector<double> values, double slope)
        : values_(std::move(values)),
          slope_(slope),
          cumulative_(values_.size()),
          log_tail_(values_.size()),
          sums_(values_.size()) {
        std::partial_sum(values_.begin(), values_.end(), sums_.begin());
        double tail = -kInfinity;
        for (std::size_t i = values_.size(); i-- > 0;) {
            log_tail_[i] = tail = log_add(tail, slope_ * values_[i]);
        }
        std::transform(values_.begin(), values_.end(), cumulative_.begin(),
                       [&](double value) { return std::exp(slope_ * value - tail); });
        std::partial_sum(cumulative_.begin(), cumulative_.end(), cumulative_.begin());
    }

    [[nodiscard]] double theta_limit() const override { return kInfinity; }
    [[nodiscard]] double cumulant(double theta) const override {
        return moments(slope_ + theta).log_mass - moments(slope_).log_mass;
    }
    [[nodiscard]] double mean(double theta) const override { return moments(slope_ + theta).mean; }
    [[nodiscard]] LawPtr tilted(double theta) const override {
        return std::make_shared<Discrete>(values_, slope_ + theta);
    }
    [[nodiscard]] double log_survival(double age) const override {
        const auto first = std::lower_bound(values_.begin(), values_.end() - 1, age);
        return log_tail_[first - values_.begin()] - log_tail_.front();
    }
    [[nodiscard]] double time_at(double log_survival) const override {
        const auto beyond = std::upper_bound(log_tail_.begin() + 1, log_tail_.end(),
                                             log_survival + log_tail_.front(), std::greater<>());
        return values_[beyond - log_tail_.begin() - 1];
    }
    [[nodiscard]] bool invertible() const override { return true; }
    [[nodiscard]] bool tiltable() const override { return values_.front() < values_.back(); }
    [[nodiscard]] double limited_mean(double limit) const override {
        const auto below =
            std::lower_bound(values_.begin(), values_.end(), limit) - values_.begin();
        const auto size = static_cast<double>(values_.size());
        return ((below > 0 ? sums_[below - 1] : 0) + limit * (size - static_cast<double>(below))) /
               size;
    }
    [[nodiscard]] double longest() const override { return values_.back(); }
    [[nodiscard]] Sampler sampler() const override {
        return {tiltable() ? SamplerKind::kDiscrete : SamplerKind::kConstant,
                0,
                0,
                values_.front(),
                static_cast<int>(values_.size()),
                values_.data(),
                cumulative_.data()};
    }

private:
    struct Moments {
        double log_mass;
        double mean;
    };

    [[nodiscard]] Moments moments(double slope) const {
        const double heaviest = slope > 0 ? values_.back() : values_.front();
        double mass = 0;
        double offset = 0;
        for (const double value : values_) {
            const double weight = std::exp(slope * (value - heaviest));
            mass += weight;
            offset += weight * (value - heaviest);
        }
        return {slope * heaviest + std::log(mass), heaviest + offset / mass};
    }

    std::vector<double> values_;
    double slope_;
    std::vector<double> cumulative_;
    std::vector<double> log_tail_;
    std::vector<double> sums_;
};

}  // namespace

LawPtr make_discrete(std::vector<double> values) {
    require(!values.empty() && values.size() <= 100000000, "a discrete law needs 1 to 1e8 values");
    for (const double value : values) {
        require(value == 0 || is_positive(value), "a time must be finite and not negative");
    }
    std::sort(values.begin(), values.end());
    return std::make_shared<Discrete>(std::move(values), 0);
}

}  // namespace rq
