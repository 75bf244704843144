#include "simulator/compiled_model.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "laws/log_sum.hpp"
#include "require.hpp"
#include "simulator/simulator.hpp"

namespace rq {
namespace {

constexpr int kMostBuffers = 1000000;
constexpr double kLongestMeanGap = 1e200;

}  // namespace

CompiledModel::CompiledModel(std::vector<QueueRules> queues, int classes,
                             std::vector<Activity> activities, std::vector<Timetable> timetables,
                             std::vector<int> first_phases, int first_arrival, int paced,
                             double event_rate)
    : queues(std::move(queues)),
      classes(classes),
      activities(std::move(activities)),
      timetables(std::move(timetables)),
      first_phases(std::move(first_phases)),
      first_arrival(first_arrival),
      paced(paced) {
    require(!this->queues.empty() && source_count() >= 1, "a model needs a queue and a source");
    require(classes >= 1 && this->queues.size() <= static_cast<std::size_t>(INT16_MAX / classes) &&
                activity_count() > service_count(),
            "each service must be an activity");
    require(is_positive(event_rate), "the rate of events must be positive");
    double shortest = kInfinity;
    for (int index = 0; index < activity_count(); ++index) {
        check_activity(index);
        Activity& activity = this->activities[index];
        activity.cumulative.clear();
        double total = 0;
        for (const Branch& branch : activity.branches) {
            activity.cumulative.push_back(total += branch.probability);
        }
        require(std::abs(total - 1) < 1e-6, "the branches of an activity must add up to 1");
        activity.cumulative.back() = kInfinity;
        activity.mean = activity.law ? activity.law->mean(0) : 0;
        shortest = activity.mean > 0 ? std::min(shortest, activity.mean) : shortest;
    }
    for (QueueRules& queue : this->queues) {
        require(queue.servers >= 1 && queue.capacity >= 1, "a queue needs a server and room");
        require(queue.stations >= 1 && queue.stations <= kMostBuffers / classes - station_count,
                "a queue's stations are too few or too many");
        Rules::all().each(RQ_HOOK(check(queue, *this)));
        queue.first_station = std::exchange(station_count, station_count + queue.stations);
        queue.steady = !Rules::all().any(RQ_HOOK(changes_pace(queue)));
        rules.add(RQ_HOOK(is_set(queue)));
        Rules::all().each([&](auto rule) { counter_count += decltype(rule)::counters(queue); });
    }
    has_rules = classes > 1 || !rules.empty();
    check_sources();
    fixed_slots = Simulator<FullCustomer>(*this).fixed_slots();
    rebase_after = std::min(0x1p9 / event_rate, 0x1p24 * shortest);
}

std::size_t CompiledModel::step_at(double time, int timetable) const {
    const double steps = time / mean_of(timetables[timetable].activity) - 1e-7;
    const auto count = static_cast<double>(timetables[timetable].speeds.size());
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
    const bool leaves = role == Role::kService || role == Role::kDeadline;
    require(leaves || role == Role::kTimer || !activity.law || activity.law->mean(0) > 0,
            "a time must be positive");
    // A gap that overflowed would leave the calendar with no next event.
    require(role != Role::kPhase || activity.law->mean(0) <= kLongestMeanGap,
            "a source's gaps are too long");
    for (const Branch& branch : activity.branches) {
        require(branch.probability > 0 && branch.probability <= 1 + 1e-9 && branch.count >= 1 &&
                    branch.count <= 1000000,
                "a branch needs a positive probability and count");
        require(branch.to == (leaves ? kOutside : kNobody) ||
                    (branch.to == kOutside && role == Role::kChoice) ||
                    (branch.to >= 0 && branch.to < service_count() &&
                     (role < Role::kUp || role == Role::kTimer)),
                "a branch leads to no queue");
        require(branch.count == 1 || (branch.to >= 0 && rules_of(branch.to).batches),
                "a batch comes to a queue that takes none");
        require(role != Role::kPhase || (has_role(branch.next, Role::kPhase) &&
                                         activities[branch.next].source == activity.source),
                "a source must go on to a phase of its own");
        require((role != Role::kUp || has_role(branch.next, Role::kDown)) &&
                    (role != Role::kDown || has_role(branch.next, Role::kUp)),
                "up and down must follow each other");
    }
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
        require(has_rules && timetable.source >= -1 && timetable.source < source_count() &&
                    has_role(timetable.activity, Role::kStep) && !timetable.speeds.empty() &&
                    timetable.factors.size() == timetable.speeds.size() &&
                    are_within(timetable.speeds, 0, 1e9) && are_within(timetable.factors, 0, 1e9),
                "a timetable needs a speed and a factor for each step");
    }
}

void CompiledModel::require_by_class(const std::vector<int>& indices, Role role) const {
    const auto fits = [&](int index) { return index == -1 || has_role(index, role); };
    require(static_cast<int>(indices.size()) == classes &&
                std::all_of(indices.begin(), indices.end(), fits),
            "a rule needs an activity of its own role for each class");
}

bool CompiledModel::has_role(int index, Role role) const {
    return index >= 0 && index < activity_count() && activities[index].role == role;
}

}  // namespace rq
