// The lengths of a replication's plain trajectory, which is its *main run*.
#pragma once

#include <algorithm>
#include <functional>
#include <vector>

#include "require.hpp"
#include "simulator/replications.hpp"

namespace rq {

// It is either so many episodes, or so many windows of time, each after a warm-up. The warm-up is
// lengthened at random by up to a half, so that no window keeps step with a periodic model. The
// windows cover the calendar's `period` evenly, unless they have a `focus`.
struct MainLengths {
    double episodes = 0;
    double warm_up = 0;
    double window = 0;
    double period = 0;
    double windows = 1;
    // For even parts of the period, the share of the windows that open by the end of each. Plain
    // runs weigh each window to make up for it.
    std::vector<double> focus{};

    // Passages are counted in episodes only if nothing `splits`.
    void check(const CompiledModel& model, const Measure& measure, bool splits) const {
        const bool may_end = measure.episodic() || (!splits && measure.ends_at_level());
        require(model.paced < 0, "a source needs a path");
        require(episodes == 0 ? !measure.episodic() : episodes >= 1 && may_end,
                "this measure cannot be run in that many episodes");
        require(warm_up >= 0 && window >= 0 && period >= 0 && period < 1e100,
                "a main run's lengths are out of range");
        require(focus.empty() || (focus.front() > 0 && focus.back() == 1 &&
                                  std::adjacent_find(focus.begin(), focus.end(),
                                                     std::greater_equal<>()) == focus.end()),
                "a focus must give each part of the period some windows");
    }
};

// Plain simulation. `curve` is laid out by CurvePlace. Under a timetable, `statistics` holds the
// score by its steps.
Tally run_plain(const CompiledModel& model, const Measure& measure, const MainLengths& lengths,
                const Request& request, const Poll& poll);

}  // namespace rq
