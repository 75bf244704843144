// The performance measure of a run, and a trajectory of the simulator that is scored by it.
#pragma once

#include <algorithm>
#include <climits>
#include <cmath>
#include <cstdint>
#include <vector>

#include "simulator/condition.hpp"
#include "simulator/simulator.hpp"

namespace rq {

enum class Score : std::uint8_t {
    // The first two are of an incident that strikes at the time `after`.
    kAftermath,   // 1 if the content is at the level or above at the time `by`
    kCasualties,  // 1 for each request that has come by then, and fails or is late
    kOverflow,    // 1 for reaching the level before the network empties
    kCrossing,    // 1 for first reaching it between the times `after` and `by`
    kPassages,    // 1 each time that it is reached, upon which the network starts afresh
    kTime,        // the time spent at or above it
    kLosses,      // 1 for each customer who is lost at a watched queue
    kSojourns,    // 1 for each customer who spends more than `over` in the network
    kWaits,       // 1 for each who waits more than `over` at a watched queue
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
    // The customers of each service to start with. With none, an overflow starts with an arrival.
    std::vector<int> start;
    bool until_watched_empty = false;
    // Which losses count.
    bool full = true;
    bool abandoned = true;
    bool barred = true;
    // If it has any parts, the time counts for which it holds, and the `level` is only its scale.
    Condition condition{};
    // By service: how long its queue's servers stand still as a long run opens. The line that
    // gathers is that of an overloaded queue's fluid equilibrium, with the right ages and
    // deadlines.
    std::vector<double> stalls{};
    // The rising times at which a census counts the longer delays.
    std::vector<double> edges{};
    // Whether a customer who is lost or fails counts as late, and whether `over` counts at all.
    bool failures = false;
    bool timed = true;
    // With so many customers the network has left its usual regime, and the trajectory ends.
    int tips_at = INT_MAX;
    // The time for which a run goes before an incident strikes, and then before the next does.
    double lead = 0;
    double spacing = 0;
    // If it is above 0, the aftermath is the share of so long a time before the end that is spent
    // at the level. One instant is too seldom hit for an exploration to find.
    double blur = 0;
    // If it is a timetable, each plain run keeps its score, customers and delays by that one's
    // steps.
    int stepped = -1;

    void check(const CompiledModel& model) const;

    // Whether a trajectory comes to an end, and so the answer is a probability per trajectory.
    [[nodiscard]] bool episodic() const { return score <= Score::kCrossing; }
    [[nodiscard]] bool is_incident() const { return score <= Score::kCasualties; }
    [[nodiscard]] bool ends_at_level() const { return !is_incident() && score <= Score::kPassages; }
    [[nodiscard]] double first_scoring_time() const {
        return score == Score::kAftermath ? by : after;
    }
    [[nodiscard]] bool is_of_stays() const {
        return score == Score::kSojourns || score == Score::kCasualties;
    }
    [[nodiscard]] bool is_delay() const { return score >= Score::kSojourns; }
    // A delay that equals `over` but for rounding is not late.
    static constexpr double kRounding = 1e-8;
    [[nodiscard]] double late_after() const { return over * (1 + kRounding); }
    [[nodiscard]] bool is_late(double delay) const { return timed && delay > late_after(); }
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

void check_stalls(const std::vector<double>& stalls, const CompiledModel& model);

// Calls `run` with a customer of the plainest kind that the model and the measure allow.
template <class Run>
auto with_customers_for(const CompiledModel& model, const Measure& measure, Run run) {
    if (model.has_rules || measure.failures || measure.is_incident()) {
        return run(FullCustomer{});
    }
    return measure.is_delay() ? run(Customer{}) : run(Anonymous{});
}

// What a stretch of a trajectory scored, and the time or customers that this is a share of.
struct Totals {
    double score = 0;
    double base = 0;
};

template <class Who>
class Trajectory {
public:
    static constexpr bool kHasRules = Simulator<Who>::kHasRules;

    Trajectory(const CompiledModel& model, const Measure& measure)
        : simulator(model), measure_(&measure) {}

    // Begins the trajectory: at the measure's start, with an empty network, or with the arrival
    // that opens a busy cycle.
    template <class Driver>
    void start(Driver& driver, Totals& totals, double time = 0) {
        clear(time);
        if (measure_->score != Score::kOverflow || !measure_->start.empty()) {
            simulator.start_clocks(driver);
            fill(measure_->start, driver);
            return;
        }
        const int choice = simulator.model().first_arrival;
        const Branch& first =
            simulator.model().activities[choice].branches[driver.outcome(Clock{choice})];
        simulator.start_clocks(driver, first.next);
        Transfer<Who> transfer = simulator.arrival(choice, first, driver);
        simulator.send_off(transfer, driver);
        complete(transfer, driver, totals, ignore);
    }

