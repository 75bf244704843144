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
    switch (rules.balance) {
        case Balance::kRandom:
            return state.buffer(state.buffer_of(service, driver.outcome(Clock{rules.pick})))
                .station;
        case Balance::kRoundRobin:
            return first + std::exchange(turn, turn + 1 == rules.replicas ? 0 : turn + 1);
        case Balance::kTwoChoices: {
            // Either is as likely to be drawn first, so the first may win a tie.
            const int one = driver.one_of(rules.replicas);
            const int drawn = driver.one_of(rules.replicas - 1);
            const int other = drawn + (drawn >= one ? 1 : 0);
            return first + (content(other) < content(one) ? other : one);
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
