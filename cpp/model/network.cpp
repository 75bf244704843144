#include "model/network.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "kernels/plan.hpp"
#include "require.hpp"

namespace rq {
namespace {

bool is_count(double value) { return value >= 1 && value == std::floor(value); }

void check_routes(const std::vector<Route>& routes, int queues) {
    std::set<int> places;
    double total = 0;
    for (const Route& route : routes) {
        require(route.to >= kOutside && route.to < queues, "a route leads to no queue");
        require(places.insert(route.to).second, "two routes lead to one place");
        require(is_positive(route.probability), "a route needs a positive probability");
        total += route.probability;
    }
    require(adds_up(total), "the routes of a queue must add up to 1");
}

}  // namespace

Network::Network(std::vector<Queue> queues, std::vector<Source> sources)
    : queues_(std::move(queues)), sources_(std::move(sources)) {
    require(!queues_.empty() && !sources_.empty(), "a network needs a queue and a source");
    for (const Queue& queue : queues_) {
        require(is_count(queue.servers) && is_count(queue.capacity),
                "servers and capacity must be whole numbers of at least 1, or infinite");
        laws_.push_back(queue.service);
        routes_.push_back(queue.routes);
    }
    for (const Source& source : sources_) {
        require(source.queue >= 0, "a source leads to no queue");
        laws_.push_back(source.arrivals);
        routes_.push_back({{source.queue, 1}});
    }
    for (int node = 0; node < node_count(); ++node) {
        require(laws_[node] != nullptr, "every queue and source needs a law");
        check_routes(routes_[node], queue_count());
        edge_count_ += static_cast<int>(routes_[node].size());
    }
}

bool Network::markov() const {
    return std::all_of(laws_.begin(), laws_.end(),
                       [](const LawPtr& law) { return law->memoryless(); });
}

}  // namespace rq
