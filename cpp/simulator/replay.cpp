#include "simulator/replay.hpp"

#include <algorithm>
#include <functional>
#include <limits>
#include <queue>
#include <vector>

#include "laws/log_sum.hpp"
#include "require.hpp"

namespace rq {
namespace {

// When each server is next free, as a binary heap with the earliest first.
class FreeTimes {
public:
    FreeTimes(std::size_t servers, std::size_t customers)
        : size_(std::min(servers, customers + 1)), times_(size_ + 1, -kInfinity) {
        require(servers >= 1, "a replay needs a server");
        times_.back() = kInfinity;
    }

    [[nodiscard]] double earliest() const { return times_[0]; }

    void replace_earliest(double time) {
        std::size_t hole = 0;
        for (std::size_t child = 1; child < size_; child = 2 * hole + 1) {
            child += times_[child + 1] < times_[child] ? 1 : 0;
            if (!(times_[child] < time)) {
                break;
            }
            times_[hole] = times_[child];
            hole = child;
        }
        times_[hole] = time;
    }

private:
    std::size_t size_;
    std::vector<double> times_;
};

}  // namespace

void replay(const Arrivals& arrivals, const double* patiences, std::size_t servers, double room,
            double* waits) {
    FreeTimes free(servers, arrivals.count);
    // When each of those who wait stops waiting, where their number is limited.
    std::priority_queue<double, std::vector<double>, std::greater<>> ends;
    for (std::size_t i = 0; i < arrivals.count; ++i) {
        const double time = arrivals.times[i];
        const double start = std::max(time, free.earliest());
        const double patience = patiences != nullptr ? patiences[i] : kInfinity;
        if (room < kInfinity && start > time) {
            while (!ends.empty() && ends.top() <= time) {
                ends.pop();
            }
            if (static_cast<double>(ends.size()) >= room) {
                waits[i] = std::numeric_limits<double>::quiet_NaN();
                continue;
            }
            ends.push(std::min(start, time + patience));
        }
        waits[i] = std::min(start - time, patience);
        if (waits[i] < patience) {
            free.replace_earliest(start + arrivals.durations[i]);
        }
    }
}

void recover_services(const Arrivals& arrivals, std::size_t servers, double* services) {
    FreeTimes free(servers, arrivals.count);
    for (std::size_t i = 0; i < arrivals.count; ++i) {
        const double start = std::max(arrivals.times[i], free.earliest());
        services[i] = arrivals.durations[i] - (start - arrivals.times[i]);
        free.replace_earliest(start + std::max(services[i], 0.0));
    }
}

}  // namespace rq
