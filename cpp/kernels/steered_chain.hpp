// The jump chain under a tilt that depends on the state. Each step asks the plan's rule for the
// rate of every edge, and weighs (rate / tilted rate) (tilted total / total).
#pragma once

#include <vector>

#include "kernels/engine.hpp"
#include "kernels/product.hpp"

namespace rq::RQ_ISA {

class SteeredChain : public Engine {
public:
    SteeredChain(const Plan& plan, Block& block)
        : Engine(plan, block),
          rates_(plan.edge_count),
          logits_(plan.rule.slopes != nullptr ? plan.rule.rows : 0),
          visits_(block.visits()) {}

    void begin(const Mask& lanes) {
        weight_.clear(lanes);
        if (plan.statistics) {
            for_each_lane(lanes_of(lanes), [&](int lane) { paths_[lane].clear(); });
        }
    }

    RQ_INLINE void step() {
        if (logits_.empty()) {
            look_up_rates();
        } else {
            blend_rates();
        }
        Vec total = 0;
        Vec tilted_total = 0;
        for (int e = 0; e < plan.edge_count; ++e) {
            const Vec servers = occupancy.active(static_cast<int>(plan.edges[e].node));
            total = total + servers * plan.edges[e].rate;
            rates_[e].before = tilted_total;
            tilted_total = tilted_total + servers * rates_[e].each;
        }
        // The last edge whose share begins at or below the target. An idle edge's share is empty,
        // so a later one always overrides it: the last edge is a source's.
        const Vec target = generator.uniform() * tilted_total;
        Vec edge = 0;
        Vec node = 0;
        Vec to = 0;
        Vec rate = 0;
        Vec tilted_rate = 0;
        for (int e = 0; e < plan.edge_count; ++e) {
            const Mask reached = rates_[e].before <= target;
            edge = add_where(reached, edge, 1);
            node = select(reached, plan.edges[e].node, node);
            to = select(reached, plan.edges[e].to, to);
            rate = select(reached, plan.edges[e].rate, rate);
            tilted_rate = select(reached, rates_[e].each, tilted_rate);
        }
        pass_time(total);
        weight_.multiply(rate * tilted_total / (tilted_rate * total));
        if (plan.statistics || visits_ != nullptr) {
            record(edge - 1, tilted_total);
        }
        occupancy.move_by_scan(plan.queue_count, node, to, [](int, const Mask&) {});
    }

    static double next_event(int /*lane*/) { return 0; }

    double settle(int lane, Block& block) {
        block.trace(reinterpret_cast<const float*>(paths_[lane].data()), paths_[lane].size());
        return weight_.log(lane);
    }

private:
    struct Rate {
        Vec each;    // per active server
        Vec before;  // the sum over the earlier edges
    };

    // A type of this namespace, so that its vector shares no code with other objects.
    struct Entry {
        float value;
    };

    RQ_INLINE void look_up_rates() {
        const PlanRule& rule = plan.rule;
        cell_ = 0;
        for (int queue = 0; queue < plan.queue_count; ++queue) {
            cell_ = cell_ * (rule.ranges[queue] + 1) + min(occupancy.at(queue), rule.ranges[queue]);
        }
        for (int lane = 0; lane < kLanes; ++lane) {
            const double* row =
                rule.rates + static_cast<std::int64_t>(cell_[lane]) * plan.edge_count;
            for (int e = 0; e < plan.edge_count; ++e) {
                rates_[e].each[lane] = row[e];
            }
        }
    }

    // The shares need not add up to 1, because only ratios of rates matter.
    RQ_INLINE void blend_rates() {
        const PlanRule& rule = plan.rule;
        const double* slope = rule.slopes;
        Vec highest = -kNever;
        for (int piece = 0; piece < rule.rows; ++piece) {
            Vec logit = rule.offsets[piece];
            for (int queue = 0; queue < plan.queue_count; ++queue) {
                logit = logit + occupancy.at(queue) * *slope++;
            }
            logits_[piece] = logit;
            highest = max(highest, logit);
        }
        for (Vec& logit : logits_) {
            logit = exp(max(logit - highest, -100));
        }
        for (int e = 0; e < plan.edge_count; ++e) {
            Vec rate = 0;
            const double* entry = rule.rates + e;
            for (int piece = 0; piece < rule.rows; ++piece) {
                rate = rate +
                       logits_[piece] * entry[static_cast<std::int64_t>(piece) * plan.edge_count];
            }
            rates_[e].each = rate;
        }
    }

    void record(const Vec& edge, const Vec& tilted_total) {
        for (int lane = 0; lane < kLanes; ++lane) {
            if (visits_ != nullptr) {
                visits_[static_cast<std::int64_t>(cell_[lane] * plan.edge_count + edge[lane])] += 1;
            }
            if (plan.statistics) {
                std::vector<Entry>& path = paths_[lane];
                path.push_back({static_cast<float>(cell_[lane])});
                path.push_back({static_cast<float>(edge[lane])});
                const double stay = 1 / tilted_total[lane];
                for (int node = 0; node < plan.node_count; ++node) {
                    path.push_back({static_cast<float>(occupancy.active(node, lane) * stay)});
                }
            }
        }
    }

    Product weight_;
    Vec cell_ = 0;
    std::vector<Rate> rates_;
    std::vector<Vec> logits_;
    std::vector<Entry> paths_[kLanes];
    double* visits_;
};

}  // namespace rq::RQ_ISA
