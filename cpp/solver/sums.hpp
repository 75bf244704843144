// The inner loops of the single-station solvers. All their terms are positive.
#pragma once

#include <cstddef>
#include <vector>

namespace rq {

// Solves the renewal equation x[n] = values[n] + the sum over j >= 1 of kernel[j - 1] x[n - j].
// The first `known` values are x already.
std::vector<double> solve_renewal(std::vector<double> kernel, std::vector<double> values,
                                  std::size_t known);

// For `count` whole k from `first` on: the log of the sum over i of w[i] m[i]^k. Both are given by
// their logs, and the m must not fall.
std::vector<double> log_moments(const std::vector<double>& log_points,
                                const std::vector<double>& log_weights, std::size_t first,
                                std::size_t count);

// y[i] = gains[i] + decays[i] y[i + 1], with 0 beyond the last.
std::vector<double> decayed_sums(const std::vector<double>& decays, std::vector<double> gains);

// The mean time that a chain spends in each state before it takes a leak, from each state. The
// matrices are square and row-major, and the diagonal of `rates` is ignored.
std::vector<double> sojourns(std::vector<double> rates, std::vector<double> leaks);

// The largest of the values and 0.
double largest_of(const double* values, std::size_t count);

// Of row-major matrices: the rows of the left, its columns, and the columns of the right.
struct Shapes {
    std::size_t rows;
    std::size_t inner;
    std::size_t columns;
};
void multiply(const double* left, const double* right, double* product, Shapes shapes);

}  // namespace rq
