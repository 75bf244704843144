// A plain run whose shocks can be held back, set free and forced, and which knows when the network
// has recovered from them.
#pragma once

#include <cmath>
#include <vector>

#include "shocks/shock_driver.hpp"
#include "simulator/plain_run.hpp"

namespace rq {

// How far a run is on its way back from its shocks.
struct Recovery {
    int regime = 0;  // the latest that it was in
    bool in_regime = true;
    double calm_since = kInfinity;
    double shock_time =
        0;             // when the wait began for the event that brought the latest forced shock
    int awaited = -1;  // a shock on the calendar that is about to start the excursion
};

template <class Who>
class ShockedRun : public PlainRun<Who, ShockDriver> {
public:
    struct Snapshot {
        Trajectory<Who> trajectory;
        ShockDriver::Path path;
        Recovery recovery;
        bool unstarted;
    };

    ShockedRun(const Measure& measure, const Shocks& shocks, RandomSource& rng, EventBudget& budget)
        : PlainRun<Who, ShockDriver>(measure, rng, budget, false, shocks),
          shocks_(shocks),
          rng_(rng),
          budget_(budget),
          by_(measure.by),
          slots_(shocks.shocks.size()) {
        const CompiledModel& model = rng.model();
        for (std::size_t index = 0; index < slots_.size(); ++index) {
            const int activity = shocks.shocks[index].activity;
            if (const int source = model.activities[activity].source; source >= 0) {
                slots_[index].push_back(source);
            }
            if constexpr (Simulator<Who>::kHasRules) {
                for (int station = 0; station < model.station_count; ++station) {
                    const int up = simulator().station(station).rules->up;
                    if (up >= 0 &&
                        (up == activity || model.activities[up].branches[0].next == activity)) {
                        slots_[index].push_back(simulator().station(station).outage_slot);
                    }
                }
            }
        }
    }

    [[nodiscard]] Simulator<Who>& simulator() { return this->trajectory.simulator; }
    [[nodiscard]] double time() { return simulator().time(); }
    [[nodiscard]] typename ShockDriver::Path& path() { return this->driver().path; }

    // Opens a long run of the calm network in that regime, at that time.
    void open_calm(int regime, double time) {
        await_start(regime);
        unstarted_ = false;
        this->open(time, shocks_.regimes[regime].stalls);
        for (std::size_t index = 0; index < slots_.size(); ++index) {
            const Shock& shock = shocks_.shocks[index];
            each_clock(index, [&](int slot) {
                if (shock.timed && !is_memoryless(shock)) {
                    simulator().set_clock(slot, kParked);
                } else if (simulator().until(slot) >= shock.cut) {
                    simulator().set_clock(slot, rng_.uniform() * shock.cut);
                }
            });
        }
    }

    // Opens it afresh after a passage, and goes on counting the same draws.
    void reopen(int regime) {
        const int counted = this->driver().counted;
        const double draws_left = path().draws_left;
        open_calm(regime, time());
        this->driver().counted = counted;
        path().draws_left = draws_left;
    }

    // Readies an episode of the calm network. Its first draws are yet to come, so they can be
    // forced.
    void await_start(int regime) {
        this->driver().calm(shocks_.regimes[regime]);
        this->trajectory.clear(0);
        recovery = {regime};
        unstarted_ = true;
        forget();
    }

    void start_if_awaited() {
        if (std::exchange(unstarted_, false)) {
            this->start();
        }
    }

    [[nodiscard]] Snapshot snapshot() {
        const int now = unstarted_ ? recovery.regime : regime();
        Recovery own = recovery;
        own.regime = now >= 0 ? now : own.regime;
        own.in_regime = now >= 0;
        return {this->trajectory, path(), own, unstarted_};
    }

    // The driver counts no draws after it.
    void restore(const Snapshot& state) {
        this->trajectory = state.trajectory;
        path() = state.path;
        path().draws_left = kInfinity;
        path().draws = 0;
        recovery = state.recovery;
        unstarted_ = state.unstarted;
        this->driver().counted = -1;
        this->driver().met.clear();
        forget();
    }

