// A plain run whose shocks can be held back, set free and forced, and which knows when the network
// has recovered from them.
#pragma once

#include <cmath>
#include <vector>

#include "shocks/shock_driver.hpp"
#include "simulator/plain_run.hpp"

namespace rq {

template <class Who>
class ShockedRun : public PlainRun<Who, ShockDriver> {
public:
    ShockedRun(const Measure& measure, const Shocks& shocks, RandomSource& rng, EventBudget& budget)
        : PlainRun<Who, ShockDriver>(measure, rng, budget, false, shocks),
          shocks_(shocks),
          rng_(rng),
          budget_(budget),
          slots_(shocks.shocks.size()) {
        const CompiledModel& model = rng.model();
        for (std::size_t index = 0; index < slots_.size(); ++index) {
            const int activity = shocks.shocks[index].activity;
            if (const int source = model.activities[activity].source; source >= 0) {
                slots_[index].push_back(source);
            }
            if constexpr (Simulator<Who>::kExtended) {
                for (int station = 0; station < model.station_count; ++station) {
                    const int up = simulator().station(station).rules->up;
                    if (up >= 0 && (up == activity || model.activities[up].branches[0].next == activity)) {
                        slots_[index].push_back(simulator().station(station).outage_slot);
                    }
                }
            }
        }
    }

    [[nodiscard]] Simulator<Who>& simulator() { return this->trajectory.simulator; }
    [[nodiscard]] double time() { return simulator().time(); }
    [[nodiscard]] typename ShockDriver::Path& path() { return this->driver().path; }

    // Brings the calm network to its steady state in that regime, at that time.
    void settle(const Regime& regime, double warm_up, double time) {
        this->driver().calm(regime);
        this->open(time - warm_up);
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
        pass(warm_up);
        forget();
    }

    // Clears what it has scored.
    void forget() {
        this->clear_totals();
        std::vector<double>& census = this->record.census.sums;
        std::fill(census.begin(), census.end(), 0);
    }

    // Runs until so many events or so much time have passed, or the driver halts.
    void stretch(std::uint64_t events, double duration) {
        path().halted = false;
        this->stop_after(duration);
        this->advance(events);
        budget_.spend(1);
    }

    void pass(double duration) {
        const double end = time() + duration;
        do {
            stretch(UINT64_MAX, end - time());
        } while (path().halted && going());
    }

    [[nodiscard]] bool going() const { return !budget_.stopped() && !this->trajectory.ended; }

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
                simulator().set_clock(slot, -std::log1p(-rng_.uniform()) / shock.hazard);
            }
        });
    }

    // The slots of the clocks that hold that timed shock back.
    [[nodiscard]] std::vector<int> held_clocks(std::size_t index) {
        std::vector<int> slots;
        each_held_clock(index, [&](int slot) { slots.push_back(slot); });
        return slots;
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

    [[nodiscard]] bool is_under_shock() {
        bool found = regime() < 0;
        for (std::size_t index = 0; index < slots_.size() && !found; ++index) {
            found = is_under(index);
        }
        return found;
    }

    [[nodiscard]] bool is_usual(const Regime& regime) {
        const CompiledModel& model = rng_.model();
        for (int service = 0; service < model.service_count(); ++service) {
            double content = 0;
            for (int rank = 0; rank < model.rules_of(service).replicas; ++rank) {
                content += simulator().buffer(simulator().buffer_of(service, rank)).content;
            }
            if (content > regime.usual[service]) {
                return false;
            }
        }
        return true;
    }

private:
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
            const double span = static_cast<double>(shock.steps.size()) * activity.law->mean(0);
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
            for (int rank = 0; rank < model.rules_of(shock.activity).replicas; ++rank) {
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
    std::vector<std::vector<int>> slots_;  // of the clocks that each shock concerns
};

}  // namespace rq