    // Begins the trajectory at those contents of the services, with fresh clocks. Returns a
    // customer who has yet to be offered: to the watched queue for a wait, and otherwise from
    // outside.
    template <class Driver>
    Transfer<Who> arrival_to(const std::vector<int>& contents, Driver& driver) {
        clear(0);
        simulator.start_clocks(driver);
        fill(contents, driver);
        const int choice = simulator.model().first_arrival;
        Branch way = simulator.model().activities[choice].branches[driver.outcome(Clock{choice})];
        if (measure_->score == Score::kWaits) {
            const std::vector<int>& watched = measure_->watched;
            way.to =
                static_cast<int>(std::find(watched.begin(), watched.end(), 1) - watched.begin());
        }
        return simulator.arrival(choice, way, driver);
    }

    // Takes a trajectory that has just begun, and gives each server that is to stall a customer.
    template <class Driver>
    void stall(const std::vector<double>& stalls, Driver& driver) {
        for (int service = 0; service < static_cast<int>(stalls.size()); ++service) {
            const int stations =
                stalls[service] > 0 ? simulator.model().rules_of(service).stations : 0;
            for (int rank = 0; rank < stations; ++rank) {
                const int index = simulator.buffer_of(service, rank);
                const Buffer& buffer = simulator.buffer(index);
                while (buffer.content < buffer.servers &&
                       simulator.put(index, simulator.newcomer(), driver)) {
                    content += measure_->watched[service];
                    ++requests_;
                }
                simulator.postpone_services(index, stalls[service]);
            }
        }
    }

    void clear(double time) {
        simulator.clear(time);
        content = 0;
        ended = false;
        tips_at_ = measure_->tips_at;
        requests_ = 0;
        closing_ = kInfinity;
    }

    // From now on an incident may lead anywhere.
    void strike() {
        if constexpr (kHasRules) {
            simulator.model().rules.each(RQ_HOOK(strike(simulator)));
        }
        tips_at_ = INT_MAX;
    }

    // Simulates one event, unless the trajectory ends before it. `between` sees each customer who
    // moves, after it has left and before it arrives. Delays are not scored here, but by the
    // caller.
    template <class Driver, class Between>
    [[gnu::always_inline]] void step(Driver& driver, Totals& totals, Between between) {
        const Measure& measure = *measure_;
        if (measure.score <= (kHasRules ? Score::kLosses : Score::kTime)) {
            const double gap = simulator.until_next();
            const bool closes = measure.by < kInfinity && !(simulator.time() + gap <= measure.by);
            if ((closes && is_decided()) || !(gap < kInfinity)) {
                totals.score += measure.score == Score::kAftermath ? last_score() : 0;
                ended = true;
                return;
            }
            pass_time(gap, totals);
        }
        const int before = content;
        Transfer<Who> transfer = simulator.fire(driver);
        simulator.send_off(transfer, driver);
        leave(transfer, totals);
        between(transfer);
        complete(transfer, driver, totals, between);
        if (measure.score == Score::kOverflow && content == 0) {
            ended = ended || simulator.is_empty() || (measure.until_watched_empty && before > 0);
        }
        if (kHasRules && simulator.population() >= tips_at_) {
            ended = true;
        }
    }

    template <class Driver>
    [[gnu::always_inline]] void step(Driver& driver, Totals& totals) {
        step(driver, totals, ignore);
    }

    // The rest of an event, from where `between` has seen that transfer.
    template <class Driver, class Between>
    [[gnu::always_inline]] void complete(Transfer<Who>& transfer, Driver& driver, Totals& totals,
                                         Between between) {
        while (true) {
            const bool refused = transfer.to >= 0 && !arrive(transfer, driver, totals);
            if constexpr (kHasRules) {
                if (simulator.follow_up(transfer, refused, driver)) {
                    simulator.send_off(transfer, driver);
                    leave(transfer, totals);
                    between(transfer);
                    continue;
                }
            }
            simulator.settle(driver);
            return;
        }
    }

    // Scores that much time in the present state. Those who give up at a constant rate count by
    // that rate, which has less variance than their number.
    [[gnu::always_inline]] void pass_time(double gap, Totals& totals) const {
        const Measure& measure = *measure_;
        if (kHasRules && measure.score == Score::kAftermath) {
            totals.score += blurred_score(gap);
        } else if (measure.score <= Score::kTime) {
            totals.base += gap;
            totals.score += measure.score == Score::kTime && progress() >= measure.level ? gap : 0;
        } else if constexpr (kHasRules) {
            const auto score = [&](int service, double rate) {
                totals.score += counts_abandonment(service) ? gap * rate : 0;
            };
            simulator.model().rules.each(RQ_HOOK(each_loss_rate(simulator, score)));
        }
    }

    // Whether the customer's delay counts, and begins with this transfer.
    [[nodiscard]] bool starts_delay(const Transfer<Who>& transfer) const {
        return transfer.to >= 0 && simulator.admits(transfer.buffer) &&
               measure_->watched[transfer.to] != 0 &&
               (measure_->score == Score::kWaits || !is_inside(transfer));
    }
    // Whether the customer's stay in the network is over, because it is done or is lost.
    [[nodiscard]] bool ends_stay(const Transfer<Who>& transfer) const {
        if constexpr (kHasRules) {
            return ends_request(transfer) && is_inside(transfer);
        }
        return is_inside(transfer) && (transfer.to < 0 || !simulator.admits(transfer.buffer));
    }
    // The same for a FullCustomer from outside, even if it was never let in.
    [[nodiscard]] static bool ends_request(const Transfer<FullCustomer>& transfer) {
        return transfer.to == kOutside && !transfer.customer.is_sent();
    }
    [[nodiscard]] bool is_of_watched_class(const Who& customer) const {
        if constexpr (kHasRules) {
            return measure_->watched[customer.service] != 0;
        }
        return true;
    }

