#include "simulator/compiled_model.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "laws/log_sum.hpp"
#include "require.hpp"

namespace rq {

CompiledModel::CompiledModel(std::vector<Station> stations, std::vector<Activity> activities,
                             std::vector<int> first_phases, int first_arrival, int paced,
                             double event_rate)
    : stations(std::move(stations)),
      activities(std::move(activities)),
      first_phases(std::move(first_phases)),
      first_arrival(first_arrival),
      paced(paced) {
    require(queue_count() >= 1 && source_count() >= 1 && activity_count() > queue_count(),
            "a model needs a queue and a source");
    require(is_positive(event_rate), "the rate of events must be positive");
    require(paced == -1 || (is_phase(paced) && this->activities[paced].law->memoryless()),
            "only a Poisson source can be paced");
    for (const Station& station : this->stations) {
        require(station.servers >= 1 && station.capacity >= 1, "a queue needs a server and room");
    }
    double shortest = kInfinity;
    for (int index = 0; index < activity_count(); ++index) {
        check(index);
        Activity& activity = this->activities[index];
        activity.cumulative.clear();
        double total = 0;
        for (const Branch& branch : activity.branches) {
            activity.cumulative.push_back(total += branch.probability);
        }
        require(std::abs(total - 1) < 1e-6, "the branches of an activity must add up to 1");
        activity.cumulative.back() = kInfinity;
        activity.memoryless = activity.law && activity.law->memoryless();
        shortest = activity.law ? std::min(shortest, activity.law->mean(0)) : shortest;
    }
    require(is_choice(first_arrival), "the first arrival must be a choice");
    for (const Branch& branch : this->activities[first_arrival].branches) {
        require(branch.to >= 0, "the first arrival must come to a queue");
    }
    for (int source = 0; source < source_count(); ++source) {
        const int choice = this->first_phases[source];
        require(is_choice(choice), "a source's first phase must be a choice");
        for (const Branch& branch : this->activities[choice].branches) {
            require(this->activities[branch.next].source == source,
                    "a source must start in a phase of its own");
        }
    }
    rebase_after = std::min(0x1p9 / event_rate, 0x1p24 * shortest);
}

void CompiledModel::check(int index) const {
    const Activity& activity = activities[index];
    const bool service = index < queue_count();
    require(service ? activity.law && activity.source == -1 : is_phase(index) || is_choice(index),
            "an activity must be a service, a source's phase or a choice");
    for (const Branch& branch : activity.branches) {
        require(branch.probability > 0 && branch.probability <= 1 + 1e-9,
                "a branch needs a positive probability");
        require(branch.to == (service ? kOutside : kNobody) ||
                    (branch.to >= 0 && branch.to < queue_count()),
                "a branch leads to no queue");
        require(service || (is_phase(branch.next) &&
                            (!activity.law || activities[branch.next].source == activity.source)),
                "a source must go on to a phase of its own");
    }
}

bool CompiledModel::is_phase(int index) const {
    return index >= queue_count() && index < activity_count() && activities[index].law &&
           activities[index].source >= 0 && activities[index].source < source_count();
}

bool CompiledModel::is_choice(int index) const {
    return index >= queue_count() && index < activity_count() && !activities[index].law &&
           activities[index].source == -1;
}

}  // namespace rq
