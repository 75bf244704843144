#include "solver/sweeps.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "laws/log_sum.hpp"
#include "require.hpp"

namespace rq {
namespace {

// Smaller increments are dropped: they would be slow, and their ratios noise.
constexpr double kTiny = 1e-290;

}  // namespace

Sweeps::Sweeps(std::vector<std::int64_t> row_starts, std::vector<std::int32_t> columns,
               std::vector<double> entries, std::vector<double> start)
    : row_starts_(std::move(row_starts)),
      columns_(std::move(columns)),
      entries_(std::move(entries)),
      start_(std::move(start)),
      increment_(start_.size()) {
    const auto size = static_cast<std::int64_t>(start_.size());
    require(row_starts_.size() == start_.size() + 1 && row_starts_.front() == 0 &&
                std::is_sorted(row_starts_.begin(), row_starts_.end()) &&
                row_starts_.back() == static_cast<std::int64_t>(columns_.size()) &&
                columns_.size() == entries_.size() &&
                std::all_of(columns_.begin(), columns_.end(),
                            [&](std::int32_t column) { return column >= 0 && column < size; }),
            "the matrix is not in compressed rows");
}

void Sweeps::restart(const std::vector<double>& right_side) {
    require(right_side.size() == start_.size(), "the right side needs one entry per state");
    std::fill(increment_.begin(), increment_.end(), 0);
    sum_ = 0;
    sweep(right_side.data());
}

// A sweep maps one increment to the next by a nonnegative matrix. So if every entry shrank by a
// factor between a and b, every later one does too, and the rest of the series lies between
// a / (1 - a) and b / (1 - b) times the last term (Collatz and Wielandt).
Bounds Sweeps::advance(int count) {
    for (int i = 1; i < count; ++i) {
        sweep(nullptr);
    }
    const std::vector<double> before = increment_;
    sweep(nullptr);
    double least = 1;
    double most = 0;
    for (std::size_t state = 0; state < before.size(); ++state) {
        if (before[state] > 0 || increment_[state] > 0) {
            const double ratio = before[state] > 0 ? increment_[state] / before[state] : kInfinity;
            least = std::min(least, ratio);
            most = std::max(most, ratio);
        }
    }
    return {sum_ + (least < 1 ? last_ * least / (1 - least) : 0),
            most < 1 ? sum_ + last_ * most / (1 - most) : kInfinity};
}

void Sweeps::sweep(const double* right_side) {
    const auto relax = [&](std::size_t state) {
        double value = right_side != nullptr ? right_side[state] : 0;
        for (std::int64_t k = row_starts_[state]; k < row_starts_[state + 1]; ++k) {
            value += entries_[k] * increment_[columns_[k]];
        }
        increment_[state] = value < kTiny ? 0 : value;
    };
    for (std::size_t state = increment_.size(); state-- > 0;) {
        relax(state);
    }
    for (std::size_t state = 0; state < increment_.size(); ++state) {
        relax(state);
    }
    last_ = std::inner_product(start_.begin(), start_.end(), increment_.begin(), 0.0);
    sum_ += last_;
}

}  // namespace rq
