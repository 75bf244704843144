// The Coxian law: exponential phases in a row, with a chance to stop after each.
// A tilt lowers every rate by theta, and weighs going on by the transform of what is left.
#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <utility>

#include "laws/law.hpp"
#include "laws/log_sum.hpp"
#include "require.hpp"

namespace rq {
namespace {

constexpr std::size_t kMostPhases = 32;
using Row = std::array<double, kMostPhases>;

class Coxian final : public Law {
public:
    // `onward` has one entry per phase, and the last is 0.
    Coxian(std::vector<double> rates, std::vector<double> onward)
        : rates_(std::move(rates)),
          onward_(std::move(onward)),
          slowest_(*std::min_element(rates_.begin(), rates_.end())),
          fastest_(*std::max_element(rates_.begin(), rates_.end())) {
        double reach = 1;
        for (std::size_t i = 0; i < rates_.size(); ++i) {
            means_.push_back(1 / rates_[i]);
            reach_.push_back(reach);
            reach *= onward_[i];
        }
        tabulate_powers();
    }

    [[nodiscard]] double theta_limit() const override { return slowest_; }
    [[nodiscard]] double cumulant(double theta) const override { return fold(theta).cumulant; }
    [[nodiscard]] double mean(double theta) const override { return fold(theta).mean; }
    [[nodiscard]] LawPtr tilted(double theta) const override {
        std::vector<double> rates = rates_;
        for (double& rate : rates) {
            rate -= theta;
        }
        return std::make_shared<Coxian>(std::move(rates), fold(theta).onward);
    }
    [[nodiscard]] Sampler sampler() const override {
        const int size = static_cast<int>(rates_.size());
        return {SamplerKind::kCoxian, 0, 0, 0, size, means_.data(), reach_.data(), nullptr};
    }

    [[nodiscard]] double log_survival(double age) const override {
        const Row phases = phases_at(age);
        return std::log(std::accumulate(phases.begin(), phases.end(), 0.0)) - slowest_ * age;
    }

    // The mean, less what is expected to be left at the limit.
    [[nodiscard]] double limited_mean(double limit) const override {
        const Row phases = phases_at(std::min(limit, 1e4 / slowest_));
        double from_here = 0;
        double left = 0;
        for (std::size_t i = rates_.size(); i-- > 0;) {
            from_here = means_[i] + onward_[i] * from_here;
            left += phases[i] * from_here;
        }
        return std::max(from_here - left * std::exp(-slowest_ * limit), 0.0);
    }

private:
    // The first row of exp(T age), with the slowest decay factored out so that nothing underflows.
    // The age is split into binary multiples of 1 / fastest and a short remainder.
    [[nodiscard]] Row phases_at(double age) const {
        double steps = std::floor(age * fastest_);
        Row phases = advance(Row{1}, std::clamp(age - steps / fastest_, 0.0, 1 / fastest_));
        for (std::size_t bit = 0; steps > 0 && bit < powers_.size(); ++bit) {
            const double half = std::floor(steps / 2);
            if (steps > 2 * half) {
                phases = times(phases, powers_[bit]);
            }
            steps = half;
        }
        return phases;
    }

    struct Folded {
        double cumulant = 0;
        double mean = 0;
        std::vector<double> onward;
    };

    // From the last phase to the first: M_i = r_i / (r_i - theta) (1 - p_i + p_i M_(i+1)).
    [[nodiscard]] Folded fold(double theta) const {
        Folded rest{0, 0, onward_};
        for (std::size_t i = rates_.size(); i-- > 0;) {
            const double log_onward = std::log(onward_[i]) + rest.cumulant;
            const double log_either = log_add(std::log1p(-onward_[i]), log_onward);
            rest.onward[i] = std::exp(log_onward - log_either);
            rest.cumulant = log_either - std::log1p(-theta / rates_[i]);
            rest.mean = 1 / (rates_[i] - theta) + rest.onward[i] * rest.mean;
        }
        return rest;
    }

    // row exp((T + slowest) time) by uniformisation, for time <= 1 / fastest.
    [[nodiscard]] Row advance(Row term, double time) const {
        Row sum = term;
        const std::size_t size = rates_.size();
        for (std::size_t order = 1; order < 18 + size; ++order) {
            const double factor = time / static_cast<double>(order);
            for (std::size_t i = size; i-- > 0;) {
                const double inflow = i > 0 ? term[i - 1] * rates_[i - 1] * onward_[i - 1] : 0;
                term[i] = factor * (term[i] * (fastest_ - rates_[i]) + inflow);
                sum[i] += term[i];
            }
        }
        const double decay = std::exp((slowest_ - fastest_) * time);
        for (double& entry : sum) {
            entry *= decay;
        }
        return sum;
    }

    static Row times(const Row& row, const std::vector<Row>& triangle) {
        Row product{};
        for (std::size_t i = 0; i < triangle.size(); ++i) {
            for (std::size_t j = i; j < triangle.size(); ++j) {
                product[j] += row[i] * triangle[i][j];
            }
        }
        return product;
    }

    // Squaring would double the diagonal's error each time, so the diagonal is set exactly.
    void tabulate_powers() {
        const int count = 40 + std::ilogb(fastest_ / slowest_);
        for (int bit = 0; bit < count; ++bit) {
            std::vector<Row> power(rates_.size());
            for (std::size_t i = 0; i < power.size(); ++i) {
                power[i][i] = 1;
                power[i] = bit == 0 ? advance(power[i], 1 / fastest_)
                                    : times(powers_.back()[i], powers_.back());
                power[i][i] = std::exp(std::ldexp((slowest_ - rates_[i]) / fastest_, bit));
            }
            powers_.push_back(std::move(power));
        }
    }

    std::vector<double> rates_;
    std::vector<double> onward_;
    double slowest_;
    double fastest_;
    std::vector<double> means_;
    std::vector<double> reach_;
    std::vector<std::vector<Row>> powers_;
};

}  // namespace

LawPtr make_coxian(std::vector<double> rates, std::vector<double> continue_probabilities) {
    auto& onward = continue_probabilities;
    require(rates.size() == onward.size() + 1 && rates.size() <= kMostPhases,
            "a Coxian law needs 1 to 32 rates, and one probability fewer");
    require(std::all_of(rates.begin(), rates.end(),
                        [](double rate) { return rate >= 1e-100 && rate <= 1e100; }),
            "rates must lie between 1e-100 and 1e100");
    require(std::all_of(onward.begin(), onward.end(), is_probability),
            "probabilities must lie in [0, 1]");
    // A phase that is never reached must not limit the tilt.
    onward.erase(std::find(onward.begin(), onward.end(), 0.0), onward.end());
    onward.push_back(0);
    rates.resize(onward.size());
    return std::make_shared<Coxian>(std::move(rates), std::move(onward));
}

}  // namespace rq
