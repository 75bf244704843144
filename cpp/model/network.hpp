// A network as the core sees it: queues by number, and the nodes and edges of kernels/plan.hpp.
#pragma once

#include <utility>
#include <vector>

#include "laws/law.hpp"

namespace rq {

struct Route {
    int to;  // a queue, or kOutside
    double probability;
};

struct Queue {
    LawPtr service;
    double servers;             // may be infinite
    double capacity;            // may be infinite
    std::vector<Route> routes;  // positive, to different places, and adding up to 1
};

struct Source {
    LawPtr arrivals;
    int queue;
};

class Network {
public:
    Network(std::vector<Queue> queues, std::vector<Source> sources);

    [[nodiscard]] const std::vector<Queue>& queues() const { return queues_; }
    [[nodiscard]] const std::vector<Source>& sources() const { return sources_; }
    [[nodiscard]] int queue_count() const { return static_cast<int>(queues_.size()); }
    [[nodiscard]] int node_count() const { return static_cast<int>(laws_.size()); }
    [[nodiscard]] int edge_count() const { return edge_count_; }
    [[nodiscard]] const LawPtr& law(int node) const { return laws_[node]; }
    [[nodiscard]] const std::vector<Route>& routes(int node) const { return routes_[node]; }
    [[nodiscard]] bool markov() const;

private:
    std::vector<Queue> queues_;
    std::vector<Source> sources_;
    std::vector<LawPtr> laws_;
    std::vector<std::vector<Route>> routes_;
    int edge_count_ = 0;
};

}  // namespace rq
