// Chooses where the customer of a fired node goes, and books the choice.
#pragma once

#include "kernels/likelihood_ratio.hpp"

namespace rq::RQ_ISA {

// Returns each lane's destination. `u` is uniform.
RQ_INLINE Vec route_by_scan(const Plan& plan, int nodes, const Vec& node, const Vec& u,
                            LikelihoodRatio& likelihood) {
    Vec to = kOutside;
    Vec log_ratio = 0;
#pragma GCC unroll 3
    for (int index = 0; index < nodes; ++index) {
        const PlanNode& from = plan.nodes[index];
        const PlanEdge* const edges = plan.edges + from.first_edge;
        const Mask fired = node == from.index;
        to = select(fired, edges[0].to, to);
        // With clocks, a node's only edge adds nothing to the weight.
        if (from.edge_count > 1 || plan.jump_chain) {
            log_ratio = select(fired, edges[0].log_ratio, log_ratio);
        }
        for (int edge = 1; edge < from.edge_count; ++edge) {
            const Mask reached = fired & (edges[edge].threshold <= u);
            to = select(reached, edges[edge].to, to);
            log_ratio = select(reached, edges[edge].log_ratio, log_ratio);
        }
    }
    likelihood.log_weight() = likelihood.log_weight() + log_ratio;
    if (plan.statistics) {
        for (int e = 0; e < plan.edge_count; ++e) {
            const Mask taken = (node == plan.edges[e].node) & (to == plan.edges[e].to);
            likelihood.uses(e) = add_where(taken, likelihood.uses(e), 1);
        }
    }
    return to;
}

RQ_INLINE int route_in_lane(const Plan& plan, int lane, int node, double u,
                            LikelihoodRatio& likelihood) {
    int edge = plan.nodes[node].first_edge;
    for (int size = plan.nodes[node].edge_count; size > 1; size -= size / 2) {
        const int middle = edge + size / 2;
        edge = plan.edges[middle].threshold <= u ? middle : edge;
    }
    likelihood.log_weight()[lane] += plan.edges[edge].log_ratio;
    if (plan.statistics) {
        likelihood.uses(edge)[lane] += 1;
    }
    return static_cast<int>(plan.edges[edge].to);
}

}  // namespace rq::RQ_ISA
