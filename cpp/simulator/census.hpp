// The sums behind a summary: what a plain run sees at each queue, for each class.
#pragma once

#include <cstdint>
#include <vector>

#include "simulator/simulator.hpp"

namespace rq {

// A census has a row of these for each service. Times and stays are those of the whole network:
// a time is in the first row, and a stay in the first row of its class.
enum class Count : std::uint8_t {
    kOffered,
    kLost,
    kServed,
    kWaits,  // that have ended, those of no length included
    kWaited,
    kWaitingTime,
    kContent,  // its integral over the sampled time
    kSampledTime,
    kTime,
    kStays,
    kStayingTime,
    kKinds
};

class Census {
public:
    void open(const CompiledModel& model) {
        sums.assign(static_cast<std::size_t>(model.service_count()) * kWidth, 0);
    }
    [[nodiscard]] bool is_open() const { return !sums.empty(); }

    // Samples the contents at random events. It does so seldom enough to cost about one event's
    // time for each event.
    template <class Who>
    [[gnu::noinline]] void pass_time(const Simulator<Who>& simulator, double gap, double uniform) {
        constexpr int kBuffersPerEvent = 4;
        const int buffers = simulator.model().station_count * simulator.model().classes;
        at(0, Count::kTime) += gap;
        if (uniform * buffers < kBuffersPerEvent) {
            at(0, Count::kSampledTime) += gap;
            for (int buffer = 0; buffer < buffers; ++buffer) {
                at(simulator.service_of(buffer), Count::kContent) +=
                    gap * simulator.buffer(buffer).content;
            }
        }
    }

    // Counts a customer who has left a queue. It must be called before that customer is offered to
    // the next.
    template <class Who>
    [[gnu::noinline]] void count(const Simulator<Who>& simulator, const Transfer<Who>& transfer) {
        if (transfer.cause == Cause::kServed) {
            at(transfer.from, Count::kServed) += 1;
        } else if constexpr (Simulator<Who>::kExtended) {
            if (transfer.cause == Cause::kGaveUp) {
                at(transfer.from, Count::kLost) += 1;
                count_wait(transfer.from, simulator.stamp() - transfer.customer.entered);
            }
        }
        if (transfer.to >= 0) {
            at(transfer.to, Count::kOffered) += 1;
            at(transfer.to, Count::kLost) += simulator.admits(transfer.buffer) ? 0 : 1;
        }
    }

    [[gnu::noinline]] void count_wait(int service, double wait) {
        at(service, Count::kWaits) += 1;
        at(service, Count::kWaited) += wait > 0 ? 1 : 0;
        at(service, Count::kWaitingTime) += wait;
    }

    void count_stay(int customer_class, double stay) {
        at(customer_class, Count::kStays) += 1;
        at(customer_class, Count::kStayingTime) += stay;
    }

    std::vector<double> sums;

private:
    static constexpr std::size_t kWidth = static_cast<std::size_t>(Count::kKinds);

    double& at(int service, Count count) {
        return sums[service * kWidth + static_cast<std::size_t>(count)];
    }
};

}  // namespace rq
