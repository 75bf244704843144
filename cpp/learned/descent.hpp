// Fitting a value network by stochastic gradient descent. Nothing here can change an estimate's
// mean.
//
// h is fitted by the gamma deviance, whose minimum is the conditional mean at any scale. So is the
// rate at which ln h changes, which sets the step. For the tilt, each channel's events are
// regressed on its exposure, as Poisson counts.
//
// Cross-entropy would weigh each step by the score that it leads to. That slows a service as if its
// end nearly always spoiled the way to the event, and the few ends that do not then weigh too much.
// The variance is least if each step is also weighted by the factor by which it multiplies the
// weight times h, but a few steps would then decide the fit. So the square root of that factor is
// used.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <vector>

#include "learned/value_network.hpp"

namespace rq {

// Steps, with a row for each. It owns none of the numbers.
struct Examples {
    static constexpr int kTargets = 4;

    const float* inputs;
    // The logs of the return, of the return of one step, of the length that the step suggests, and
    // of its likelihood ratio.
    const float* targets;
    // By channel: the multiplier, the events, and the exposure. Without them, the targets are rough
    // guesses, which are fitted by least squares.
    const float* accounts;
};

class Descent {
public:
    static constexpr int kBatch = 256;
    static constexpr float kLeastTilt = -4;  // the range of a log multiplier
    static constexpr float kMostTilt = 8;

    // The `weights` have a row for each input, and then for each output. Those of an input shrink
    // at its rate among the `decays`. An output is its `gain` times what the network gives, plus
    // its `offset`. The channels of each of the `families` also descend together, so that what is
    // learned at one of many services serves all.
    Descent(std::vector<float> weights, std::vector<float> decays, std::vector<float> gains,
            std::vector<float> offsets, const std::vector<std::vector<int>>& families,
            const Kernel& kernel);

    [[nodiscard]] int inputs() const { return inputs_; }
    [[nodiscard]] int channels() const { return outputs_ - Layers::kTilts; }
    [[nodiscard]] const std::vector<float>& weights() const { return weights_; }

    // Gives ln h and the log of the step, for so many rows of inputs.
    void evaluate(const float* inputs, std::int64_t rows, double* logs, double* log_steps) const;

    // One pass of Adam (Kingma and Ba) over the examples, in that order.
    void descend(const Examples& examples, const std::vector<std::int64_t>& order, float rate);

private:
    // Adam's running means of a gradient, and of its square.
    struct Moments {
        float mean = 0;
        float square = 1e-4F;

        float descent(float gradient) {
            mean += 0.1F * (gradient - mean);
            square += 0.01F * (gradient * gradient - square);
            return mean / (std::sqrt(square) + 1e-6F);
        }
    };
    struct Family {
        std::vector<int> outputs;
        float gain;  // as if their events were counted together
        std::array<Moments, kUnits> moments{};
    };

    [[nodiscard]] Layers layers() const;
    void to_tilt_slopes(const float* accounts, float log_gain, float log_ratio, float* found) const;
    void to_slopes(const Examples& examples, std::int64_t row, float* found) const;
    void step(const std::vector<float>& gradient, float rate);

    std::vector<float> weights_;
    std::vector<float> decays_;
    std::vector<float> gains_;
    std::vector<float> offsets_;
    const Kernel& kernel_;
    int outputs_;
    int inputs_;
    std::vector<Moments> moments_;
    std::vector<Family> families_;
};

}  // namespace rq
