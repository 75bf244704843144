// Runs one block on an engine's lanes. A lane whose run ends takes the next run. When none is
// left it keeps simulating, uncounted, until the others finish: every run that starts is counted,
// so long runs are not under-represented.
#pragma once

#include "kernels/engine.hpp"

namespace rq::RQ_ISA {

template <class LaneEngine>
class Driver {
public:
    Driver(const Plan& plan, Block& block)
        : engine_(plan, block), plan_(plan), block_(block), runs_(block.runs()) {}

    void run() {
        restart(all_lanes());
        const Vec watched_floor = plan_.floor;
        const bool windowed = plan_.horizon < kNever;
        while (counted_ != 0) {
            engine_.step();
            step_ += 1;
            const Vec& content = engine_.occupancy.content();
            if (plan_.curve) {
                pass_levels(peak_ < content);
            }
            peak_ = max(peak_, content);
            // An event beyond the horizon does not happen, and an early overflow does not count.
            const Mask emptied =
                windowed
                    ? (plan_.horizon < engine_.now) |
                          ((plan_.level <= content) & (engine_.now < plan_.after))
                    : (engine_.occupancy.population() == 0) | (content < min(peak_, watched_floor));
            const Mask over = emptied | (plan_.level <= content) | (expiry_ <= step_);
            if (lanes_of(over) != 0) {
                report(lanes_of(over), lanes_of(emptied));
                restart(over);
            }
            if (--work_until_poll_ <= 0) {
                if (block_.cancelled()) {
                    return;
                }
                work_until_poll_ = kStepsPerPoll;
            }
        }
    }

private:
    static constexpr std::int64_t kStepsPerPoll = 512;

    double log_weight(int lane) {
        return plan_.tilted || plan_.statistics ? engine_.settle(lane, block_) : 0;
    }

    void pass_levels(const Mask& risen) {
        for_each_lane(lanes_of(risen) & counted_, [&](int lane) {
            block_.pass_level(static_cast<int>(peak_[lane]) + 1, log_weight(lane));
        });
    }

    void report(unsigned over, unsigned emptied) {
        for_each_lane(over & counted_, [&](int lane) {
            const double events = step_ - (expiry_[lane] - plan_.event_limit);
            RunEnd end{run_[lane],
                       Outcome::kEmptied,
                       static_cast<int>(peak_[lane]),
                       static_cast<std::uint64_t>(events),
                       0,
                       engine_.now[lane],
                       plan_.timed ? engine_.next_event(lane) : 0};
            if ((emptied & bit(lane)) == 0) {
                end.outcome = peak_[lane] >= plan_.level ? Outcome::kOverflowed : Outcome::kCutOff;
                end.log_weight = log_weight(lane);
                int* state = block_.end_state(end.run);
                for (int queue = 0; state != nullptr && queue < plan_.queue_count; ++queue) {
                    state[queue] = static_cast<int>(engine_.occupancy.at(queue)[lane]);
                }
            }
            block_.end_run(end);
        });
        counted_ &= ~over;
    }

    void restart(const Mask& lanes) {
        engine_.occupancy.clear(lanes);
        engine_.likelihood.clear(lanes);
        engine_.now = select(lanes, 0, engine_.now);
        // Reading a vector is slow just after one of its lanes was written.
        if (plan_.start_queue >= 0) {
            engine_.occupancy.add_one(lanes, plan_.start_queue);
        }
        for_each_lane(lanes_of(lanes), [&](int lane) {
            if (plan_.start_queue < 0) {
                place_start(lane);
            }
            if (started_ < runs_) {
                run_[lane] = started_++;
                counted_ |= bit(lane);
            }
        });
        peak_ = select(lanes, engine_.occupancy.content(), peak_);
        expiry_ = select(lanes, step_ + plan_.event_limit, expiry_);
        engine_.begin(lanes);
    }

    void place_start(int lane) {
        int size = 0;
        const Placement* start = block_.draw_start(started_, size);
        for (int i = 0; i < size; ++i) {
            engine_.occupancy.add(lane, start[i].queue, start[i].customers);
            work_until_poll_ -= start[i].customers / kLanes;
        }
    }

    static unsigned bit(int lane) { return 1U << static_cast<unsigned>(lane); }

    LaneEngine engine_;
    Vec peak_ = 0;
    Vec expiry_ = 0;
    const Plan& plan_;
    Block& block_;
    std::uint64_t runs_;
    std::uint64_t started_ = 0;
    std::uint64_t run_[kLanes] = {};
    double step_ = 0;
    std::int64_t work_until_poll_ = kStepsPerPoll;
    unsigned counted_ = 0;
};

}  // namespace rq::RQ_ISA
