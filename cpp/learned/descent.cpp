#include "learned/descent.hpp"

#include <cmath>
#include <tuple>
#include <utility>

namespace rq {
namespace {

// Beyond these gaps in the logs, a return, a step or a gain in worth pulls no harder.
constexpr float kLargestGap = 2.5;
constexpr float kLargestStepGap = 4.5;
constexpr float kLargestGain = 3;

}  // namespace

Descent::Descent(std::vector<float> weights, std::vector<float> decays, std::vector<float> gains,
                 std::vector<float> offsets, const std::vector<std::vector<int>>& families,
                 const Kernel& kernel)
    : weights_(std::move(weights)),
      decays_(std::move(decays)),
      gains_(std::move(gains)),
      offsets_(std::move(offsets)),
      kernel_(kernel),
      outputs_(static_cast<int>(gains_.size())),
      inputs_(static_cast<int>(decays_.size())),
      moments_(weights_.size()) {
    require(weights_.size() == (decays_.size() + gains_.size()) * kUnits && inputs_ >= 1 &&
                outputs_ >= Layers::kTilts && offsets_.size() == gains_.size(),
            "a value network needs a row of weights for each input and each output");
    for (std::vector<int> outputs : families) {
        require(are_within(outputs, 0, channels() - 1), "a family consists of channels");
        // A channel's gain is 1 / sqrt(1 + exposure).
        float exposure = 0;
        for (int& output : outputs) {
            output += Layers::kTilts;
            exposure += 1 / (gains_[output] * gains_[output]) - 1;
        }
        if (outputs.size() > 1) {
            families_.push_back({std::move(outputs), 1 / std::sqrt(1 + exposure)});
        }
    }
}

Layers Descent::layers() const {
    return {weights_.data(), weights_.data() + static_cast<std::ptrdiff_t>(inputs_) * kUnits};
}

void Descent::evaluate(const float* inputs, std::int64_t rows, double* logs,
                       double* log_steps) const {
    constexpr std::size_t kAtOnce = 64;
    std::array<float, kAtOnce * kUnits> units{};
    std::array<float, kAtOnce * Layers::kTilts> found{};
    for (std::int64_t first = 0; first < rows; first += kAtOnce) {
        const auto count = static_cast<int>(std::min<std::int64_t>(kAtOnce, rows - first));
        layers().forward(kernel_, {inputs + first * inputs_, count, inputs_, inputs_, 1},
                         units.data(), Layers::kTilts, found.data());
        for (std::ptrdiff_t row = 0; row < count; ++row) {
            *logs++ = found[2 * row] * gains_[0] + offsets_[0];
            *log_steps++ = found[2 * row + 1] * gains_[1] + offsets_[1];
        }
    }
}

// `log_gain` is the log of the factor by which the step changed its particle's weight times h.
// `log_ratio` is the log of its likelihood ratio, under the tilt that was used.
void Descent::to_tilt_slopes(const float* accounts, float log_gain, float log_ratio,
                             float* found) const {
    constexpr float kLargestMisfit = 30;      // of a count, in standard deviations
    constexpr float kLargestLogRatio = 3.7F;  // as the steps that have no tilt bound it
    float own_log_ratio = 0;
    const float* account = accounts;
    for (int index = Layers::kTilts; index < outputs_; ++index, account += 3) {
        const float log_tilt =
            std::clamp(found[index] * gains_[index] + offsets_[index], kLeastTilt, kMostTilt);
        found[index] = std::exp(log_tilt);
        own_log_ratio += (found[index] - 1) * account[2] - log_tilt * account[1];
    }
    const float own_gain = log_gain - log_ratio + std::min(own_log_ratio, kLargestLogRatio);
    const float weight = std::exp(
        std::min(log_gain + std::min(own_gain, kLargestGain) / 2, kLargestGap + kLargestGain / 2));
    account = accounts;
    for (int index = Layers::kTilts; index < outputs_; ++index, account += 3) {
        const auto [used, events, exposure] = std::tie(account[0], account[1], account[2]);
        // Under the tilt that was used, this has a mean of 0. As a control variate it removes the
        // noise of the counts, all the more as that tilt nears the best.
        const float surprise = events - used * exposure;
        const float most = kLargestMisfit / gains_[index];
        found[index] =
            std::clamp((found[index] * exposure - events) * weight + surprise, -most, most);
    }
}

// Replaces what the network gives for an example by the derivatives of its loss.
void Descent::to_slopes(const Examples& examples, std::int64_t row, float* found) const {
    // This share of the squared gap pulls where h is far too high.
    constexpr float kSquaredShare = 0.05F;
    constexpr float kStepShare = 0.3F;  // of the step's loss
    const auto output = [&](int index) { return found[index] * gains_[index] + offsets_[index]; };
    const float* targets = examples.targets + row * Examples::kTargets;
    const float gap = targets[0] - output(0);
    const float excess = output(Layers::kLogStep) - targets[2];
    if (examples.accounts == nullptr) {
        std::fill_n(found, outputs_, 0);
        found[0] = -gap / 3;
        found[Layers::kLogStep] = excess / 3;
        return;
    }
    to_tilt_slopes(examples.accounts + row * channels() * 3, targets[1] - output(0), targets[3],
                   found);
    found[0] = 1 - std::exp(std::min(gap, kLargestGap)) - kSquaredShare * gap;
    found[Layers::kLogStep] = kStepShare * (std::exp(std::min(excess, kLargestStepGap)) - 1);
}

void Descent::step(const std::vector<float>& gradient, float rate) {
    for (int index = 0; index < inputs_ * kUnits; ++index) {
        weights_[index] *= 1 - rate * decays_[index / kUnits];
    }
    for (std::size_t index = 0; index < weights_.size(); ++index) {
        weights_[index] -= rate * moments_[index].descent(gradient[index]);
    }
    for (Family& family : families_) {
        for (int unit = 0; unit < kUnits; ++unit) {
            const auto place = [&](int output) { return (inputs_ + output) * kUnits + unit; };
            float sum = 0;
            for (const int output : family.outputs) {
                sum += gradient[place(output)] / gains_[output];
            }
            const float change =
                rate * family.gain * family.moments[unit].descent(family.gain * sum);
            for (const int output : family.outputs) {
                weights_[place(output)] -= change / gains_[output];
            }
        }
    }
}

void Descent::descend(const Examples& examples, const std::vector<std::int64_t>& order,
                      float rate) {
    constexpr std::size_t kRows = kBatch;
    std::vector<float> inputs(kRows * inputs_);
    std::vector<float> units(kRows * kUnits);
    std::vector<float> back(kRows * kUnits);
    std::vector<float> slopes(kRows * outputs_);
    std::vector<float> gradient(weights_.size());
    for (std::size_t first = 0; first + kRows <= order.size(); first += kRows) {
        for (std::size_t row = 0; row < kRows; ++row) {
            std::copy_n(examples.inputs + order[first + row] * inputs_, inputs_,
                        &inputs[row * inputs_]);
        }
        layers().forward(kernel_, {inputs.data(), kBatch, inputs_, inputs_, 1}, units.data(),
                         outputs_, slopes.data());
        for (std::size_t row = 0; row < kRows; ++row) {
            float* own = &slopes[row * outputs_];
            to_slopes(examples, order[first + row], own);
            for (int output = 0; output < outputs_; ++output) {
                own[output] *= gains_[output] / kBatch;
            }
        }
        kernel_.multiply({slopes.data(), kBatch, outputs_, outputs_, 1}, layers().outputs,
                         back.data());
        for (std::size_t row = 0; row < back.size(); row += kUnits) {
            back[row] = 0;
            for (std::size_t unit = row + Layers::kLinearUnits + 1; unit < row + kUnits; ++unit) {
                back[unit] = units[unit] > 0 ? back[unit] : 0;
            }
        }
        kernel_.multiply({inputs.data(), inputs_, kBatch, 1, inputs_}, back.data(),
                         gradient.data());
        kernel_.multiply({slopes.data(), outputs_, kBatch, 1, outputs_}, units.data(),
                         &gradient[static_cast<std::size_t>(inputs_) * kUnits]);
        step(gradient, rate);
    }
}

}  // namespace rq
