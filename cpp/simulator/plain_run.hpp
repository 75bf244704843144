// A trajectory under the model's own laws, with everything that it scores.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>
#include <type_traits>
#include <vector>

#include "simulator/census.hpp"
#include "simulator/delay_curve.hpp"
#include "simulator/environment.hpp"
#include "simulator/itineraries.hpp"
#include "simulator/lead_in.hpp"
#include "simulator/paths.hpp"
#include "simulator/replications.hpp"

namespace rq {

template <class Who>
using DriverFor = std::conditional_t<Simulator<Who>::kHasRules, Paced<PlainDriver>, PlainDriver>;

template <class Who, class BaseDriver = DriverFor<Who>>
class PlainRun {
public:
    static constexpr bool kHasRules = Simulator<Who>::kHasRules;

    // What it has scored.
    struct Record {
        Totals totals;
        DelayCounts delays{};
        std::vector<double> by_step;  // of the measure's timetable, or else the first
        // Only of the measure's: the customers, and the sum of their delays.
        std::vector<double> bases_by_step;
        std::vector<double> delays_by_step;
        Census census;                   // if it has been opened
        std::vector<double> late_times;  // the sum of the late customers' itineraries

        // It leaves the census and the itineraries as they are.
        void scale(double factor) {
            if (factor == 1) {
                return;
            }
            totals = {totals.score * factor, totals.base * factor};
            for (double& count : delays) {
                count *= factor;
            }
            for (std::vector<double>* sums : {&by_step, &bases_by_step, &delays_by_step}) {
                for (double& sum : *sums) {
                    sum *= factor;
                }
            }
        }
    };

    // A run that is `endless` starts afresh whenever its trajectory ends. The driver is given
    // `more`.
    template <class... More>
    PlainRun(const Measure& measure, RandomSource& rng, EventBudget& budget, bool endless,
             const More&... more)
        : trajectory(rng.model(), measure),
          measure_(measure),
          driver_(*this, rng, more...),
          budget_(budget),
          endless_(endless) {
        if (!rng.model().timetables.empty()) {
            record.by_step.resize(
                rng.model().timetables[std::max(measure.stepped, 0)].speeds.size());
            record.bases_by_step.resize(measure.stepped < 0 ? 0 : record.by_step.size());
            record.delays_by_step = record.bases_by_step;
        }
    }

    void start(double time = 0) {
        itineraries.clear();
        if constexpr (kHasRules) {
            if (measure_.is_incident()) {
                lead_in_.start(trajectory, measure_, driver_.rng(), budget_);
                return;
            }
        }
        trajectory.start(driver_, record.totals, time);
    }
    // Starts a long run, whose environment has been going since time 0.
    void open(double time) { open(time, measure_.stalls); }
    void open(double time, const std::vector<double>& stalls) {
        start(time);
        trajectory.stall(stalls, driver_);
        start_environment(trajectory.simulator, driver_, driver_.rng());
    }
    // The same, and then goes on for that long without scoring.
    void warm_up(double time, double duration) {
        Record scored = record;
        open(time);
        stop_after(duration);
        advance(UINT64_MAX);
        record = std::move(scored);
    }
    [[nodiscard]] BaseDriver& driver() { return driver_; }
    // These two are only for FullCustomers.
    void follow(std::optional<Pace> pace) { driver_.pace = std::move(pace); }
    double start_path_at(double share) { return driver_.pace ? driver_.pace->start_at(share) : 1; }
    void stop_after(double duration) { until_ = trajectory.simulator.time() + duration; }

    // Returns false if the episode ends first, or the time or the budget does.
    bool advance(std::uint64_t events) {
        constexpr std::uint64_t kStretch = 4096;
        while (events > 0 && !trajectory.ended) {
            const std::uint64_t wanted = std::min(events, kStretch);
            const std::uint64_t made = stretch(wanted);
            events -= made;
            if (!budget_.spend(made, made == kStretch ? trajectory.simulator.bytes() : 0) ||
                (made < wanted && !trajectory.ended)) {
                return false;
            }
            if (trajectory.ended && endless_) {
                ++restarts_;
                until_ -= trajectory.simulator.time();
                earlier_time_ += trajectory.simulator.time();
                start();
            }
        }
        return !trajectory.ended;
    }

    [[nodiscard]] double restarts() const { return restarts_; }
    // The time that has passed, over all fresh starts.
    [[nodiscard]] double clock() const { return earlier_time_ + trajectory.simulator.time(); }
    void clear_totals() {
        record.totals = {};
        record.delays = {};
    }
    [[nodiscard]] Totals totals() const {
        if (!measure_.is_delay()) {
            return record.totals;
        }
        double customers = 0;
        for (const double count : record.delays) {
            customers += count;
        }
        return {record.delays.back(), customers};
    }

    void keep_census(Tally& tally) const {
        const std::vector<double> sums = record.census.totals();
        tally.kept_statistics.insert(tally.kept_statistics.end(), sums.begin(), sums.end());
    }

    void add_curve(Tally& tally) const { add_plain_curve(tally, record.delays, totals().base); }

    Trajectory<Who> trajectory;
    Itineraries itineraries;  // if they have been opened
    Record record;
    double latest_delay = 0;

private:
    struct Driver : BaseDriver {
        template <class... More>
        Driver(PlainRun& run, RandomSource& rng, const More&... more)
            : BaseDriver(rng, more...), run(run) {}
        using BaseDriver::rng;

