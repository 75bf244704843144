// The event-driven engine for small networks: one clock per source and server, all scanned at
// each step, with no branch that depends on a lane.
#pragma once

#include <vector>

#include "kernels/engine.hpp"
#include "kernels/routing.hpp"
#include "kernels/timings.hpp"

namespace rq::RQ_ISA {

// If `Singles` is not 0, the network is so many single servers and one source. The compiler then
// knows the length of each loop, and a step is straight code.
template <class Timing, int Singles = 0>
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
        for (int index = 0; index < clock_count(); ++index) {
            clocks_[index].due = select(lanes, kNever, clocks_[index].due);
        }
        for (int node = 0; node < node_count(); ++node) {
            const Vec wanted = node < queue_count() ? occupancy.at(node) : Vec(1);
            for (int server = 0; server < timer(node).end - timer(node).first; ++server) {
                if (const Mask busy = lanes & (server < wanted); lanes_of(busy) != 0) {
                    wind(node, busy);
                }
            }
        }
    }

    RQ_INLINE void step() {
        timing_.before_event();
        const Vec node = ring();
        const Vec to = route_by_scan(plan, node_count(), node, routing_draw(), likelihood);
        occupancy.move_by_scan(queue_count(), node, to,
                               [this](int queue, const Mask& lanes)
                                   __attribute__((always_inline)) { wind(queue, lanes); });
        for (int source = queue_count(); source < node_count(); ++source) {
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

    [[nodiscard]] RQ_INLINE int queue_count() const {
        return Singles > 0 ? Singles : plan.queue_count;
    }
    [[nodiscard]] RQ_INLINE int node_count() const {
        return Singles > 0 ? Singles + 1 : plan.node_count;
    }
    [[nodiscard]] RQ_INLINE int clock_count() const {
        return Singles > 0 ? Singles + 1 : static_cast<int>(clocks_.size());
    }
    [[nodiscard]] RQ_INLINE Timer timer(int node) const {
        return Singles > 0 ? Timer{node, node + 1} : timers_[node];
    }

    // Moves time to the earliest clock, stops that clock, and returns its node.
    RQ_INLINE Vec ring() {
        Vec earliest = kNever;
        for (int index = 0; index < clock_count(); ++index) {
            earliest = min(earliest, clocks_[index].due);
        }
        now = earliest;
        Vec node = 0;
        Mask waiting = all_lanes();
        for (int index = 0; index < clock_count(); ++index) {
            Clock& clock = clocks_[index];
            const Mask rings = waiting & (clock.due == earliest);
            waiting = except(waiting, rings);
            node = select(rings, clock.node, node);
            clock.due = select(rings, kNever, clock.due);
        }
        return node;
    }

    // Starts an idle clock of `node` in each of `lanes`.
    RQ_INLINE void wind(int node, Mask lanes) {
        const auto [first, end] = timer(node);
        const Vec due = now + timing_.draw(node, lanes);
        const auto set = [&](Clock& clock, const Mask& chosen) __attribute__((always_inline)) {
            clock.due = select(chosen, due, clock.due);
            clock.began = select(chosen, now, clock.began);
        };
        for (int server = first; server + 1 < end; ++server) {
            const Mask chosen = lanes & (clocks_[server].due == kNever);
            set(clocks_[server], chosen);
            lanes = except(lanes, chosen);
        }
        set(clocks_[end - 1], lanes);
    }

    Timing timing_;
    std::vector<Timer> timers_;
    std::vector<Clock> clocks_;
};

}  // namespace rq::RQ_ISA