    // Makes the shock come now, or at the next draw of its activity, and leaves the run with the
    // score of that one event. Returns the number of clocks that could have rung, or of the draws
    // in that event. It returns 0 if the run ends first, or `may_recover` and does.
    int force(const Band& band, bool may_recover) {
        int count = shocks_.shocks[band.shock].timed ? 0 : 1;
        int chosen = -1;
        each_held_clock(band.shock,
                        [&](int slot) { chosen = rng_.one_of(++count) == 0 ? slot : chosen; });
        if (chosen >= 0) {
            simulator().set_clock(chosen, 0);
        }
        path().forced = &band;
        this->driver().counted = band.shock;
        recovery.shock_time = time();
        start_if_awaited();
        while (path().forced != nullptr) {
            if (count == 0 || !going() || (may_recover && has_recovered())) {
                return 0;
            }
            forget();
            recovery.shock_time = time();
            stretch(1, next_check() - time());
        }
        path().hazard = 0;
        recovery.calm_since = kInfinity;
        this->driver().counted = -1;
        return count + (shocks_.shocks[band.shock].timed ? 0 : path().draws);
    }

    // A shock on the calendar comes by itself, once it is free. It is no shock within its own
    // excursion. Returns 0 if the run has ended.
    int await_on_calendar(const Band& band) {
        path().sizing = band.sized >= 0 ? &band : nullptr;
        recovery.awaited = band.shock;
        recovery.shock_time = time();
        return going() ? 1 : 0;
    }

    // The shocks that have come by themselves since this was last asked.
    std::vector<int> take_met() {
        std::vector<int> met = std::exchange(this->driver().met, {});
        if (!met.empty()) {
            recovery.calm_since = kInfinity;
        }
        if (const auto own = std::find(met.begin(), met.end(), recovery.awaited);
            own != met.end()) {
            met.erase(own);
            recovery.awaited = -1;
        }
        return met;
    }

    // The network has recovered when it is usual, and has been free of shocks for a warm-up since
    // it first was.
    bool has_recovered() {
        const int now = regime();
        recovery.in_regime = now >= 0;
        recovery.regime = now >= 0 ? now : recovery.regime;
        if (now < 0 || recovery.awaited >= 0 || is_under_shock()) {
            recovery.calm_since = kInfinity;
            return false;
        }
        const bool usual = is_usual(shocks_.regimes[now]);
        recovery.calm_since = std::min(recovery.calm_since, usual ? time() : kInfinity);
        return usual && time() >= recovery.calm_since + shocks_.regimes[now].warm_up;
    }

    // The time by which to ask that again, since an empty network may have no more events.
    [[nodiscard]] double next_check() {
        const double warm_up = shocks_.regimes[recovery.regime].warm_up;
        const double due = recovery.calm_since + warm_up;
        return std::min(due > time() ? due : kInfinity, time() + warm_up);
    }

    // Clears what it has scored.
    void forget() {
        this->clear_totals();
        this->record.census.clear();
    }

    // Runs until so many events or so much time have passed, or the driver halts.
    void stretch(std::uint64_t events, double duration) {
        path().halted = false;
        // A stretch too short to move the clock would be repeated for ever.
        this->stop_after(std::max(duration, time() * 0x1p-50));
        this->advance(events);
        budget_.spend(1);
    }

    void pass(double duration) {
        const double end = time() + duration;
        do {
            stretch(UINT64_MAX, end - time());
        } while (path().halted && going());
    }

    [[nodiscard]] bool going() {
        return !budget_.stopped() && !this->trajectory.ended && time() < by_;
    }

    // From now on that shock comes as it would.
    void set_free(std::size_t index) {
        const Shock& shock = shocks_.shocks[index];
        if (this->driver().is_free(index)) {
            return;
        }
        this->driver().set_free(index, true);
        each_clock(index, [&](int slot) {
            if (shock.periodic()) {
                const double periods = std::ceil((time() - shock.first) / shock.period);
                simulator().set_clock(slot, shock.first + periods * shock.period - time());
            } else if (shock.timed && is_memoryless(shock)) {
                simulator().restart(slot, this->driver());
            } else if (shock.timed && is_parked(slot)) {
                simulator().set_clock(slot, rng_.exponential() / shock.hazard);
            }
        });
    }