    // How far it has come on the way to the measure's level.
    [[nodiscard, gnu::always_inline]] double progress() const {
        const Condition& condition = measure_->condition;
        return condition.parts.empty()
                   ? content
                   : std::max(measure_->level - condition.shortfall(simulator), 0.0);
    }

    Simulator<Who> simulator;
    int content = 0;  // of the watched queues
    bool ended = false;

private:
    static constexpr auto ignore = [](const Transfer<Who>&) {};

    [[nodiscard]] static bool is_inside(const Transfer<Who>& transfer) {
        if constexpr (kHasRules) {
            return transfer.customer.was_admitted();
        }
        return transfer.cause == Cause::kServed;
    }

    [[nodiscard, gnu::noinline]] double blurred_score(double gap) const {
        const Measure& measure = *measure_;
        const double within = std::min(gap, simulator.time() + gap - (measure.by - measure.blur));
        return measure.blur > 0 && content >= measure.level ? std::max(within, 0.0) / measure.blur
                                                            : 0;
    }
    [[nodiscard]] double last_score() const {
        return measure_->blur > 0           ? blurred_score(measure_->by - simulator.time())
               : content >= measure_->level ? 1
                                            : 0;
    }

    // Whether an episode is over, as the next event falls after the time `by`.
    bool is_decided() {
        closing_ = std::min(closing_, simulator.stamp());
        return measure_->score != Score::kCasualties || requests_ == 0;
    }

    // Whether an incident's score rises by that move. Only those who come by the closing count.
    [[gnu::noinline]] bool is_casualty(const Transfer<FullCustomer>& transfer) {
        const FullCustomer& customer = transfer.customer;
        requests_ +=
            transfer.cause == Cause::kArrival && transfer.to >= 0 && std::isinf(closing_) ? 1 : 0;
        if (customer.born > closing_ || !ends_request(transfer)) {
            return false;
        }
        --requests_;
        const bool late = measure_->is_late(simulator.stamp() - customer.born);
        return (late || !transfer.succeeds()) && is_of_watched_class(customer);
    }

    [[nodiscard]] bool counts_abandonment(int service) const {
        return measure_->score == Score::kLosses && measure_->abandoned &&
               measure_->watched[service] != 0;
    }

    // Each queue's customers go to its stations in turn.
    template <class Driver>
    void fill(const std::vector<int>& contents, Driver& driver) {
        const CompiledModel& model = simulator.model();
        int placed = 0;
        for (int service = 0; service < static_cast<int>(contents.size()); ++service) {
            const QueueRules& rules = model.rules_of(service);
            placed = service % model.classes == 0 ? 0 : placed;
            for (int i = 0; i < contents[service]; ++i) {
                const int station = rules.first_station + placed++ % rules.stations;
                const int buffer = station * model.classes + service % model.classes;
                const bool admitted = simulator.put(buffer, simulator.newcomer(), driver);
                content += admitted ? measure_->watched[service] : 0;
                requests_ += admitted ? 1 : 0;
            }
        }
        simulator.settle(driver);
    }

    [[gnu::always_inline]] void leave(const Transfer<Who>& transfer, Totals& totals) {
        content -= measure_->watched[transfer.from];
        if (kHasRules && transfer.cause == Cause::kGaveUp && counts_abandonment(transfer.from) &&
            !transfer.at_known_rate) {
            totals.score += 1;
        }
        if constexpr (kHasRules) {
            if (__builtin_expect(measure_->score == Score::kCasualties, 0) &&
                is_casualty(transfer)) {
                totals.score += 1;
            }
        }
    }

    template <class Driver>
    [[gnu::always_inline]] bool arrive(const Transfer<Who>& transfer, Driver& driver,
                                       Totals& totals) {
        const Measure& measure = *measure_;
        const int watched = measure.watched[transfer.to];
        const bool counts = simulator.bars(transfer.buffer) ? measure.barred : measure.full;
        const bool admitted = simulator.offer(transfer.buffer, transfer.customer, driver);
        content += admitted ? watched : 0;
        if (measure.score == Score::kLosses) {
            totals.base += watched;
            totals.score += admitted || (kHasRules && !counts) ? 0 : watched;
        } else if (measure.ends_at_level() && content >= measure.level && !ended) {
            totals.score += simulator.time() >= measure.after ? 1 : 0;
            ended = true;
        }
        return admitted;
    }

    const Measure* measure_;
    int tips_at_ = INT_MAX;
    // For an incident: the requests that are under way, and the last stamp at which one may come.
    int requests_ = 0;
    double closing_ = kInfinity;
};

}  // namespace rq
