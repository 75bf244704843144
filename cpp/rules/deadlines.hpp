// Finding the earliest deadline among those who wait in a line.
#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <utility>
#include <vector>

#include "simulator/customers.hpp"

namespace rq {

// A short line is scanned. For a long one this keeps a heap of the deadlines that come before some
// horizon, each with its customer's ticket. Those of customers who have left are dropped as they
// come to the top.
class SoonestDeadlines {
public:
    static constexpr int kLongLine = 256;

    void add(const FullCustomer& customer) {
        if (customer.deadline < horizon_) {
            heap_.emplace_back(customer.deadline, customer.ticket);
            std::push_heap(heap_.begin(), heap_.end(), std::greater<>());
        }
    }

    // These two return its place. Customers wait from the place `first` on, and there must be one.
    static int by_scan(Line<FullCustomer>& line, int first) {
        line.close_gaps();
        const FullCustomer* waiting = &line.at(first);
        const int count = line.size() - first;
        int earliest = 0;
        double least = waiting->deadline;
        for (int rank = 1; rank < count; ++rank) {
            if (__builtin_expect(waiting[rank].deadline < least, 0)) {
                least = waiting[rank].deadline;
                earliest = rank;
            }
        }
        return first + earliest;
    }
    [[gnu::noinline]] int by_heap(Line<FullCustomer>& line, int first) {
        for (;; heap_.pop_back()) {
            if (heap_.empty()) {
                refill(line, first);
            }
            if (const int place = line.place_of(heap_.front().second, first); place >= 0) {
                return place;
            }
            std::pop_heap(heap_.begin(), heap_.end(), std::greater<>());
        }
    }

private:
    void refill(Line<FullCustomer>& line, int first) {
        line.close_gaps();
        for (int place = first; place < line.size(); ++place) {
            heap_.emplace_back(line.at(place).deadline, line.at(place).ticket);
        }
        const auto last = heap_.begin() + static_cast<std::ptrdiff_t>(heap_.size() / 8);
        std::nth_element(heap_.begin(), last, heap_.end());
        horizon_ = last->first;
        heap_.erase(last + 1, heap_.end());
        std::make_heap(heap_.begin(), heap_.end(), std::greater<>());
    }

    std::vector<std::pair<double, std::uint64_t>> heap_;
    double horizon_ = -kInfinity;
};

}  // namespace rq