    // The rate of all the timed shocks that are held back.
    [[nodiscard]] double held_hazard() {
        double hazard = 0;
        for (std::size_t index = 0; index < slots_.size(); ++index) {
            each_held_clock(index, [&](int) { hazard += shocks_.shocks[index].hazard; });
        }
        return hazard;
    }

    // It is -1 while some source is in a phase that belongs to no regime.
    [[nodiscard]] int regime() {
        int number = 0;
        for (int source = 0; source < rng_.model().source_count(); ++source) {
            const int code = shocks_.codes[simulator().owner(source)];
            if (code < 0) {
                return -1;
            }
            number += code;
        }
        return number;
    }

    Recovery recovery;

private:
    [[nodiscard]] bool is_under_shock() {
        bool found = false;
        for (std::size_t index = 0; index < slots_.size() && !found; ++index) {
            found = is_under(index);
        }
        return found;
    }

    [[nodiscard]] bool is_usual(const Regime& regime) {
        const CompiledModel& model = rng_.model();
        for (int service = 0; service < model.service_count(); ++service) {
            double content = 0;
            for (int rank = 0; rank < model.rules_of(service).stations; ++rank) {
                content += simulator().buffer(simulator().buffer_of(service, rank)).content;
            }
            if (content > regime.usual[service]) {
                return false;
            }
        }
        for (int queue = 0; queue < static_cast<int>(model.queues.size()); ++queue) {
            if (simulator().stock(queue) > regime.usual[model.service_count() + queue]) {
                return false;
            }
        }
        return true;
    }

    [[nodiscard]] bool is_memoryless(const Shock& shock) const {
        return rng_.model().activities[shock.activity].memoryless;
    }
    [[nodiscard]] bool is_parked(int slot) { return simulator().until(slot) > kParked / 2; }

    // The clocks of the environment that now time the shock's activity.
    template <class Visit>
    void each_clock(std::size_t index, Visit visit) {
        for (const int slot : slots_[index]) {
            if (simulator().owner(slot) == shocks_.shocks[index].activity) {
                visit(slot);
            }
        }
    }

    // A clock that is not memoryless is held back only until it first rings. Its age is known from
    // then on, so it runs by its own law.
    template <class Visit>
    void each_held_clock(std::size_t index, Visit visit) {
        const Shock& shock = shocks_.shocks[index];
        if (shock.timed && !this->driver().is_free(index)) {
            each_clock(index, [&](int slot) {
                if (is_memoryless(shock) || is_parked(slot)) {
                    visit(slot);
                }
            });
        }
    }

    [[nodiscard]] bool is_under(std::size_t index) {
        const Shock& shock = shocks_.shocks[index];
        const CompiledModel& model = rng_.model();
        const Activity& activity = model.activities[shock.activity];
        if (!shock.steps.empty()) {
            const double span = static_cast<double>(shock.steps.size()) * activity.mean;
            return this->driver().is_free(index) &&
                   std::fmod(time() - shock.first + shock.period, shock.period) < span;
        }
        bool found = false;
        for (const int slot : slots_[index]) {
            found = found || (simulator().owner(slot) == shock.activity
                                  ? simulator().until(slot) >= shock.cut
                                  : activity.role == Role::kUp);
        }
        if (activity.role == Role::kService && shock.cut < kInfinity) {
            for (int rank = 0; rank < model.rules_of(shock.activity).stations; ++rank) {
                const int buffer = simulator().buffer_of(shock.activity, rank);
                found = found || simulator().ending_within(buffer, shock.cut) <
                                     simulator().buffer(buffer).timed;
            }
        }
        return found;
    }

    const Shocks& shocks_;
    RandomSource& rng_;
    EventBudget& budget_;
    double by_;
    bool unstarted_ = false;
    std::vector<std::vector<int>> slots_;  // of the clocks that each shock concerns
};

}  // namespace rq
