// The side of a block that needs no vectors: start states, censoring and the tally.
#include "batch/block.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "require.hpp"

namespace rq {

struct Block::Inside {
    const Job& job;
    const std::function<bool()>& cancelled;
    std::uint64_t first_run;
    std::uint64_t runs;
    Stream stream;
    std::vector<double> statistics;
    std::vector<Placement> start;
    Tally tally;
    const float* path = nullptr;
    std::uint64_t path_size = 0;

    void add_path(double factor) {
        const std::size_t edges = job.plan().edge_count;
        const std::size_t nodes = job.plan().node_count;
        tally.statistics.resize(job.plan().rule.rows * (edges + nodes));
        for (const float* step = path; step != path + path_size; step += 2 + nodes) {
            double* row = &tally.statistics[static_cast<std::size_t>(step[0]) * (edges + nodes)];
            row[static_cast<std::size_t>(step[1])] += factor;
            for (std::size_t node = 0; node < nodes; ++node) {
                row[edges + node] += factor * step[2 + node];
            }
        }
    }
};

namespace {

template <class Entry>
Entry& at_level(std::vector<Entry>& entries, int level) {
    if (static_cast<int>(entries.size()) <= level) {
        entries.resize(level + 1);
    }
    return entries[level];
}

double checked(double log_weight) {
    require(std::isfinite(log_weight), "a weight is not finite: the tilt is too extreme");
    return log_weight;
}

}  // namespace

Block::Block(Inside& inside) : inside_(inside) {}

std::uint64_t Block::runs() const { return inside_.runs; }

Stream& Block::stream() { return inside_.stream; }

bool Block::cancelled() { return inside_.cancelled(); }

const Placement* Block::draw_start(std::uint64_t run, int& size) {
    inside_.job.start().draw(inside_.stream, inside_.first_run + run, inside_.start);
    size = static_cast<int>(inside_.start.size());
    return inside_.start.data();
}

double* Block::statistics() { return inside_.statistics.data(); }

// The rest of a running clock has no bearing on the overflow, but its weight has variance, often
// infinite. So the weight of the draw gives way to its conditional mean, S(age) / tilted S(age).
// In the statistics a draw that outlasts the run stands in for its own conditional mean, except
// where leaving the rest out is exact.
double Block::censor(int node, double age, double duration) {
    const Job& job = inside_.job;
    const Plan& plan = job.plan();
    if (plan.statistics && (age == 0 || job.law(node).memoryless())) {
        inside_.statistics[node] -= 1;
        inside_.statistics[plan.node_count + node] -= duration - age;
    }
    const PlanNode& tilt = plan.nodes[node];
    if (tilt.theta == 0) {
        return 0;
    }
    const double undone = tilt.theta * duration - tilt.cumulant;
    return age == 0
               ? undone
               : undone + job.law(node).log_survival(age) - job.tilted_law(node).log_survival(age);
}

void Block::trace(const float* path, std::uint64_t size) {
    inside_.path = path;
    inside_.path_size = size;
}

double* Block::visits() {
    return inside_.tally.edge_visits.empty() ? nullptr : inside_.tally.edge_visits.data();
}

int* Block::end_state(std::uint64_t run) {
    std::vector<int>& states = inside_.tally.kept_states;
    return states.empty() ? nullptr : &states[run * inside_.job.plan().queue_count];
}

void Block::pass_level(int level, double log_weight) {
    at_level(inside_.tally.curve, level).add(checked(log_weight));
}

void Block::end_run(const RunEnd& end) {
    Tally& tally = inside_.tally;
    tally.runs += 1;
    tally.events += end.events;
    at_level(tally.peaks, end.peak) += 1;
    if (end.outcome == Outcome::kOverflowed) {
        const double factor = tally.add_overflow(checked(end.log_weight));
        add_scaled(tally.statistics, inside_.statistics, factor);
        if (inside_.path_size > 0) {
            inside_.add_path(factor);
        }
    } else if (end.outcome == Outcome::kCutOff) {
        tally.cut_off.add(checked(end.log_weight));
    }
    if (!tally.kept_runs.empty()) {
        tally.kept_runs[end.run] = end;
        if (end.outcome == Outcome::kOverflowed && !tally.kept_statistics.empty()) {
            std::copy(inside_.statistics.begin(), inside_.statistics.end(),
                      tally.kept_statistics.data() + end.run * inside_.statistics.size());
        }
    }
}

std::optional<Tally> run_block(const Job& job, const Kernel& kernel, std::uint64_t first_run,
                               std::uint64_t runs, const std::function<bool()>& cancelled) {
    const Plan& plan = job.plan();
    const Request& request = job.request();
    const bool by_node = plan.statistics && plan.rule.rates == nullptr;
    const std::size_t width = by_node ? 2 * plan.node_count + plan.edge_count : 0;
    Block::Inside inside{job,
                         cancelled,
                         first_run,
                         runs,
                         Stream(request.seed, request.batch, first_run),
                         std::vector<double>(width),
                         {},
                         {}};
    if (request.keep_runs) {
        inside.tally.kept_runs.resize(runs);
        inside.tally.kept_states.resize(request.keep_states ? runs * plan.queue_count : 0);
        inside.tally.kept_statistics.resize(request.keep_statistics ? runs * width : 0);
    }
    if (request.visits) {
        inside.tally.edge_visits.resize(static_cast<std::size_t>(plan.rule.rows) * plan.edge_count);
    }
    Block block(inside);
    kernel.run_block(plan, block);
    if (inside.tally.runs < runs) {
        return std::nullopt;
    }
    return std::move(inside.tally);
}

}  // namespace rq
