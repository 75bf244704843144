// Memory for the rows of a kernel's lanes, and a supply of rows of random times.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "kernels/workload_plan.hpp"
#include "splitting/proposal.hpp"

namespace rq {

class Rows {
public:
    Rows(int rows, int lanes)
        : lanes_(lanes), memory_(static_cast<std::size_t>(rows) * lanes / kMostLanes + 1) {}

    [[nodiscard]] double* operator[](int row) {
        return reinterpret_cast<double*>(memory_.data()) + std::ptrdiff_t{row} * lanes_;
    }

private:
    struct alignas(kMostLanes * sizeof(double)) Widest {
        std::array<double, kMostLanes> values;
    };

    int lanes_;
    std::vector<Widest> memory_;
};

// No stretch has more steps than this.
constexpr int kLongestStretch = 128;

// Draws from a law, or from a `change` to it if they are `tilted`. Where there is a change, each
// draw has its log likelihood ratio.
class Stock {
public:
    Stock(RandomSource& rng, int lanes, LawPtr law, const Change* change, bool tilted)
        : rng_(rng),
          law_(tilted && change->tilted ? change->tilted : std::move(law)),
          change_(change),
          tilted_(tilted),
          size_(kRows * lanes),
          times_(kRows, lanes),
          log_ratios_(change != nullptr ? kRows : 0, lanes) {}

    struct Draws {
        double* times;
        double* log_ratios;
    };

    // So many draws, from a place that is a multiple of `alignment`, which is a power of two.
    Draws take(int count, int alignment) {
        used_ = (used_ + alignment - 1) & -alignment;
        if (used_ + count > size_) {
            refill();
        }
        const int first = std::exchange(used_, used_ + count);
        return {times_[0] + first, change_ != nullptr ? log_ratios_[0] + first : nullptr};
    }

private:
    static constexpr int kRows = 2 * kLongestStretch;

    void refill() {
        double* times = times_[0];
        used_ = 0;
        if (tilted_ && change_->strata) {
            change_->fill_by_strata(rng_, times, size_);
        } else {
            rng_.draw(*law_, times, size_);
            if (const double stretch = tilted_ ? change_->stretch : 1; stretch != 1) {
                std::transform(times, times + size_, times,
                               [stretch](double time) { return time * stretch; });
            }
        }
        if (change_ != nullptr) {
            change_->log_ratios_of(times, log_ratios_[0], size_);
        }
    }

    RandomSource& rng_;
    LawPtr law_;
    const Change* change_;
    bool tilted_;
    int size_;
    Rows times_;
    Rows log_ratios_;
    int used_ = size_;
};

// Rows of random times, which follow a `change` of their law in some lanes.
class Supply {
public:
    Supply(RandomSource& rng, int lanes, const LawPtr& law, const Change* change = nullptr)
        : lanes_(lanes), plain_(rng, lanes, law, change, false) {
        if (change != nullptr) {
            tilted_.emplace(rng, lanes, law, change, true);
        }
    }

    // Bit i of `tilted` is lane i. The rows are of the commoner kind, and the other lanes' draws
    // are replaced.
    DrawRows take(int rows, unsigned tilted = 0) {
        const bool most = 2 * __builtin_popcount(tilted) > lanes_;
        const Stock::Draws drawn = stock(most).take(rows * lanes_, lanes_);
        unsigned others = most ? tilted ^ ((1U << static_cast<unsigned>(lanes_)) - 1) : tilted;
        for (; others != 0; others &= others - 1) {
            const Stock::Draws own = stock(!most).take(rows, 1);
            for (int row = 0, place = __builtin_ctz(others); row < rows; ++row, place += lanes_) {
                drawn.times[place] = own.times[row];
                drawn.log_ratios[place] = own.log_ratios[row];
            }
        }
        return {drawn.times, drawn.log_ratios};
    }

private:
    Stock& stock(bool tilted) { return tilted && tilted_ ? *tilted_ : plain_; }

    int lanes_;
    Stock plain_;
    std::optional<Stock> tilted_;
};

}  // namespace rq
