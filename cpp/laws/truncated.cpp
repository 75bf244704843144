// A law given that its time stays below a limit: what is left when its far tail is taken out.
#include <algorithm>
#include <cmath>
#include <utility>

#include "laws/untilted.hpp"

namespace rq {
namespace {

double mean_below(const Law& law, double limit) {
    const double beyond = law.survival(limit);
    return (law.limited_mean(limit) - limit * beyond) / (1 - beyond);
}

class Truncated final : public Untilted {
public:
    Truncated(LawPtr whole, double limit)
        : Untilted(mean_below(*whole, limit)),
          whole_(std::move(whole)),
          sampler_(whole_->sampler()),
          limit_(limit),
          beyond_(whole_->survival(limit)) {}

    [[nodiscard]] double log_survival(double age) const override {
        const double left = std::exp(whole_->log_survival(std::min(age, limit_))) - beyond_;
        return std::log(std::max(left / (1 - beyond_), 1e-300));
    }
    [[nodiscard]] bool invertible() const override { return whole_->invertible(); }
    [[nodiscard]] double time_at(double log_survival) const override {
        return whole_->time_at(std::log(beyond_ + (1 - beyond_) * std::exp(log_survival)));
    }
    [[nodiscard]] double limited_mean(double limit) const override {
        const double within = std::min(limit, limit_);
        return (whole_->limited_mean(within) - within * beyond_) / (1 - beyond_);
    }
    [[nodiscard]] double longest() const override { return limit_; }
    [[nodiscard]] Sampler sampler() const override {
        return {SamplerKind::kTruncated, 0, limit_, 0, 0, nullptr, nullptr, &sampler_};
    }

private:
    LawPtr whole_;
    Sampler sampler_;
    double limit_;
    double beyond_;
};

}  // namespace

LawPtr make_truncated(const LawPtr& whole, double limit) {
    require(whole && is_positive(limit) && whole->survival(limit) < 0.5,
            "a law must be truncated beyond its median");
    return std::make_shared<Truncated>(whole, limit);
}

}  // namespace rq
