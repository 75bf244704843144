// A log's own customers at one station, served in the order of their arrival (Kiefer and
// Wolfowitz, "On the theory of queues with many servers"). The times must not fall.
#pragma once

#include <cstddef>

namespace rq {

struct Arrivals {
    const double* times;
    const double* durations;
    std::size_t count;
};

// Each customer's wait, from the durations of service. One who finds `room` others waiting is
// lost, and gets NaN. If there are `patiences`, one whose wait reaches its own leaves unserved.
void replay(const Arrivals& arrivals, const double* patiences, std::size_t servers, double room,
            double* waits);

// The reverse: each customer's service, from the durations of the stays. It is below 0 for one who
// left before any server was free.
void recover_services(const Arrivals& arrivals, std::size_t servers, double* services);

}  // namespace rq
