#include "learned/channels.hpp"

#include <array>

namespace rq {
namespace {

// NOLINTNEXTLINE(misc-no-recursion)
bool is_continuous(const Sampler& law) {
    bool continuous = law.kind != SamplerKind::kDiscrete && law.kind != SamplerKind::kConstant;
    for (int part = 0; law.whole != nullptr && part < std::max(law.size, 1); ++part) {
        continuous = continuous && is_continuous(law.whole[part]);
    }
    return continuous;
}

// How many channels the activity's clocks get. Only a service is known to be of one queue.
int ranks_of(const CompiledModel& model, int index, int most_stations) {
    const Activity& activity = model.activities[index];
    const bool shown = activity.memoryless || activity.role != Role::kDeadline;
    if (!activity.law || !shown || !is_continuous(activity.law->sampler())) {
        return 0;
    }
    if (activity.role == Role::kPhase || activity.role == Role::kTimer) {
        return 1;
    }
    return std::min(
        activity.role == Role::kService ? model.rules_of(index).stations : most_stations,
        Channels::kMostRanks);
}

std::vector<double> edges_of(const Activity& activity, int groups) {
    std::vector<double> edges{0};
    for (int group = 1; group <= groups; ++group) {
        const std::size_t last = group * activity.branches.size() / groups - 1;
        edges.push_back(std::min(activity.cumulative[last], 1.0));
    }
    return edges;
}

bool serves_several(const QueueRules& queue) {
    return queue.servers * queue.stations > 1 || !queue.steady;
}

bool are_alike(const CompiledModel& model, int first, int later) {
    constexpr double kMostRatio = 4;
    const auto near = [](double one, double other) {
        return std::max(one, other) <= kMostRatio * std::min(one, other);
    };
    const auto same_way = [&](const Branch& one, const Branch& other) {
        return one.to == other.to && one.count == other.count &&
               one.next - first == other.next - later && near(one.probability, other.probability);
    };
    const Activity& one = model.activities[first];
    const Activity& other = model.activities[later];
    return one.role == Role::kPhase && other.role == Role::kPhase && one.source == other.source &&
           one.memoryless && other.memoryless && near(one.mean, other.mean) &&
           std::equal(one.branches.begin(), one.branches.end(), other.branches.begin(),
                      other.branches.end(), same_way);
}

}  // namespace

std::vector<int> first_alike(const CompiledModel& model) {
    std::vector<int> firsts(model.activities.size());
    for (int index = 1; index < model.activity_count(); ++index) {
        firsts[index] = are_alike(model, firsts[index - 1], index) ? firsts[index - 1] : index;
    }
    return firsts;
}

Channels::Channels(const CompiledModel& model, bool of_stays)
    : model_(&model), of_stays_(of_stays) {
    int most_stations = 1;
    for (const QueueRules& queue : model.queues) {
        most_stations = std::max(most_stations, queue.stations);
    }
    const std::vector<int> firsts = first_alike(model);
    for (int index = 0; index < model.activity_count(); ++index) {
        const Activity& activity = model.activities[index];
        OfActivity& own = activities_.emplace_back();
        if (activity.law && activity.law->longest() > 0) {
            own.rate = 1 / activity.mean;
        }
        own.constant = activity.law && is_constant(*activity.law);
        own.ranks = ranks_of(model, index, most_stations);
        if (own.ranks > 0 && !activity.memoryless) {
            own.hazard = std::make_shared<Hazard>(Hazard::of(*activity.law));
        }
        const auto branches = static_cast<int>(activity.branches.size());
        own.groups = branches > 1 ? std::min(branches, kMostGroups) : 0;
        own.edges = edges_of(activity, own.groups);
        own.first = firsts[index] == index;
        if (!own.first) {
            own.shared = activities_[firsts[index]].shared = true;
            count_ -= own.ranks + own.groups;
        }
        own.first_rank = count_;
        own.first_group = count_ + own.ranks;
        count_ += own.ranks + own.groups;
        if (activity.role == Role::kService && own.ranks > 0 &&
            serves_several(model.rules_of(index))) {
            own.oldest = count_++;
        }
        if (of_stays && activity.role == Role::kService && own.hazard) {
            own.leading = count_++;
        }
    }
}

std::vector<std::vector<int>> Channels::families() const {
    std::vector<std::vector<int>> found(3);
    for (int service = 0; service < model_->service_count(); ++service) {
        const OfActivity& own = activities_[service];
        const std::array<int, 3> parts{own.ranks > 0 ? own.first_rank : -1, own.oldest,
                                       own.leading};
        for (std::size_t part = 0; part < parts.size(); ++part) {
            if (parts[part] >= 0) {
                found[part].push_back(parts[part]);
            }
        }
    }
    return found;
}

}  // namespace rq
