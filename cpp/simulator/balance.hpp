// The rule by which a customer is sent to one of a queue's replicas.
#pragma once

#include <utility>

#include "simulator/state.hpp"

namespace rq {

// Returns the station. `turn` is the replica that round robin takes next.
template <class Driver>
int pick_station(const State<Visitor>& state, int service, int& turn, Driver& driver) {
    const QueueRules& rules = state.model().rules_of(service);
    const int first = rules.first_station;
    const auto content = [&](int replica) { return state.station(first + replica).content; };
    const auto at_rank = [&](int rank) { return state.station_at(first, rank); };
    switch (rules.balance) {
        case Balance::kRandom:
            return at_rank(driver.outcome(Clock{rules.pick}));
        case Balance::kRoundRobin:
            return first + std::exchange(turn, turn + 1 == rules.replicas ? 0 : turn + 1);
        case Balance::kTwoChoices: {
            // Of two different ranks, the later is drawn first, since that one usually wins.
            const int later = 1 + driver.outcome(Clock{rules.pick});
            const int one = at_rank(later);
            const int other = at_rank(driver.one_of(later));
            const int lead = state.station(other).content - state.station(one).content;
            return lead > 0 || (lead == 0 && driver.one_of(2) == 0) ? one : other;
        }
        case Balance::kShortest:
            break;
    }
    int least = INT_MAX;
    int ties = 0;
    for (int replica = 0; replica < rules.replicas; ++replica) {
        ties = (content(replica) < least ? 0 : ties) + (content(replica) <= least ? 1 : 0);
        least = std::min(least, content(replica));
    }
    int replica = 0;
    for (int passed = ties > 1 ? driver.one_of(ties) : 0;; ++replica) {
        if (content(replica) == least && passed-- == 0) {
            return first + replica;
        }
    }
}

}  // namespace rq
