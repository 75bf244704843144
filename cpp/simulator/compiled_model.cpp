#include "simulator/compiled_model.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "laws/log_sum.hpp"
#include "require.hpp"

namespace rq {
namespace {

constexpr int kMostBuffers = 1000000;
constexpr double kLongestMeanGap = 1e200;

bool is_basic(const QueueRules& queue) {
    return queue.steady() && !queue.blocks && queue.replicas == 1 && queue.patience.size() == 1 &&
           queue.patience[0] < 0 && queue.spills[0] < 0;
}

bool are_within(const std::vector<double>& values, double low, double high) {
    return std::all_of(values.begin(), values.end(),
                       [&](double value) { return value >= low && value <= high; });
}

}  // namespace

CompiledModel::CompiledModel(std::vector<QueueRules> queues, std::vector<Activity> activities,
                             std::vector<Timetable> timetables, std::vector<int> first_phases,
                             int first_arrival, int paced, double event_rate)
    : queues(std::move(queues)),
      activities(std::move(activities)),
      timetables(std::move(timetables)),
      first_phases(std::move(first_phases)),
      first_arrival(first_arrival),
      paced(paced),
      extended(!this->timetables.empty()) {
    require(!this->queues.empty() && source_count() >= 1, "a model needs a queue and a source");
    classes = static_cast<int>(this->queues[0].patience.size());
    require(classes >= 1 && activity_count() > service_count(), "each service must be an activity");
    require(is_positive(event_rate), "the rate of events must be positive");
    double shortest = kInfinity;
    for (int index = 0; index < activity_count(); ++index) {
        check_activity(index);
        Activity& activity = this->activities[index];
        activity.cumulative.clear();
        double total = 0;
        for (const Branch& branch : activity.branches) {
            activity.cumulative.push_back(total += branch.probability);
            extended = extended || branch.count > 1;
        }
        require(std::abs(total - 1) < 1e-6, "the branches of an activity must add up to 1");
        activity.cumulative.back() = kInfinity;
        const double mean = activity.law ? activity.law->mean(0) : 0;
        shortest = mean > 0 ? std::min(shortest, mean) : shortest;
    }
    for (QueueRules& queue : this->queues) {
        check_queue(queue);
        queue.first_station = std::exchange(station_count, station_count + queue.replicas);
        require(station_count <= kMostBuffers / classes, "a model has too many stations");
        extended = extended || !is_basic(queue);
        blocking = blocking || queue.blocks;
    }
    check_sources();
    rebase_after = std::min(0x1p9 / event_rate, 0x1p24 * shortest);
}

std::size_t CompiledModel::step_at(double time) const {
    const double steps = time / activities[timetables[0].activity].law->mean(0) - 1e-7;
    const auto count = static_cast<double>(timetables[0].speeds.size());
    return static_cast<std::size_t>(std::fmod(std::max(steps, 0.0), count));
}

void CompiledModel::check_activity(int index) const {
    const Activity& activity = activities[index];
    const Role role = activity.role;
    require((role == Role::kService) == (index < service_count()) &&
                (role == Role::kChoice) == !activity.law &&
                (role == Role::kPhase ? activity.source >= 0 && activity.source < source_count()
                                      : activity.source == -1),
            "an activity does not fit its role");
    require(!activity.memoryless || (activity.law && activity.law->memoryless()),
            "only an exponential time is memoryless");
    const bool leaves = role == Role::kService || role == Role::kPatience;
    require(leaves || !activity.law || activity.law->mean(0) > 0, "a time must be positive");
    // A gap that overflowed would leave the calendar with no next event.
    require(role != Role::kPhase || activity.law->mean(0) <= kLongestMeanGap,
            "a source's gaps are too long");
    for (const Branch& branch : activity.branches) {
        require(branch.probability > 0 && branch.probability <= 1 + 1e-9 && branch.count >= 1 &&
                    branch.count <= 1000000,
                "a branch needs a positive probability and count");
        require(branch.to == (leaves ? kOutside : kNobody) ||
                    (branch.to == kOutside && role == Role::kChoice) ||
                    (branch.to >= 0 && branch.to < service_count() && role < Role::kUp),
                "a branch leads to no queue");
        require(role != Role::kPhase || (has_role(branch.next, Role::kPhase) &&
                                         activities[branch.next].source == activity.source),
                "a source must go on to a phase of its own");
        require((role != Role::kUp || has_role(branch.next, Role::kDown)) &&
                    (role != Role::kDown || has_role(branch.next, Role::kUp)),
                "up and down must follow each other");
    }
}

void CompiledModel::check_queue(const QueueRules& queue) const {
    require(queue.servers >= 1 && queue.capacity >= 1, "a queue needs a server and room");
    require(queue.replicas >= (queue.balance == Balance::kTwoChoices ? 2 : 1) &&
                queue.replicas <= kMostBuffers && are_within(queue.speeds, 1e-9, 1e9),
            "a queue's replicas or speeds are out of range");
    const auto count = static_cast<std::size_t>(classes);
    require(queue.patience.size() == count && queue.spills.size() == count &&
                queue.timetables.size() == count,
            "a queue needs its rules for each class");
    const auto fits = [this](int index, Role role) { return index == -1 || has_role(index, role); };
    bool sound = fits(queue.up, Role::kUp);
    for (std::size_t kind = 0; kind < count; ++kind) {
        sound = sound && fits(queue.patience[kind], Role::kPatience) &&
                fits(queue.spills[kind], Role::kChoice) && queue.timetables[kind] >= -1 &&
                queue.timetables[kind] < static_cast<int>(timetables.size());
    }
    const bool two = queue.balance == Balance::kTwoChoices;
    if (two || (queue.replicas > 1 && queue.balance == Balance::kRandom)) {
        const auto ranks = static_cast<std::size_t>(queue.replicas - (two ? 1 : 0));
        sound = sound && has_role(queue.pick, Role::kChoice) &&
                activities[queue.pick].branches.size() == ranks;
    }
    require(sound, "a queue names an activity of another role");
}

void CompiledModel::check_sources() const {
    require(paced == -1 || (has_role(paced, Role::kPhase) && activities[paced].memoryless),
            "only a Poisson source can be paced");
    require(has_role(first_arrival, Role::kChoice), "the first arrival must be a choice");
    for (const Branch& branch : activities[first_arrival].branches) {
        require(branch.to >= 0 && has_role(branch.next, Role::kPhase),
                "the first arrival must come to a queue from a source");
    }
    for (int source = 0; source < source_count(); ++source) {
        require(has_role(first_phases[source], Role::kChoice),
                "a source's first phase must be a choice");
        for (const Branch& branch : activities[first_phases[source]].branches) {
            require(has_role(branch.next, Role::kPhase) && activities[branch.next].source == source,
                    "a source must start in a phase of its own");
        }
    }
    for (const Timetable& timetable : timetables) {
        require(timetable.source >= 0 && timetable.source < source_count() &&
                    has_role(timetable.activity, Role::kStep) && !timetable.speeds.empty() &&
                    timetable.factors.size() == timetable.speeds.size() &&
                    are_within(timetable.speeds, 0, 1e9) && are_within(timetable.factors, 0, 1e9),
                "a timetable needs a source, and a speed and a factor for each step");
    }
}

bool CompiledModel::has_role(int index, Role role) const {
    return index >= 0 && index < activity_count() && activities[index].role == role;
}

}  // namespace rq
