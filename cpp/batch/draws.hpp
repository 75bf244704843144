// Draws from one law, made in bulk by a kernel, for the samplers that take one run at a time.
#pragma once

#include <utility>
#include <vector>

#include "kernels/block.hpp"
#include "laws/law.hpp"

namespace rq {

class Draws {
public:
    Draws(const Kernel& kernel, LawPtr law, Stream& stream, std::size_t stock = 4096)
        : kernel_(kernel), law_(std::move(law)), stream_(stream), stock_(stock) {}

    static constexpr std::size_t kChunk = 32;

    [[gnu::always_inline]] double next() { return *take(1); }
    const double* next_chunk() { return take(kChunk); }

private:
    [[gnu::always_inline]] const double* take(std::ptrdiff_t count) {
        if (__builtin_expect(end_ - next_ < count, 0)) {
            refill();
        }
        next_ += count;
        return next_ - count;
    }

    [[gnu::noinline]] void refill() {
        values_.resize(stock_);
        kernel_.draw(law_->sampler(), stream_, values_.data(), stock_);
        next_ = values_.data();
        end_ = values_.data() + stock_;
    }

    const Kernel& kernel_;
    LawPtr law_;
    Stream& stream_;
    std::size_t stock_;
    std::vector<double> values_;
    const double* next_ = nullptr;
    const double* end_ = nullptr;
};

}  // namespace rq
