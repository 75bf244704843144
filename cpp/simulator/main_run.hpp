// The lengths of a replication's plain trajectory, which is its *main run*.
#pragma once

#include "require.hpp"
#include "simulator/replications.hpp"

namespace rq {

// It is either so many episodes, or so many windows of time, each after a warm-up. The warm-up is
// lengthened at random by up to a half, so that no window keeps step with a periodic model. The
// windows cover the calendar's `period` evenly.
struct MainLengths {
    double episodes = 0;
    double warm_up = 0;
    double window = 0;
    double period = 0;
    double windows = 1;

    // Passages are counted in episodes only if nothing `splits`.
    void check(const CompiledModel& model, const Measure& measure, bool splits) const {
        const bool may_end = measure.episodic() || (!splits && measure.ends_at_level());
        require(model.paced < 0, "a source needs a path");
        require(episodes == 0 ? !measure.episodic() : episodes >= 1 && may_end,
                "this measure cannot be run in that many episodes");
        require(warm_up >= 0 && window >= 0 && period >= 0 && period < 1e100,
                "a main run's lengths are out of range");
    }
};

// Plain simulation. `curve` is laid out by CurvePlace. Under a timetable, `statistics` holds the
// score by its steps.
Tally run_plain(const CompiledModel& model, const Measure& measure, const MainLengths& lengths,
                const Request& request, const Poll& poll);

}  // namespace rq
