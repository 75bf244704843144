#include "learned/channels.hpp"

namespace rq {
namespace {

bool is_continuous(const Sampler& law) {
    return law.kind == SamplerKind::kTruncated
               ? is_continuous(*law.whole)
               : law.kind != SamplerKind::kDiscrete && law.kind != SamplerKind::kConstant;
}

}  // namespace

Channels::Channels(const CompiledModel& model) : model_(&model) {
    int most_stations = 1;
    for (const QueueRules& queue : model.queues) {
        most_stations = std::max(most_stations, queue.stations);
    }
    for (int index = 0; index < model.activity_count(); ++index) {
        const Activity& activity = model.activities[index];
        OfActivity& own = activities_.emplace_back();
        if (activity.law && activity.law->longest() > 0) {
            own.rate = 1 / activity.law->mean(0);
            const bool shown = activity.memoryless || activity.role != Role::kDeadline;
            if (shown && is_continuous(activity.law->sampler())) {
                const int stations = activity.role == Role::kService
                                         ? model.rules_of(index).stations
                                     : activity.role == Role::kPhase ? 1
                                                                     : most_stations;
                own.ranks = std::min(stations, kMostRanks);
                own.hazard = activity.memoryless
                                 ? nullptr
                                 : std::make_shared<Hazard>(Hazard::of(*activity.law));
            }
        }
        own.first_rank = count_;
        own.first_group = count_ + own.ranks;
        const auto branches = static_cast<int>(activity.branches.size());
        own.groups = branches > 1 ? std::min(branches, kMostGroups) : 0;
        own.edges = {0};
        for (int group = 1; group <= own.groups; ++group) {
            const auto last = static_cast<std::size_t>(group) * branches / own.groups - 1;
            own.edges.push_back(std::min(activity.cumulative[last], 1.0));
        }
        count_ += own.ranks + own.groups;
        if (activity.role == Role::kService && own.ranks > 0) {
            const QueueRules& queue = model.rules_of(index);
            own.oldest = queue.servers * queue.stations > 1 || !queue.steady ? count_++ : -1;
        }
    }
}

}  // namespace rq
