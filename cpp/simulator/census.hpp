// The sums behind a summary: what a plain run sees at each queue, for each class.
#pragma once

#include <algorithm>
#include <cstdint>
#include <iterator>
#include <numeric>
#include <vector>

#include "simulator/measure.hpp"

namespace rq {

// A census has a row of these for each service. Times, stays and delays are those of the whole
// network: a time is in the first row, and the others in the first row of their class.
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
    kDelays,    // the stays or the watched waits, whichever the measure times
    kOccupied,  // the servers that are busy or kept, integrated as the content is
    kRequests,  // from outside that have ended, by their last service
    kFailures,
    kStations,  // that get customers, integrated as the content is
    kKinds
};

class Census {
public:
    // The measure must outlive it.
    void open(const CompiledModel& model, const Measure& measure) {
        measure_ = &measure;
        classes_ = model.classes;
        sums_.assign(static_cast<std::size_t>(model.service_count()) * kWidth, 0);
        delays_.assign(model.classes * (measure.edges.size() + 1), 0);
        of_rules_.assign(model.counter_count, 0);
    }
    [[nodiscard]] bool is_open() const { return !sums_.empty(); }
    void clear() {
        std::fill(sums_.begin(), sums_.end(), 0);
        std::fill(delays_.begin(), delays_.end(), 0);
        std::fill(of_rules_.begin(), of_rules_.end(), 0);
    }

    // The rows of the services. Then for each class, the delays that exceed each of the edges.
    // Then the sums of the rules.
    [[nodiscard]] std::vector<double> totals() const {
        std::vector<double> found = sums_;
        const auto bins = static_cast<std::ptrdiff_t>(measure_->edges.size() + 1);
        for (auto end = delays_.begin(); end != delays_.end();) {
            end += bins;
            const auto longest = std::make_reverse_iterator(end);
            found.resize(found.size() + measure_->edges.size());
            std::partial_sum(longest, longest + bins - 1, found.rbegin());
        }
        found.insert(found.end(), of_rules_.begin(), of_rules_.end());
        return found;
    }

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
                const Buffer& own = simulator.buffer(buffer);
                at(simulator.service_of(buffer), Count::kContent) += gap * own.content;
                at(simulator.service_of(buffer), Count::kOccupied) += gap * (own.busy() + own.held);
                if constexpr (Simulator<Who>::kHasRules) {
                    at(own.service, Count::kStations) +=
                        simulator.station(own.station).absent ? 0 : gap;
                }
            }
        }
    }

    // Counts a customer who has left a queue. It must be called before that customer is offered to
    // the next.
    template <class Who>
    [[gnu::noinline]] void count(const Simulator<Who>& simulator, const Transfer<Who>& transfer) {
        if (transfer.cause == Cause::kServed || transfer.cause == Cause::kFailed) {
            if (!Simulator<Who>::kHasRules || transfer.from < simulator.model().service_count()) {
                at(transfer.from, Count::kServed) += 1;
            }
        } else if constexpr (Simulator<Who>::kHasRules) {
            if (transfer.ends_wait()) {
                at(transfer.from, Count::kLost) += transfer.cause == Cause::kGaveUp ? 1 : 0;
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
        if (measure_->score == Score::kWaits && measure_->watched[service] != 0) {
            count_delay(service % classes_, wait);
        }
    }

    void count_stay(int customer_class, double stay) {
        at(customer_class, Count::kStays) += 1;
        at(customer_class, Count::kStayingTime) += stay;
        if (measure_->score == Score::kSojourns) {
            count_delay(customer_class, stay);
        }
    }

    void count_request(int service, bool succeeded) {
        at(service, Count::kRequests) += 1;
        at(service, Count::kFailures) += succeeded ? 0 : 1;
    }

    void count_for_rule(int counter, double amount) {
        if (!of_rules_.empty()) {
            of_rules_[counter] += amount;
        }
    }

private:
    static constexpr std::size_t kWidth = static_cast<std::size_t>(Count::kKinds);

    double& at(int service, Count count) {
        return sums_[service * kWidth + static_cast<std::size_t>(count)];
    }

    void count_delay(int customer_class, double delay) {
        at(customer_class, Count::kDelays) += 1;
        delays_[customer_class * (measure_->edges.size() + 1) + edges_below(delay)] += 1;
    }

    // A search with no branch that depends on the delay.
    [[nodiscard]] std::size_t edges_below(double delay) const {
        std::size_t below = 0;
        for (std::size_t span = measure_->edges.size() + 1; span > 1; span -= span / 2) {
            below += static_cast<std::size_t>(measure_->edges[below + span / 2 - 1] < delay) *
                     (span / 2);
        }
        return below;
    }

    const Measure* measure_ = nullptr;
    int classes_ = 1;
    std::vector<double> sums_;
    std::vector<double> delays_;  // by class, and by the edges that they exceed
    std::vector<double> of_rules_;
};

}  // namespace rq
