// The event-driven engine for small networks: one clock per source and server, all scanned at
// each step, with no branch that depends on a lane.
#pragma once

#include <vector>

#include "kernels/engine.hpp"
#include "kernels/routing.hpp"
#include "kernels/timings.hpp"

namespace rq::RQ_ISA {

template <class Timing>
class ScannedClocks : public Engine {
public:
    ScannedClocks(const Plan& plan, Block& block)
        : Engine(plan, block), timing_(*this), timers_(plan.node_count) {
        for (int node = 0; node < plan.node_count; ++node) {
            timers_[node].first = static_cast<int>(clocks_.size());
            for (int server = 0; server < plan.nodes[node].clocks; ++server) {
                clocks_.push_back({kNever, 0, plan.nodes[node].index});
            }
            timers_[node].end = static_cast<int>(clocks_.size());
        }
    }

    void begin(const Mask& lanes) {
        timing_.begin(lanes);
        for (Clock& clock : clocks_) {
            clock.due = select(lanes, kNever, clock.due);
        }
        for (int node = 0; node < plan.node_count; ++node) {
            const Vec wanted = occupancy.active(node);
            for (int server = 0; server < plan.nodes[node].clocks; ++server) {
                if (const Mask busy = lanes & (server < wanted); lanes_of(busy) != 0) {
                    wind(node, busy);
                }
            }
        }
    }

    RQ_INLINE void step() {
        timing_.before_event();
        const Vec node = ring();
        const Vec to = route_by_scan(plan, node, routing_draw(), likelihood);
        occupancy.move_by_scan(node, to,
                               [this](int queue, const Mask& lanes)
                                   __attribute__((always_inline)) { wind(queue, lanes); });
        for (int source = plan.queue_count; source < plan.node_count; ++source) {
            wind(source, node == plan.nodes[source].index);
        }
    }

    double settle(int lane, Block& block) {
        likelihood.copy_statistics(lane, block.statistics());
        return timing_.log_weight(lane, [&](int node) {
            double sum = 0;
            for (int index = timers_[node].first; index < timers_[node].end; ++index) {
                const double began = clocks_[index].began[lane];
                const double due = clocks_[index].due[lane];
                sum += due < kNever ? block.censor(node, now[lane] - began, due - began) : 0;
            }
            return sum;
        });
    }

    [[nodiscard]] double next_event(int lane) const {
        double due = kNever;
        for (const Clock& clock : clocks_) {
            due = clock.due[lane] < due ? clock.due[lane] : due;
        }
        return due;
    }

private:
    struct Clock {
        Vec due;
        Vec began;
        double node;
    };

    struct Timer {
        int first;
        int end;
    };

    // Moves time to the earliest clock, stops that clock, and returns its node.
    RQ_INLINE Vec ring() {
        Vec earliest = kNever;
        for (const Clock& clock : clocks_) {
            earliest = min(earliest, clock.due);
        }
        now = earliest;
        Vec node = 0;
        Mask waiting = all_lanes();
        for (Clock& clock : clocks_) {
            const Mask rings = waiting & (clock.due == earliest);
            waiting = except(waiting, rings);
            node = select(rings, clock.node, node);
            clock.due = select(rings, kNever, clock.due);
        }
        return node;
    }

    // Starts an idle clock of `node` in each of `lanes`.
    RQ_INLINE void wind(int node, Mask lanes) {
        const Timer& timer = timers_[node];
        const Vec due = now + timing_.draw(node, lanes);
        const auto set = [&](Clock& clock, const Mask& chosen) __attribute__((always_inline)) {
            clock.due = select(chosen, due, clock.due);
            clock.began = select(chosen, now, clock.began);
        };
        for (int server = timer.first; server + 1 < timer.end; ++server) {
            const Mask chosen = lanes & (clocks_[server].due == kNever);
            set(clocks_[server], chosen);
            lanes = except(lanes, chosen);
        }
        set(clocks_[timer.end - 1], lanes);
    }

    Timing timing_;
    std::vector<Timer> timers_;
    std::vector<Clock> clocks_;
};

}  // namespace rq::RQ_ISA