        [[gnu::always_inline]] void begins(int service, const Who& customer, double stamp) {
            if constexpr (Simulator<Who>::kIdentified) {
                if (run.record.census.is_open()) {
                    run.record.census.count_wait(service, stamp - customer.entered);
                } else if (run.measure_.score == Score::kWaits &&
                           run.measure_.watched[service] != 0) {
                    run.count_delay(stamp - customer.entered);
                } else if (run.itineraries.is_open()) {
                    run.itineraries.begin_service(customer, stamp);
                }
            }
        }

        void count(int counter, double amount) {
            run.record.census.count_for_rule(counter, amount);
        }

        PlainRun& run;
    };

    // Returns whether it scores.
    bool count_delay(double delay, bool failed = false) {
        latest_delay = delay;
        int points = measure_.points_exceeded(delay);
        if (kHasRules && measure_.failures) {
            points = failed || measure_.is_late(delay) ? Measure::kCurvePoints : 0;
        }
        record.delays[points] += 1;
        if (kHasRules && points == Measure::kCurvePoints) {
            count_in_step(record.by_step, trajectory.simulator.time() - delay, 1);
        }
        if (kHasRules && measure_.stepped >= 0) {
            count_in_step(record.bases_by_step, trajectory.simulator.time() - delay, 1);
            count_in_step(record.delays_by_step, trajectory.simulator.time() - delay, delay);
        }
        return points == Measure::kCurvePoints;
    }

    void count_in_step(std::vector<double>& sums, double time, double amount) {
        if (!sums.empty()) {
            sums[trajectory.simulator.model().step_at(time, std::max(measure_.stepped, 0))] +=
                amount;
        }
    }

    [[gnu::noinline]] void take_census(const Transfer<Who>& transfer) {
        const Simulator<Who>& simulator = trajectory.simulator;
        record.census.count(simulator, transfer);
        if (trajectory.ends_stay(transfer)) {
            int customer_class = 0;
            if constexpr (kHasRules) {
                customer_class = transfer.customer.service % simulator.model().classes;
            }
            record.census.count_stay(customer_class, simulator.stamp() - transfer.customer.born);
        }
        if constexpr (kHasRules) {
            if (trajectory.ends_request(transfer)) {
                record.census.count_request(transfer.customer.service, transfer.succeeds());
            }
        }
    }

    void time_delay(const Transfer<Who>& transfer) {
        const double stamp = trajectory.simulator.stamp();
        if (measure_.score == Score::kSojourns) {
            const bool ends = trajectory.ends_stay(transfer);
            bool counts = ends;
            if constexpr (kHasRules) {
                counts = measure_.failures ? trajectory.ends_request(transfer) : ends;
            }
            const bool scores = counts && trajectory.is_of_watched_class(transfer.customer) &&
                                count_delay(stamp - transfer.customer.born, !transfer.succeeds());
            if (itineraries.is_open()) {
                add_scaled(record.late_times,
                           itineraries.move(trajectory.simulator, transfer, ends),
                           scores ? 1.0 : 0.0);
            }
        } else if constexpr (kHasRules) {
            const bool waited = transfer.ends_wait();
            const bool refused = measure_.failures && transfer.cause == Cause::kTurnedAway;
            if (measure_.score == Score::kWaits && (waited || refused) &&
                trajectory.is_of_watched_class(transfer.customer)) {
                const bool failed = refused
                                        ? measure_.full
                                        : transfer.cause == Cause::kGaveUp && measure_.abandoned;
                count_delay(waited ? stamp - transfer.customer.entered : 0, failed);
            }
        }
    }

    [[gnu::noinline]] std::uint64_t stretch(std::uint64_t events) {
        Simulator<Who>& simulator = trajectory.simulator;
        Totals totals = record.totals;
        const bool counting = Simulator<Who>::kIdentified && record.census.is_open();
        const auto between = [&](const Transfer<Who>& transfer) {
            if constexpr (Simulator<Who>::kIdentified) {
                counting ? take_census(transfer) : time_delay(transfer);
            }
        };
        std::uint64_t made = 0;
        for (; made < events && !trajectory.ended && !driver_.halts(); ++made) {
            const double before = totals.score;
            if (counting) {
                const double left = until_ - simulator.time();
                const double gap = std::min(simulator.until_next(), std::max(left, 0.0));
                record.census.pass_time(simulator, gap, driver_.rng().uniform());
            }
            if (simulator.time() + simulator.until_next() > until_) {
                const double gap = std::max(until_ - simulator.time(), 0.0);
                trajectory.pass_time(gap, totals);
                simulator.idle(gap);
                break;
            }
            trajectory.step(driver_, totals, between);
            if (kHasRules && totals.score > before) {
                count_in_step(record.by_step, simulator.time(), totals.score - before);
            }
        }
        record.totals = totals;
        return made;
    }

    const Measure& measure_;
    Driver driver_;
    EventBudget& budget_;
    LeadIn<Who> lead_in_;
    bool endless_;
    double restarts_ = 0;
    double earlier_time_ = 0;
    double until_ = kInfinity;
};

}  // namespace rq
