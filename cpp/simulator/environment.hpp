// The environment: the clocks that no customer can influence, which are the sources' and the
// outages'. A long run starts them in their stationary law, so it need not wait to forget them.
#pragma once

#include <cmath>

#include "simulator/random_source.hpp"
#include "simulator/simulator.hpp"

namespace rq {

inline bool is_constant(const Law& law) { return law.sampler().kind == SamplerKind::kConstant; }

// What is left, at a random moment, of the time that is under way. Its distribution function is the
// law's limited mean over its mean.
inline double equilibrium_residual(const Law& law, RandomSource& rng) {
    constexpr double kLongest = 1e60;
    constexpr int kHalvings = 40;
    const double target = rng.uniform() * law.mean(0);
    double low = 0;
    double high = law.mean(0);
    for (; law.limited_mean(high) < target && high < kLongest; high *= 2) {
        low = high;
    }
    for (int halving = 0; halving < kHalvings; ++halving) {
        const double middle = (low + high) / 2;
        (law.limited_mean(middle) < target ? low : high) = middle;
    }
    return high;
}

template <class Driver>
void start_outage(Simulator<Visitor>& simulator, int slot, Driver& driver, RandomSource& rng) {
    const Activity& up = rng.model().activities[simulator.owner(slot)];
    const Law& down = *rng.model().activities[up.branches[0].next].law;
    const double cycle = up.law->mean(0) + down.mean(0);
    const bool periodic = is_constant(*up.law) && is_constant(down);
    const double age = periodic ? std::fmod(simulator.time(), cycle) : rng.uniform() * cycle;
    const bool is_up = age < up.law->mean(0);
    if (!is_up) {
        simulator.end_early(slot, driver);
    }
    simulator.set_clock(slot, periodic ? (is_up ? up.law->mean(0) : cycle) - age
                                       : equilibrium_residual(is_up ? *up.law : down, rng));
}

// Takes a simulator whose clocks have just been started fresh, with each source in a phase drawn by
// its share of the time. Strictly periodic clocks share one calendar from time 0. The driver may
// keep the clock of an activity for itself.
template <class Who, class Driver>
void start_environment(Simulator<Who>& simulator, Driver& driver, RandomSource& rng) {
    const CompiledModel& model = rng.model();
    for (int source = 0; source < model.source_count(); ++source) {
        const Activity& gaps = model.activities[simulator.owner(source)];
        if (!gaps.memoryless && !driver.keeps(simulator.owner(source))) {
            const double gap = gaps.law->mean(0);
            simulator.set_clock(source, is_constant(*gaps.law)
                                            ? gap - std::fmod(simulator.time(), gap)
                                            : equilibrium_residual(*gaps.law, rng));
        }
    }
    if constexpr (Simulator<Who>::kExtended) {
        for (int station = 0; station < model.station_count; ++station) {
            const int slot = simulator.station(station).outage_slot;
            if (slot >= 0 && !driver.keeps(simulator.owner(slot))) {
                start_outage(simulator, slot, driver, rng);
            }
        }
    }
}

// The times at which a replication's windows open. Each is uniform over the calendar's period, and
// together they cover it evenly.
class Openings {
public:
    Openings(double period, RandomSource& rng) : period_(period), share_(rng.uniform()) {}

    double next() {
        constexpr double kGoldenShare = 0.6180339887498949;
        share_ = std::fmod(share_ + kGoldenShare, 1.0);
        return share_ * period_;
    }

private:
    double period_;
    double share_;
};

}  // namespace rq
