// The performance measure of a run, and a trajectory of the simulator that is scored by it.
#pragma once

#include <cstdint>
#include <vector>

#include "simulator/simulator.hpp"

namespace rq {

enum class Score : std::uint8_t {
    kOverflow,  // 1 for reaching the level before the network empties
    kCrossing,  // 1 for first reaching it between the times `after` and `by`
    kPassages,  // 1 each time that it is reached, upon which the network starts afresh
    kTime,      // the time spent at or above it
    kLosses,    // 1 for each customer who finds a watched queue full
    kSojourns,  // 1 for each customer who spends more than `over` in the network
    kWaits,     // 1 for each who waits more than `over` at a watched queue
};

struct Measure {
    // A delay's curve has this many points, evenly spaced up to `over`.
    static constexpr int kCurvePoints = 32;

    Score score = Score::kOverflow;
    std::vector<int> watched;  // 0 or 1, for each activity
    int level = 1;
    double over = 0;
    double after = 0;
    double by = kInfinity;
    // For an overflow: the contents to start with, or none for one outside arrival.
    std::vector<int> start;
    bool until_watched_empty = false;

    void check(const CompiledModel& model) const;

    // Whether a trajectory comes to an end, and so the answer is a probability per trajectory.
    [[nodiscard]] bool episodic() const { return score <= Score::kCrossing; }
    [[nodiscard]] bool ends_at_level() const { return score <= Score::kPassages; }
    [[nodiscard]] bool is_delay() const { return score >= Score::kSojourns; }
    // A delay that equals `over` but for rounding is not late.
    [[nodiscard]] double late_after() const { return over * (1 + 1e-8); }
    // How many of the curve's points a delay exceeds.
    [[nodiscard]] int points_exceeded(double delay) const {
        if (delay > late_after()) {
            return kCurvePoints;
        }
        return delay > 0 ? std::min(static_cast<int>(delay / late_after() * kCurvePoints),
                                    kCurvePoints - 1)
                         : 0;
    }
};

// What a stretch of a trajectory scored, and the time or customers that this is a share of.
struct Totals {
    double score = 0;
    double base = 0;
};

template <class Who>
class Trajectory {
public:
    Trajectory(const CompiledModel& model, const Measure& measure)
        : simulator(model), measure_(&measure) {}

    // From an empty network, or from the start of a busy cycle.
    template <class Driver>
    void start(Driver& driver, Totals& totals, double time = 0) {
        clear(time);
        if (measure_->score != Score::kOverflow) {
            simulator.start_sources(driver);
        } else if (measure_->start.empty()) {
            const int choice = simulator.model().first_arrival;
            const Branch& first =
                simulator.model().activities[choice].branches[driver.outcome(choice)];
            simulator.start_sources(driver, first.next);
            arrive({choice, first.to, simulator.newcomer()}, driver, totals);
        } else {
            simulator.start_sources(driver);
            fill(measure_->start, driver);
        }
    }

    void clear(double time) {
        simulator.clear(time);
        content = 0;
        ended = false;
    }

    template <class Driver>
    void fill(const std::vector<int>& contents, Driver& driver) {
        for (int queue = 0; queue < static_cast<int>(contents.size()); ++queue) {
            for (int i = 0; i < contents[queue]; ++i) {
                const bool admitted = simulator.offer(queue, simulator.newcomer(), driver);
                content += admitted ? measure_->watched[queue] : 0;
            }
        }
    }

    // One event, unless the trajectory ends before it. `between` sees the customer who moves, after
    // it has left and before it arrives. Delays are not scored here, but by whoever asks for them.
    template <class Driver, class Between>
    [[gnu::always_inline]] void step(Driver& driver, Totals& totals, Between between) {
        const Measure& measure = *measure_;
        if (measure.score <= Score::kTime) {
            const double gap = simulator.until_next();
            if (!(gap < kInfinity) ||
                (measure.score == Score::kCrossing && !(simulator.time() + gap <= measure.by))) {
                ended = true;
                return;
            }
            totals.base += gap;
            totals.score += measure.score == Score::kTime && content >= measure.level ? gap : 0;
        }
        const Transfer<Who> transfer = simulator.fire(driver);
        content -= measure.watched[transfer.from];
        between(transfer);
        if (transfer.to >= 0) {
            arrive(transfer, driver, totals);
        }
        if (measure.score == Score::kOverflow && content == 0) {
            ended = transfer.from < simulator.model().queue_count() &&
                    (simulator.population() == 0 ||
                     (measure.until_watched_empty && measure.watched[transfer.from] != 0));
        }
    }

    template <class Driver>
    [[gnu::always_inline]] void step(Driver& driver, Totals& totals) {
        step(driver, totals, [](const Transfer<Who>&) {});
    }

    template <class Driver>
    [[gnu::always_inline]] void arrive(const Transfer<Who>& transfer, Driver& driver,
                                       Totals& totals) {
        const Measure& measure = *measure_;
        const int watched = measure.watched[transfer.to];
        const bool admitted = simulator.offer(transfer.to, transfer.customer, driver);
        content += admitted ? watched : 0;
        if (measure.score == Score::kLosses) {
            totals.base += watched;
            totals.score += admitted ? 0 : watched;
        } else if (measure.ends_at_level() && content >= measure.level) {
            totals.score += simulator.time() >= measure.after ? 1 : 0;
            ended = true;
        }
    }

    // Whether the customer is one of those among whom a delay is a share, and its clock starts now.
    [[nodiscard]] bool starts_delay(const Transfer<Who>& transfer) const {
        return transfer.to >= 0 && simulator.admits(transfer.to) &&
               (measure_->score == Score::kWaits ? measure_->watched[transfer.to] != 0
                                                 : transfer.from >= queue_count());
    }
    // Whether the customer's stay in the network is over, because it is done or finds no room.
    [[nodiscard]] bool ends_stay(const Transfer<Who>& transfer) const {
        return transfer.from < queue_count() && (transfer.to < 0 || !simulator.admits(transfer.to));
    }

    Simulator<Who> simulator;
    int content = 0;  // of the watched queues
    bool ended = false;

private:
    [[nodiscard]] int queue_count() const { return simulator.model().queue_count(); }

    const Measure* measure_;
};

}  // namespace rq
