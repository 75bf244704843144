// Solves x = P x + b for a sparse substochastic P and b >= 0, by symmetric Gauss-Seidel sweeps.
// It only adds and multiplies positive numbers, so a tiny entry is as accurate as a large one.
#pragma once

#include <cstdint>
#include <vector>

namespace rq {

struct Bounds {
    double low;
    double high;
};

class Sweeps {
public:
    // P in compressed rows, with no diagonal. `start` weighs the entries of x into one value.
    Sweeps(std::vector<std::int64_t> row_starts, std::vector<std::int32_t> columns,
           std::vector<double> entries, std::vector<double> start);

    void restart(const std::vector<double>& right_side);
    // Makes `count` more sweeps, and returns bounds on start . x.
    Bounds advance(int count);

private:
    void sweep(const double* right_side);

    std::vector<std::int64_t> row_starts_;
    std::vector<std::int32_t> columns_;
    std::vector<double> entries_;
    std::vector<double> start_;
    std::vector<double> increment_;  // what the last sweep added to x
    double last_ = 0;                // start . increment
    double sum_ = 0;                 // start . x
};

}  // namespace rq
