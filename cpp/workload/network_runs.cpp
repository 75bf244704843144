#include "workload/network_runs.hpp"

#include "require.hpp"
#include "workload/plain_totals.hpp"

namespace rq {
namespace {

NetworkScore score_of(const CompiledModel& model, const Measure& measure) {
    require(!model.has_rules && model.paced < 0 && !measure.ends_at_level(),
            "a network in lanes has basic queues, and a measure of the long run");
    if (measure.score == Score::kSojourns) {
        const auto first = measure.watched.begin();
        require(std::count(first, first + model.service_count(), 0) == 0,
                "a stay in lanes has every queue watched");
        return NetworkScore::kStays;
    }
    return measure.score == Score::kTime     ? NetworkScore::kTime
           : measure.score == Score::kLosses ? NetworkScore::kLosses
                                             : NetworkScore::kWaits;
}

// The services and the sources' phases as nodes, with their branches as edges.
struct Nodes {
    Nodes(const CompiledModel& model, const Measure& measure) : of(model.activities.size(), -1) {
        int count = 0;
        for (int index = 0; index < model.activity_count(); ++index) {
            const Role role = model.activities[index].role;
            of[index] = role == Role::kService || role == Role::kPhase ? count++ : -1;
        }
        for (int index = 0; index < model.activity_count(); ++index) {
            if (of[index] >= 0) {
                add(model, index, measure.watched[index]);
            }
        }
    }

    void add(const CompiledModel& model, int index, double watched) {
        const Activity& activity = model.activities[index];
        const bool station = index < model.service_count();
        nodes.push_back({of[index], activity.law->sampler(),
                         station ? model.queues[index].servers : 0,
                         station ? model.queues[index].capacity : 0, watched});
        double threshold = 0;
        for (const Branch& branch : activity.branches) {
            edges.push_back({of[index], threshold, static_cast<double>(branch.to),
                             station ? -1 : of[branch.next]});
            threshold += branch.probability;
        }
    }

    std::vector<double> of;  // each activity's node, or -1
    std::vector<NetworkNode> nodes;
    std::vector<NetworkEdge> edges;
};

struct Progress {
    EventBudget& budget;
    PlainTotals totals;

    static bool report(void* context, std::uint64_t events, std::uint64_t bytes,
                       const double* delays, int rows) {
        Progress& progress = *static_cast<Progress*>(context);
        progress.totals.count_delays(delays, rows);
        return progress.budget.spend(events, bytes);
    }
};

std::uint64_t whole_events(double events) {
    return static_cast<std::uint64_t>(std::min(events, 1e18));
}

}  // namespace

Tally run_network(const CompiledModel& model, const Measure& measure, double warm_up, double window,
                  const Request& request, const Poll& poll) {
    require(warm_up >= 0 && window >= 0, "a run's lengths cannot be negative");
    measure.check(model);
    const NetworkScore score = score_of(model, measure);
    const Nodes all(model, measure);
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, int kept, Tally& tally) {
        const int lanes = rng.kernel().lanes;
        Rows first_phases(model.source_count(), lanes);
        for (int source = 0; source < model.source_count(); ++source) {
            const int choice = model.first_phases[source];
            std::generate(first_phases[source], first_phases[source + 1], [&] {
                return all.of[model.activities[choice].branches[rng.outcome(choice)].next];
            });
        }
        Progress progress{budget, {measure, lanes}};
        Rows found(2, lanes);
        rng.kernel().run_network(
            {model.service_count(), static_cast<int>(all.nodes.size()),
             static_cast<int>(all.edges.size()), all.nodes.data(), all.edges.data(),
             model.source_count(), first_phases[0], score, static_cast<double>(measure.level),
             measure.late_after(), whole_events(warm_up), whole_events(window), &Progress::report,
             &progress, found[0], found[1]},
            rng.stream());
        progress.totals.add(found[0], found[1]);
        return progress.totals.replications(kept, tally);
    };
    return run_in_lanes(model, measure, replicate, request, poll);
}

}  // namespace rq
