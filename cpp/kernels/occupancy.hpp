// How many customers each queue holds, in every lane.
#pragma once

#include <vector>

#include "kernels/plan.hpp"
#include "simd/lanes.hpp"

namespace rq::RQ_ISA {

class Occupancy {
public:
    explicit Occupancy(const Plan& plan) : plan_(plan), customers_(plan.queue_count, 0) {}

    [[nodiscard]] RQ_INLINE const Vec& at(int queue) const { return customers_[queue]; }
    // The busy servers of a queue; 1 for a source.
    [[nodiscard]] RQ_INLINE Vec active(int node) const {
        return node < plan_.queue_count ? min(customers_[node], plan_.queues[node].servers)
                                        : Vec(1);
    }
    [[nodiscard]] RQ_INLINE double active(int node, int lane) const {
        if (node >= plan_.queue_count) {
            return 1;
        }
        const double servers = plan_.queues[node].servers;
        return customers_[node][lane] < servers ? customers_[node][lane] : servers;
    }
    [[nodiscard]] RQ_INLINE const Vec& content() const { return content_; }
    [[nodiscard]] RQ_INLINE const Vec& population() const { return population_; }

    RQ_INLINE void clear(const Mask& lanes) {
        if (lanes_of(lanes & (Vec(0) < population_)) != 0) {
            for (Vec& customers : customers_) {
                customers = select(lanes, 0, customers);
            }
            content_ = select(lanes, 0, content_);
            population_ = select(lanes, 0, population_);
        }
    }

    RQ_INLINE void add(int lane, int queue, double customers) {
        customers_[queue][lane] += customers;
        content_[lane] += customers * plan_.queues[queue].watched;
        population_[lane] += customers;
    }

    // Adds one customer in each of `lanes`.
    RQ_INLINE void add_one(const Mask& lanes, int queue) {
        customers_[queue] = add_where(lanes, customers_[queue], 1);
        content_ = add_where(lanes, content_, plan_.queues[queue].watched);
        population_ = add_where(lanes, population_, 1);
    }

    // Moves a customer from `node` to queue `to` in every lane, by scanning the queues. Calls
    // `serve(queue, lanes)` with the lanes in which a service begins there.
    template <class Serve>
    RQ_INLINE void move_by_scan(int queues, const Vec& node, const Vec& to, Serve serve) {
        Vec content = 0;
        Vec population = 0;
#pragma GCC unroll 2
        for (int queue = 0; queue < queues; ++queue) {
            const PlanQueue& limits = plan_.queues[queue];
            const Vec index = plan_.nodes[queue].index;
            const Mask leaves = node == index;
            const Vec left = add_where(leaves, customers_[queue], -1);
            const Mask enters = (to == index) & (left < limits.capacity);
            const Vec now = add_where(enters, left, 1);
            customers_[queue] = now;
            content = content + now * limits.watched;
            population = population + now;
            const Mask free = left < limits.servers;
            serve(queue, except(leaves, free) | (enters & free));
        }
        content_ = content;
        population_ = population;
    }

    // The same for one lane, in constant time. Calls `serve(queue)` for each service that begins.
    template <class Serve>
    RQ_INLINE void move_in_lane(int lane, int node, int to, Serve serve) {
        if (node < plan_.queue_count) {
            add(lane, node, -1);
            if (customers_[node][lane] >= plan_.queues[node].servers) {
                serve(node);
            }
        }
        if (to != kOutside && customers_[to][lane] < plan_.queues[to].capacity) {
            add(lane, to, 1);
            if (customers_[to][lane] <= plan_.queues[to].servers) {
                serve(to);
            }
        }
    }

private:
    const Plan& plan_;
    std::vector<Vec> customers_;
    Vec content_ = 0;
    Vec population_ = 0;
};

}  // namespace rq::RQ_ISA
