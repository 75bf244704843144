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

    double next() { return *take(1); }
    const double* next_chunk() { return take(kChunk); }

private:
    const double* take(std::size_t count) {
        if (__builtin_expect(left_ < count, 0)) {
            refill();
        }
        left_ -= count;
        return end_ - left_ - count;
    }

    [[gnu::noinline]] void refill() {
        values_.resize(stock_);
        kernel_.draw(law_->sampler(), stream_, values_.data(), stock_);
        left_ = stock_;
        end_ = values_.data() + stock_;
    }

    const Kernel& kernel_;
    LawPtr law_;
    Stream& stream_;
    std::size_t stock_;
    std::vector<double> values_;
    const double* end_ = nullptr;
    std::size_t left_ = 0;
};

}  // namespace rq
