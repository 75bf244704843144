#include "batch/job.hpp"

#include <algorithm>
#include <cmath>

#include "require.hpp"

namespace rq {
namespace {

constexpr double kMostScannedClocks = 4096;
constexpr int kMostSummedNodes = 4096;
constexpr std::uint64_t kLongestPath = 1U << 21U;  // in numbers, per lane

double count_clocks(const std::vector<PlanNode>& nodes) {
    double clocks = 0;
    for (const PlanNode& node : nodes) {
        clocks += node.clocks;
    }
    return clocks;
}

}  // namespace

Job::Job(const Network& network, const Tilt& tilt, const Cycle& cycle, const Request& request)
    : network_(network), cycle_(cycle), request_(request) {
    tilt.check(network);
    cycle.check(network);
    require(request.event_limit >= 1 && request.event_limit <= (1ULL << 50U),
            "the event limit must lie between 1 and 2^50");

    plan_.jump_chain = network.markov() && !request.clocks && !tilt.switching;
    for (int queue = 0; queue < network.queue_count(); ++queue) {
        const Queue& limits = network.queues()[queue];
        queues_.push_back({limits.servers, limits.capacity, cycle.watched[queue] ? 1.0 : 0.0});
    }
    for (int node = 0; node < network.node_count(); ++node) {
        add_node(node, tilt);
    }
    plan_.queue_count = network.queue_count();
    plan_.node_count = network.node_count();
    plan_.edge_count = network.edge_count();
    plan_.queues = queues_.data();
    plan_.nodes = nodes_.data();
    plan_.edges = edges_.data();
    plan_.start_queue = cycle.start->only_queue();
    plan_.singles =
        count_clocks(nodes_) == plan_.queue_count + 1 && plan_.node_count == plan_.queue_count + 1;
    plan_.level = cycle.level;
    plan_.floor = cycle.floor;
    plan_.after = cycle.after;
    plan_.horizon = cycle.horizon;
    plan_.timed = request.timed || cycle.horizon < kInfinity;
    plan_.event_limit = static_cast<double>(request.event_limit);
    plan_.branching = plan_.edge_count > plan_.node_count;
    plan_.statistics = request.statistics;
    plan_.tilted_time = request.tilted_time;
    plan_.curve = request.curve;
    plan_.small = request.layout == Layout::kAutomatic ? scanning_is_faster()
                                                       : request.layout == Layout::kSmall;
    if (tilt.switching) {
        add_switching(*tilt.switching);
    }
    require(plan_.jump_chain || !plan_.small || count_clocks(nodes_) <= kMostScannedClocks,
            "too many servers to scan");
    if (tilt.rule) {
        add_rule(*tilt.rule);
    }
    if (request.layout == Layout::kAutomatic && !request.keep_states && Packing::suits(plan_)) {
        plan_.packed = packing_.emplace(plan_).tables();
    } else if (plan_.jump_chain && !plan_.small && !plan_.statistics && !tilt.rule) {
        plan_.summed = round_rates();
    }
}

void Job::add_rule(const StateRates& rule) {
    const bool table = rule.offsets.empty();
    require(plan_.jump_chain, "a tilt that depends on the state needs the jump chain");
    require(table || !(request_.statistics || request_.visits), "only a table has statistics");
    require(!request_.statistics || request_.event_limit <= kLongestPath / (plan_.node_count + 2),
            "the event limit is too high to keep each run's path");
    plan_.tilted = true;
    plan_.rule = {static_cast<int>(rule.rates.size() / edges_.size()), rule.rates.data(),
                  rule.ranges.data(), table ? nullptr : rule.slopes.data(), rule.offsets.data()};
}

void Job::add_switching(const Switching& switching) {
    require(!request_.statistics, "a switching tilt has no statistics");
    require(nodes_[plan_.queue_count - 1].clocks == 1,
            "a switching tilt's last queue has one server");
    for (int node = 0; node < plan_.node_count; ++node) {
        plain_samplers_.push_back(law(node).sampler());
    }
    plan_.small = true;
    plan_.switching = {plain_samplers_.data(), switching.chances.data(),
                       static_cast<int>(switching.chances.size() / queues_.size()),
                       switching.stride};
}

void Job::add_node(int node, const Tilt& tilt) {
    const Law& nominal = law(node);
    const double theta = nominal.tiltable() ? tilt.thetas[node] : 0;
    tilted_laws_.push_back(theta == 0 ? network_.law(node) : nominal.tilted(theta));
    plan_.tilted = plan_.tilted || theta != 0;

    double clocks = 1;
    if (node < network_.queue_count()) {
        const double reach = cycle_.watched[node] ? cycle_.level : kInfinity;
        clocks = std::min({queues_[node].servers, queues_[node].capacity, reach});
    }
    const std::vector<Route>& routes = network_.routes(node);
    const double cumulant = theta == 0 ? 0 : nominal.cumulant(theta);
    nodes_.push_back({static_cast<double>(node), tilted_laws_.back()->sampler(), theta, cumulant,
                      1 / nominal.mean(0), 1 / nominal.mean(theta), clocks,
                      static_cast<int>(edges_.size()), static_cast<int>(routes.size())});

    // For an exponential law the cumulant is log(rate / tilted rate), the jump chain's own factor.
    const double log_rate_ratio = plan_.jump_chain ? cumulant : 0;
    double threshold = 0;
    for (const Route& route : routes) {
        const double tilted = tilt.probabilities[edges_.size()];
        plan_.tilted = plan_.tilted || tilted != route.probability;
        edges_.push_back({static_cast<double>(node), static_cast<double>(route.to), threshold,
                          log_rate_ratio + std::log(route.probability) - std::log(tilted),
                          route.probability / nominal.mean(0)});
        threshold += tilted;
    }
}

// Rounds the rates to whole multiples of a unit at which every sum of them is exact. Returns false,
// and changes nothing, if that would move a rate by more than a part in 2^26.
bool Job::round_rates() {
    double most = 0;
    double least = kInfinity;
    for (const PlanNode& node : nodes_) {
        most += node.clocks * std::max(node.rate, node.tilted_rate);
        least = std::min({least, node.rate, node.tilted_rate});
    }
    if (most > least * 0x1p26 || plan_.node_count > kMostSummedNodes) {
        return false;
    }
    const double unit = std::ldexp(1, std::ilogb(most) - 52);
    for (PlanNode& node : nodes_) {
        node.rate = std::floor(node.rate / unit) * unit;
        node.tilted_rate = std::floor(node.tilted_rate / unit) * unit;
    }
    return true;
}

// The benchmark's --layouts table shows the crossovers.
bool Job::scanning_is_faster() const {
    const double scanned = plan_.edge_count + plan_.queue_count;
    return plan_.jump_chain ? scanned <= 32 : scanned + 2 * count_clocks(nodes_) <= 96;
}

}  // namespace rq
