// The customers of one run of an infinite-server queue. Nobody waits, so each is just an interval,
// and they can be drawn in any order.
#pragma once

#include <utility>
#include <vector>

#include "kernels/block.hpp"
#include "laws/law.hpp"

namespace rq {

// Draws from one law, made in bulk by a kernel.
class Draws {
public:
    Draws(const Kernel& kernel, LawPtr law, Stream& stream)
        : kernel_(kernel), law_(std::move(law)), stream_(stream) {}

    static constexpr std::size_t kChunk = 32;

    double next() { return *take(1); }
    const double* next_chunk() { return take(kChunk); }

private:
    const double* take(std::size_t count) {
        if (used_ + count > values_.size()) {
            values_.resize(4096);
            kernel_.draw(law_->sampler(), stream_, values_.data(), values_.size());
            used_ = 0;
        }
        used_ += count;
        return &values_[used_ - count];
    }

    const Kernel& kernel_;
    LawPtr law_;
    Stream& stream_;
    std::vector<double> values_;
    std::size_t used_ = 0;
};

std::size_t draw_poisson(Stream& stream, double mean);

struct Customer {
    double arrival;
    double service;
};

struct Passage {
    double time;  // infinite if the level is not reached
    int peak;     // the level if it is; otherwise the most seen at a grid of times
};

class Crowd {
public:
    std::vector<Customer> customers;

    // When the content first reaches `level`. Every arrival must lie in [0, horizon].
    Passage first_passage(int level, double horizon);

private:
    struct Bucket {
        int arrivals;
        int departures;
    };
    struct Event {
        double time;
        int change;
    };

    std::vector<Bucket> buckets_;
    std::vector<Event> events_;
};

}  // namespace rq
