// The engine for Markov networks. It keeps no clocks: the next event is chosen in proportion to
// its rate, and a step from x weighs (rate / tilted rate) (tilted total(x) / total(x)).
#pragma once

#include <vector>

#include "kernels/engine.hpp"
#include "kernels/product.hpp"
#include "kernels/routing.hpp"

namespace rq::RQ_ISA {

class JumpChain : public Engine {
public:
    JumpChain(const Plan& plan, Block& block) : Engine(plan, block), sums_(plan.node_count) {}

    RQ_INLINE void begin(const Mask& lanes) { totals_ratio_.clear(lanes); }

    RQ_INLINE void step() {
        const Vec node = choose_node();
        const Vec u = routing_draw();
        if (plan.small) {
            occupancy.move_by_scan(plan.queue_count, node,
                                   route_by_scan(plan, plan.node_count, node, u, likelihood),
                                   [](int, const Mask&) {});
            return;
        }
        for (int lane = 0; lane < kLanes; ++lane) {
            const int from = static_cast<int>(node[lane]);
            const int to = route_in_lane(plan, lane, from, u[lane], likelihood);
            occupancy.move_in_lane(lane, from, to, [](int) {});
        }
    }

    static double next_event(int /*lane*/) { return 0; }

    double settle(int lane, Block& block) {
        if (plan.statistics) {
            for (int node = 0; node < plan.node_count; ++node) {
                double fired = 0;
                for (int e = 0; e < plan.nodes[node].edge_count; ++e) {
                    fired += likelihood.uses(plan.nodes[node].first_edge + e)[lane];
                }
                likelihood.count(node)[lane] = fired;
            }
            likelihood.copy_statistics(lane, block.statistics());
        }
        return likelihood.log_weight()[lane] + totals_ratio_.log(lane);
    }

private:
    // The last node is a source, whose rate is never 0, so rounding cannot pick an idle queue.
    RQ_INLINE Vec choose_node() {
        const int nodes = plan.node_count;
        Vec total = 0;
        Vec tilted_total = 0;
        for (int node = 0; node < nodes; ++node) {
            const Vec servers = occupancy.active(node);
            total = total + servers * plan.nodes[node].rate;
            sums_[node] = tilted_total = tilted_total + servers * plan.nodes[node].tilted_rate;
        }
        const Vec target = generator.uniform() * tilted_total;
        Vec chosen = 0;
        for (int node = 0; node + 1 < nodes; ++node) {
            chosen = add_where(sums_[node] <= target, chosen, 1);
        }
        pass_time(total);
        if (plan.tilted) {
            totals_ratio_.multiply(tilted_total / total);
        }
        if (plan.statistics) {
            // The expected stay in this state stands in for a drawn one.
            const Vec stay = Vec(1) / (plan.tilted_time ? tilted_total : total);
            for (int node = 0; node < nodes; ++node) {
                likelihood.time(node) = likelihood.time(node) + occupancy.active(node) * stay;
            }
        }
        return chosen;
    }

    Product totals_ratio_;
    std::vector<Vec> sums_;
};

}  // namespace rq::RQ_ISA
