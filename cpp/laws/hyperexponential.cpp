// A mixture of exponentials. A tilt changes the weights too: p_i becomes proportional to
// p_i / (1 - theta m_i), and m_i becomes m_i / (1 - theta m_i).
#include <algorithm>
#include <cmath>
#include <numeric>

#include "laws/law.hpp"
#include "laws/log_sum.hpp"
#include "require.hpp"

namespace rq {
namespace {

class Hyperexponential final : public Law {
public:
    Hyperexponential(const std::vector<double>& weights, const std::vector<double>& means) {
        const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
        for (std::size_t i = 0; i < weights.size(); ++i) {
            if (weights[i] > 0) {
                probabilities_.push_back(weights[i] / total);
                means_.push_back(means[i]);
            }
        }
        cumulative_.resize(means_.size());
        std::partial_sum(probabilities_.begin(), probabilities_.end(), cumulative_.begin());
    }

    [[nodiscard]] double theta_limit() const override {
        return 1 / *std::max_element(means_.begin(), means_.end());
    }
    [[nodiscard]] double cumulant(double theta) const override {
        const auto weights = stretched(probabilities_, theta);
        return std::log(std::accumulate(weights.begin(), weights.end(), 0.0));
    }
    [[nodiscard]] double mean(double theta) const override {
        const auto weights = stretched(probabilities_, theta);
        const auto means = stretched(means_, theta);
        return std::inner_product(weights.begin(), weights.end(), means.begin(), 0.0) /
               std::accumulate(weights.begin(), weights.end(), 0.0);
    }
    [[nodiscard]] LawPtr tilted(double theta) const override {
        return std::make_shared<Hyperexponential>(stretched(probabilities_, theta),
                                                  stretched(means_, theta));
    }
    [[nodiscard]] double log_survival(double age) const override {
        const double slowest = theta_limit();
        double sum = 0;
        for (std::size_t i = 0; i < means_.size(); ++i) {
            sum += probabilities_[i] * std::exp(age * (slowest - 1 / means_[i]));
        }
        return std::log(sum) - age * slowest;
    }
    [[nodiscard]] double limited_mean(double limit) const override {
        double sum = 0;
        for (std::size_t i = 0; i < means_.size(); ++i) {
            sum -= probabilities_[i] * means_[i] * std::expm1(-limit / means_[i]);
        }
        return sum;
    }
    [[nodiscard]] Sampler sampler() const override {
        return {SamplerKind::kHyperexponential,
                0,
                0,
                0,
                static_cast<int>(means_.size()),
                means_.data(),
                cumulative_.data(),
                nullptr};
    }

private:
    [[nodiscard]] std::vector<double> stretched(std::vector<double> values, double theta) const {
        for (std::size_t i = 0; i < values.size(); ++i) {
            values[i] /= 1 - theta * means_[i];
        }
        return values;
    }

    std::vector<double> probabilities_;
    std::vector<double> means_;
    std::vector<double> cumulative_;
};

}  // namespace

LawPtr make_hyperexponential(const std::vector<double>& probabilities,
                             const std::vector<double>& means) {
    require(probabilities.size() == means.size(), "each mean needs one probability");
    require(std::all_of(means.begin(), means.end(), is_positive), "means must be positive");
    require(std::all_of(probabilities.begin(), probabilities.end(), is_probability) &&
                std::any_of(probabilities.begin(), probabilities.end(), is_positive),
            "probabilities must lie in [0, 1], and one must be positive");
    return std::make_shared<Hyperexponential>(probabilities, means);
}

}  // namespace rq
