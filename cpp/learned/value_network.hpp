// A neural network with one hidden layer, from the observables to ln h, the step and the tilt.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "kernels/block.hpp"
#include "require.hpp"

namespace rq {

// The weights, with a row for each input and then a row for each output.
struct Layers {
    // The first unit is always 1. The next few are linear, and the rest are rectified.
    static constexpr int kLinearUnits = 3;

    // The outputs are ln h, the log of the events of a step, and then the log multipliers.
    static constexpr int kLogStep = 1;
    static constexpr int kTilts = 2;

    const float* hidden;
    const float* outputs;

    // Gives the `units` and so many of the outputs, for each row of the `inputs`.
    void forward(const Kernel& kernel, const Matrix& inputs, float* units, int count,
                 float* found) const {
        static constexpr std::array<float, kUnits> kLeast = {1, -1e30F, -1e30F, -1e30F};
        static_assert(kLinearUnits == 3);
        kernel.multiply(inputs, hidden, units);
        for (float* row = units; row < units + static_cast<long>(inputs.rows) * kUnits;
             row += kUnits) {
            for (int unit = 0; unit < kUnits; ++unit) {
                row[unit] = row[unit] > kLeast[unit] ? row[unit] : kLeast[unit];
            }
            row[0] = 1;
        }
        kernel.project(units, inputs.rows, outputs, count, found);
    }
};

struct ValueNetwork {
    // Each observable x that it reads gives two inputs: x itself, and x / (x + scale). The last
    // input is always 1.
    std::vector<int> observables;
    std::vector<float> scales;
    std::vector<float> hidden;
    std::vector<float> outputs;
    std::vector<float> lowest;  // of each output
    std::vector<float> highest;

    void check(std::size_t observable_count, std::size_t output_count) const {
        require(are_within(observables, 0, static_cast<int>(observable_count) - 1) &&
                    scales.size() == observables.size() &&
                    hidden.size() == (2 * observables.size() + 1) * kUnits &&
                    outputs.size() == output_count * kUnits && lowest.size() == output_count &&
                    highest.size() == output_count,
                "a value network does not fit the model");
        require(are_within(lowest, -700.0F, 700.0F) && are_within(highest, -700.0F, 700.0F) &&
                    std::max(lowest[Layers::kLogStep], highest[Layers::kLogStep]) <= 25,
                "a value network's bounds are out of range");
    }

    // Gives so many of the outputs. `inputs` is only room to work in.
    void evaluate(const Kernel& kernel, const std::vector<float>& values,
                  std::vector<float>& inputs, std::vector<float>& found, std::size_t count) const {
        inputs.resize(2 * observables.size() + 1, 1);
        for (std::size_t input = 0; input < observables.size(); ++input) {
            const float value = values[observables[input]];
            inputs[2 * input] = value;
            inputs[2 * input + 1] = value / (value + scales[input]);
        }
        std::array<float, kUnits> units;  // NOLINT(cppcoreguidelines-pro-type-member-init)
        found.resize(count);
        Layers{hidden.data(), outputs.data()}.forward(
            kernel, {inputs.data(), 1, static_cast<int>(inputs.size()), 0, 1}, units.data(),
            static_cast<int>(count), found.data());
        for (std::size_t output = 0; output < count; ++output) {
            const float sum = found[output];
            found[output] = sum > lowest[output] ? std::min(sum, highest[output]) : lowest[output];
        }
    }
};

}  // namespace rq
