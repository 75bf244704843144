// The environment: the clocks that no customer can influence, which are the sources' and the
// outages'. A long run starts them in their stationary law, so it need not wait to forget them.
#pragma once

#include <cmath>

#include "laws/residual.hpp"
#include "simulator/random_source.hpp"
#include "simulator/simulator.hpp"

namespace rq {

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
                                            : equilibrium_residual(*gaps.law, rng.uniform()));
        }
    }
    if constexpr (Simulator<Who>::kHasRules) {
        model.rules.each(RQ_HOOK(start_long_run(simulator, driver, rng)));
    }
}

// That start gives the clocks only what is left of their times. This gives them ages too.
template <class Who>
void date_environment(Simulator<Who>& simulator, RandomSource& rng) {
    simulator.each_clock([&](Clock clock, double speed) {
        if (const Activity& own = rng.model().activities[clock.activity]; !own.memoryless) {
            const double left = simulator.until(clock.slot) * speed;
            simulator.drawn(clock.slot) = {length_beyond(*own.law, left, rng.uniform())};
        }
    });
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
