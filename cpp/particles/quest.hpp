// What the runs of a walker score, and how time is cut into cycles.
#pragma once

#include <cstdint>
#include <vector>

#include "batch/blocks.hpp"
#include "particles/walker.hpp"

namespace rq {

enum class Score : std::uint8_t {
    kOverflow,  // 1 for reaching the level before the network empties
    kCrossing,  // 1 for first reaching it at a time in the window
    kPassages,  // 1 each time that it is reached, upon which the network starts afresh
    kTime,      // the time spent at or above it
    kLosses,    // 1 for each customer who finds a watched queue full
    kSojourns,  // 1 for each customer who spends more than `over` in the network
    kWaits,     // 1 for each who waits more than `over` at a watched queue
};

struct Quest {
    Score score = Score::kOverflow;
    std::vector<bool> watched;
    int level = 1;
    double over = 0;

    // For an overflow: the contents to start with, or none for one outside arrival.
    std::vector<int> start;
    bool until_watched_empty = false;

    // For the others: a cycle ends when a customer leaves a queue, and then no queue holds more
    // than its entry of `box`, and no slot of `barred` is busy.
    std::vector<double> box;
    std::vector<int> barred;
    // The window of time that counts.
    double after = 0;
    double by = kInfinity;

    void check(const Machine& machine) const;

    [[nodiscard]] bool ends_at_level() const { return score <= Score::kPassages; }
    [[nodiscard]] bool ends_cycle(const Walker& walker, const Event& event) const;
    [[nodiscard]] bool loses(const Event& event) const { return event.lost && watched[event.to]; }
    // Whether the event brings one of the customers among whom a loss or a delay is a share.
    [[nodiscard]] bool counts(const Event& event) const {
        if (event.to < 0 || (event.lost && score != Score::kLosses)) {
            return false;
        }
        return score == Score::kSojourns ? event.from >= static_cast<int>(watched.size())
                                         : score >= Score::kLosses && watched[event.to];
    }
};

inline bool Quest::ends_cycle(const Walker& walker, const Event& event) const {
    const int queues = static_cast<int>(watched.size());
    if (score == Score::kOverflow) {
        return walker.content == 0 &&
               (walker.population == 0 || (until_watched_empty && event.from < queues &&
                                           watched[event.from] && event.to != kNobody));
    }
    bool inside = event.from < queues && event.to != kNobody;
    for (int queue = 0; queue < queues; ++queue) {
        inside &= walker.count(queue) <= box[queue];
    }
    return inside && std::none_of(barred.begin(), barred.end(),
                                  [&](int slot) { return walker.busy(slot) > 0; });
}

// Tells a long loop when to give up: the batch was cancelled, or the run met its event limit.
class Leash {
public:
    Leash(const Walker& walker, const Request& request, const Cancelled& cancelled)
        : walker_(walker),
          cancelled_(cancelled),
          began_(walker.events),
          first_leg_(walker.legs),
          limit_(request.event_limit) {}

    // To be asked once per leg.
    bool pulled() {
        if (++legs_ % 64 == 0) {
            cancelled = cancelled || cancelled_();
        }
        return cancelled || cut_off();
    }
    [[nodiscard]] bool cut_off() const { return events() >= limit_; }
    [[nodiscard]] std::uint64_t events() const { return walker_.events - began_; }

    // In events: a leg costs about as much as this many.
    [[nodiscard]] double work() const {
        return static_cast<double>(events() + 8 * (walker_.legs - first_leg_));
    }

    bool cancelled = false;

private:
    const Walker& walker_;
    const Cancelled& cancelled_;
    std::uint64_t began_;
    std::uint64_t first_leg_;
    std::uint64_t limit_;
    std::uint64_t legs_ = 0;
};

// What one independent replication found: a score, and the time or customers that it is a share of.
struct Replication {
    double log_score = -kInfinity;
    double base = 1;
    double remark = 0;  // whatever else the sampler reports of each
};

using Replicate = std::function<Replication(Walker&, Leash&, std::uint64_t run, Tally&)>;

// Runs a batch of replications on threads. Each is kept, with its base as its time, and its remark
// as its next event.
Tally run_replications(const Machine& machine, const Quest& quest, const Replicate& replicate,
                       const Request& request, const Poll& poll);

}  // namespace rq
