// The numbers that an importance function reads from a state.
#pragma once

#include <cstdint>
#include <vector>

#include "require.hpp"
#include "simulator/simulator.hpp"

namespace rq {

struct Feature {
    enum class Kind : std::uint8_t {
        kContent,   // of a queue
        kTimed,     // how many of a queue's services are timed one by one
        kResidual,  // the time that those still need, or that a source's does, cut at the horizon
        kPhase,     // 1 while a source is in this phase
        kTime,
    };

    Kind kind;
    int activity;
    double horizon;

    void check(const CompiledModel& model) const {
        require(activity >= 0 && activity < model.activity_count() && is_positive(horizon) &&
                    model.activities[activity].law,
                "a feature needs an activity that takes time, and a positive horizon");
        const bool queue = activity < model.queue_count();
        require(kind == Kind::kPhase ? !queue : queue || kind == Kind::kResidual,
                "a feature does not fit its activity");
    }

    template <class Who>
    [[nodiscard]] double of(const Simulator<Who>& simulator) const {
        if (kind == Kind::kContent) {
            return simulator.queue(activity).content;
        }
        if (kind == Kind::kTimed) {
            return simulator.queue(activity).timed;
        }
        if (kind == Kind::kTime) {
            return simulator.time();
        }
        const int source = simulator.model().activities[activity].source;
        if (source < 0) {
            return simulator.residual_work(activity, horizon);
        }
        const double residual = simulator.source_residual(source);
        if (simulator.phase(source) != activity || !(residual < kInfinity)) {
            return 0;
        }
        return kind == Kind::kPhase ? 1 : std::min(residual, horizon);
    }
};

}  // namespace rq
