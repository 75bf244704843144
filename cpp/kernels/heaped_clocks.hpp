// The event-driven engine for large networks: each lane keeps its running clocks in a heap, so a
// step costs the logarithm of the busy servers. The draws are still made a vector at a time.
#pragma once

#include <algorithm>
#include <vector>

#include "kernels/engine.hpp"
#include "kernels/pool.hpp"
#include "kernels/routing.hpp"

namespace rq::RQ_ISA {

class HeapedClocks : public Engine {
public:
    HeapedClocks(const Plan& plan, Block& block) : Engine(plan, block), pools_(plan.node_count) {}

    void begin(const Mask& lanes) {
        for_each_lane(lanes_of(lanes), [&](int lane) {
            heaps_[lane].clear();
            for (int node = 0; node < plan.node_count; ++node) {
                for (int server = 0; server < occupancy.active(node, lane); ++server) {
                    wind(lane, node);
                }
            }
        });
    }

    void step() {
        const Vec u = routing_draw();
        for (int lane = 0; lane < kLanes; ++lane) {
            const int node = ring(lane);
            const int to = route_in_lane(plan, lane, node, u[lane], ledger);
            occupancy.move_in_lane(lane, node, to, [&](int queue) { wind(lane, queue); });
            if (node >= plan.queue_count) {
                wind(lane, node);
            }
        }
    }

    double settle(int lane, Block& block) {
        ledger.copy_statistics(lane, block.statistics());
        double log_weight = ledger.log_weight()[lane];
        for (const Clock& clock : heaps_[lane]) {
            log_weight +=
                block.censor(clock.node, now[lane] - clock.began, clock.due - clock.began);
        }
        return log_weight;
    }

    [[nodiscard]] double next_event(int lane) const { return heaps_[lane].front().due; }

private:
    struct Clock {
        double due;
        double began;
        int node;

        // The standard heap keeps its greatest on top.
        bool operator<(const Clock& other) const { return due > other.due; }
    };

    RQ_INLINE int ring(int lane) {
        std::vector<Clock>& heap = heaps_[lane];
        const Clock earliest = heap.front();
        std::pop_heap(heap.begin(), heap.end());
        heap.pop_back();
        now[lane] = earliest.due;
        return earliest.node;
    }

    void wind(int lane, int node) {
        const PlanNode& law = plan.nodes[node];
        const double duration = pools_[node].take_one(law.sampler, generator);
        ledger.log_weight()[lane] += law.cumulant - law.theta * duration;
        if (plan.statistics) {
            ledger.count(node)[lane] += 1;
            ledger.time(node)[lane] += duration;
        }
        std::vector<Clock>& heap = heaps_[lane];
        heap.push_back({now[lane] + duration, now[lane], node});
        std::push_heap(heap.begin(), heap.end());
    }

    std::vector<Pool<64>> pools_;
    std::vector<Clock> heaps_[kLanes];
};

}  // namespace rq::RQ_ISA
