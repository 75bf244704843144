#include "batch/packing.hpp"

#include <algorithm>
#include <cmath>

#include "laws/log_sum.hpp"

namespace rq {

bool Packing::suits(const Plan& plan) {
    double servers = 0;
    for (int queue = 0; queue < plan.queue_count; ++queue) {
        const PlanQueue& limits = plan.queues[queue];
        const bool never_full = limits.capacity >= (limits.watched > 0 ? plan.level : kInfinity);
        servers += never_full ? limits.servers : kInfinity;
    }
    const bool plain = !plan.statistics && !plan.timed && !plan.curve && plan.floor == 0;
    // The limit on the events keeps every field within its 32 bits.
    return plan.jump_chain && plain && plan.rule.rates == nullptr && servers <= kPackedServers &&
           plan.event_limit <= 1e9 && plan.edge_count <= 64;
}

Packing::Packing(const Plan& plan) : steps_(plan.edge_count), customers_(plan.queue_count) {
    std::vector<int> owners;
    std::fill_n(bars_.fields, kPackedServers, INT32_MAX);
    bars_.fields[kPackedServers] = static_cast<std::int32_t>(plan.level) - 1;
    bars_.fields[kPackedServers + 1] = -1;
    for (int queue = 0; queue < plan.queue_count; ++queue) {
        std::int32_t* fields = customers_[queue].fields;
        for (int server = 0; server < plan.queues[queue].servers; ++server) {
            fields[owners.size()] = 1;
            bars_.fields[owners.size()] = server;
            owners.push_back(queue);
        }
        fields[kPackedServers] = static_cast<std::int32_t>(plan.queues[queue].watched);
        fields[kPackedServers + 1] = -1;
    }
    for (int edge = 0; edge < plan.edge_count; ++edge) {
        const auto from = static_cast<int>(plan.edges[edge].node);
        const auto to = static_cast<int>(plan.edges[edge].to);
        for (int field = 0; field < kPackedFields; ++field) {
            steps_[edge].fields[field] =
                (to >= 0 ? customers_[to].fields[field] : 0) -
                (from < plan.queue_count ? customers_[from].fields[field] : 0);
        }
    }
    while ((1U << column_bits_) < static_cast<unsigned>(plan.edge_count)) {
        ++column_bits_;
    }
    for (unsigned row = 0; row < 1U << owners.size(); ++row) {
        std::vector<int> busy(plan.node_count, 1);
        std::fill_n(busy.begin(), plan.queue_count, 0);
        for (std::size_t server = 0; server < owners.size(); ++server) {
            busy[owners[server]] += static_cast<int>((row >> server) & 1U);
        }
        add_row(plan, busy);
    }
}

// Walker's alias method. The least likely edge goes first, so a tiny chance keeps its digits.
void Packing::add_row(const Plan& plan, const std::vector<int>& busy) {
    const std::size_t columns = std::size_t{1} << column_bits_;
    std::vector<double> masses(columns);
    double total = 0;
    double tilted_total = 0;
    for (int node = 0; node < plan.node_count; ++node) {
        const PlanNode& own = plan.nodes[node];
        total += busy[node] * own.rate;
        tilted_total += busy[node] * own.tilted_rate;
        for (int edge = own.first_edge; edge < own.first_edge + own.edge_count; ++edge) {
            masses[edge] =
                busy[node] * plan.edges[edge].rate * std::exp(-plan.edges[edge].log_ratio);
        }
    }
    std::vector<std::uint32_t> open(columns);
    for (std::uint32_t edge = 0; edge < columns; ++edge) {
        open[edge] = edge;
        masses[edge] *= static_cast<double>(columns) / tilted_total;
    }
    const auto lighter = [&](std::uint32_t a, std::uint32_t b) { return masses[a] < masses[b]; };
    const unsigned shift = 64 - column_bits_;
    for (std::uint64_t column = 0; column < columns; ++column) {
        const auto [least, most] = std::minmax_element(open.begin(), open.end(), lighter);
        const double share = std::clamp(masses[*least], 0.0, 1 - 0x1p-53);
        PackedCell& cell = cells_.emplace_back();
        cell.threshold = (column << shift) +
                         static_cast<std::uint64_t>(std::ldexp(share, static_cast<int>(shift)));
        cell.edges[0] = share > 0 ? *least : *most;
        cell.edges[1] = *most;
        for (int side = 0; side < 2; ++side) {
            cell.log_ratios[side] =
                plan.edges[cell.edges[side]].log_ratio + std::log(tilted_total / total);
        }
        masses[*most] -= 1 - share;
        open.erase(least);
    }
}

}  // namespace rq
