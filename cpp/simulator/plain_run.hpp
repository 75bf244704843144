// A trajectory under the model's own laws, with everything that it scores.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "simulator/replications.hpp"

namespace rq {

// Counts of delays, by how many of the curve's points they exceed.
using DelayCounts = std::array<double, Measure::kCurvePoints + 1>;

template <class Who>
class PlainRun {
public:
    // A run that is `endless` starts afresh whenever its trajectory ends.
    PlainRun(const Measure& measure, Dice& dice, EventBudget& budget, bool endless)
        : trajectory(dice.model(), measure),
          driver_(dice, measure),
          budget_(budget),
          endless_(endless) {}

    void start() { trajectory.start(driver_, totals_); }
    void fill(const std::vector<int>& contents) { trajectory.fill(contents, driver_); }

    // Returns false if the episode ends first, or the budget does.
    bool advance(std::uint64_t events) {
        constexpr std::uint64_t kStretch = 4096;
        while (events > 0 && !trajectory.ended) {
            const std::uint64_t made = stretch(std::min(events, kStretch));
            events -= made;
            if (!budget_.spend(made, made == kStretch ? trajectory.simulator.bytes() : 0)) {
                return false;
            }
            if (trajectory.ended && endless_) {
                ++restarts_;
                start();
            }
        }
        return !trajectory.ended;
    }

    void forget() {
        totals_ = {};
        driver_.delays = {};
    }

    [[nodiscard]] double restarts() const { return restarts_; }
    [[nodiscard]] const DelayCounts& delays() const { return driver_.delays; }
    [[nodiscard]] Totals totals() const {
        if (!driver_.measure.is_delay()) {
            return totals_;
        }
        double customers = 0;
        for (const double count : driver_.delays) {
            customers += count;
        }
        return {driver_.delays.back(), customers};
    }

    Trajectory<Who> trajectory;

private:
    struct Driver : PlainDriver {
        Driver(Dice& dice, const Measure& measure) : PlainDriver(dice), measure(measure) {}

        void begins(int queue, const Who& customer, double stamp) {
            if constexpr (Simulator<Who>::kIdentified) {
                if (measure.score == Score::kWaits && measure.watched[queue] != 0) {
                    delays[measure.points_exceeded(stamp - customer.entered)] += 1;
                }
            }
        }

        const Measure& measure;
        DelayCounts delays{};
    };

    [[gnu::noinline]] std::uint64_t stretch(std::uint64_t events) {
        Totals totals = totals_;
        const auto time_stay = [&](const Transfer<Who>& transfer) {
            if constexpr (Simulator<Who>::kIdentified) {
                if (driver_.measure.score == Score::kSojourns && trajectory.ends_stay(transfer)) {
                    const double stay = trajectory.simulator.stamp() - transfer.customer.born;
                    driver_.delays[driver_.measure.points_exceeded(stay)] += 1;
                }
            }
        };
        std::uint64_t made = 0;
        for (; made < events && !trajectory.ended; ++made) {
            trajectory.step(driver_, totals, time_stay);
        }
        totals_ = totals;
        return made;
    }

    Driver driver_;
    EventBudget& budget_;
    bool endless_;
    Totals totals_;
    double restarts_ = 0;
};

}  // namespace rq
