// The matrices of a value network, as a kernel multiplies them. Nothing here is inline.
#pragma once

namespace rq {

constexpr int kUnits = 32;  // of the hidden layer

// A matrix of any shape. With its steps and sizes exchanged, it is the transpose.
struct Matrix {
    const float* data;
    int rows;
    int columns;
    int row_step;
    int column_step;
};

}  // namespace rq
