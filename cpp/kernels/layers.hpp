// The two matrix products from which a value network is evaluated and fitted.
#pragma once

#include "kernels/layer_plan.hpp"
#include "simd/isa.hpp"

namespace rq::RQ_ISA::layers {

using Floats = float __attribute__((vector_size(8 * RQ_WIDTH), aligned(4), may_alias));
constexpr int kPerRegister = 2 * RQ_WIDTH;
constexpr int kRegisters = kUnits / kPerRegister;  // for a row of units

template <int kRows>
RQ_INLINE void multiply_rows(const Matrix& left, long first, const Floats* right, Floats* out) {
    Floats sums[kRows][kRegisters] = {};
    for (long column = 0; column < left.columns; ++column, right += kRegisters) {
        for (int row = 0; row < kRows; ++row) {
            const float factor =
                left.data[(first + row) * left.row_step + column * left.column_step];
            for (int part = 0; part < kRegisters; ++part) {
                sums[row][part] += factor * right[part];
            }
        }
    }
    for (int row = 0; row < kRows; ++row) {
        for (int part = 0; part < kRegisters; ++part) {
            out[(first + row) * kRegisters + part] = sums[row][part];
        }
    }
}

// Both `right` and `out` have a column for each unit.
inline void multiply(const Matrix& left, const float* right, float* out) {
    // Eight independent sums keep the processor busy.
    constexpr int kTogether = 8 / kRegisters;
    const auto* const from = reinterpret_cast<const Floats*>(right);
    auto* const to = reinterpret_cast<Floats*>(out);
    int row = 0;
    for (; row + kTogether <= left.rows; row += kTogether) {
        multiply_rows<kTogether>(left, row, from, to);
    }
    for (; row < left.rows; ++row) {
        multiply_rows<1>(left, row, from, to);
    }
}

// Gives the inner product of each row of `units` with each of so many rows of `weights`.
inline void project(const float* units, int rows, const float* weights, int outputs, float* out) {
    using Four = float __attribute__((vector_size(16)));
    const auto* own = reinterpret_cast<const Floats*>(units);
    for (int row = 0; row < rows; ++row, own += kRegisters) {
        const auto* other = reinterpret_cast<const Floats*>(weights);
        for (int output = 0; output < outputs; ++output, other += kRegisters) {
            Floats sum = own[0] * other[0];
            for (int part = 1; part < kRegisters; ++part) {
                sum += own[part] * other[part];
            }
            Four four{};
            for (int first = 0; first < kPerRegister; first += 4) {
                four += Four{sum[first], sum[first + 1], sum[first + 2], sum[first + 3]};
            }
            *out++ = (four[0] + four[2]) + (four[1] + four[3]);
        }
    }
}

}  // namespace rq::RQ_ISA::layers
