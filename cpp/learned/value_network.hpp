// A neural network with one hidden layer, from the observables to ln h, the step and the tilt.
// rarequeue._methods.learned.value fits it, and evaluates it in the same way.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "require.hpp"

namespace rq {

struct ValueNetwork {
    static constexpr int kUnits = 32;
    // The first unit is always 1. The next few are linear, and the rest are rectified.
    static constexpr int kLinearUnits = 3;

    // The outputs are ln h, the log of the events of a step, and then the log multipliers.
    static constexpr int kLogStep = 1;
    static constexpr int kTilts = 2;

    // Each observable x that it reads gives two inputs: x itself, and x / (x + scale).
    std::vector<int> observables;
    std::vector<float> scales;
    std::vector<float> hidden;   // a row for each input, and then the biases
    std::vector<float> outputs;  // a row for each output
    std::vector<float> lowest;   // of each output
    std::vector<float> highest;

    void check(std::size_t observable_count, std::size_t output_count) const {
        require(are_within(observables, 0, static_cast<int>(observable_count) - 1) &&
                    scales.size() == observables.size() &&
                    hidden.size() == (2 * observables.size() + 1) * kUnits &&
                    outputs.size() == output_count * kUnits && lowest.size() == output_count &&
                    highest.size() == output_count,
                "a value network does not fit the model");
        require(are_within(lowest, -700.0F, 700.0F) && are_within(highest, -700.0F, 700.0F) &&
                    std::max(lowest[kLogStep], highest[kLogStep]) <= 25,
                "a value network's bounds are out of range");
    }

    void evaluate(const std::vector<float>& values, std::vector<float>& found,
                  std::size_t count) const {
        std::array<float, kUnits> units{};
        std::copy_n(&hidden[hidden.size() - kUnits], kUnits, units.begin());
        const float* row = hidden.data();
        for (std::size_t input = 0; input < observables.size(); ++input, row += 2 * kUnits) {
            const float value = values[observables[input]];
            const float bounded = value / (value + scales[input]);
            for (int unit = 0; unit < kUnits; ++unit) {
                units[unit] += value * row[unit] + bounded * row[kUnits + unit];
            }
        }
        units[0] = 1;
        for (int unit = kLinearUnits + 1; unit < kUnits; ++unit) {
            units[unit] = units[unit] > 0 ? units[unit] : 0;
        }
        found.resize(count);
        row = outputs.data();
        for (std::size_t output = 0; output < found.size(); ++output, row += kUnits) {
            std::array<float, 4> sums{};
            for (int unit = 0; unit < kUnits; unit += 4) {
                for (int lane = 0; lane < 4; ++lane) {
                    sums[lane] += units[unit + lane] * row[unit + lane];
                }
            }
            const float sum = sums[0] + sums[1] + sums[2] + sums[3];
            found[output] = sum > lowest[output] ? std::min(sum, highest[output]) : lowest[output];
        }
    }
};

}  // namespace rq
