// A condition on the counts of a state, and how far a state is from meeting it.
#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "simulator/simulator.hpp"

namespace rq {

// One of a queue's counts, over all its stations. A rule's counts are of every class at once.
struct CountTerm {
    int service;
    std::string name;  // "content", "waiting", "serving", or one that a rule shows
    double factor;

    template <class Who>
    [[nodiscard]] double of(const Simulator<Who>& simulator) const {
        double sum = 0;
        for (int rank = 0; rank < simulator.model().rules_of(service).stations; ++rank) {
            const int index = simulator.buffer_of(service, rank);
            const auto visit = [&](std::string_view shown, double value) {
                sum += shown == name ? value : 0;
            };
            visit("content", simulator.buffer(index).content);
            visit("waiting", simulator.buffer(index).waiting());
            visit("serving", simulator.buffer(index).busy() + simulator.buffer(index).riding);
            if constexpr (Simulator<Who>::kHasRules) {
                simulator.model().rules.each(
                    RQ_HOOK(each_count(simulator.station_of(index), visit)));
            }
        }
        return factor * sum;
    }
};

// With no `parts`, it holds if its terms add up to the `least`. Otherwise all its parts must hold,
// or `any` of them.
struct Condition {
    std::vector<CountTerm> terms;
    double least = 0;
    std::vector<Condition> parts;
    bool any = false;

    // NOLINTNEXTLINE(misc-no-recursion)
    void check(const CompiledModel& model) const {
        for (const CountTerm& term : terms) {
            require(term.service >= 0 && term.service < model.service_count() &&
                        std::isfinite(term.factor + least),
                    "a condition counts at no queue");
        }
        for (const Condition& part : parts) {
            part.check(model);
        }
    }

    // By how much the counts must change in all for it to hold.
    template <class Who>
    // NOLINTNEXTLINE(misc-no-recursion)
    [[nodiscard, gnu::noinline]] double shortfall(const Simulator<Who>& simulator) const {
        double found = any ? kInfinity : least;
        for (const CountTerm& term : terms) {
            found -= term.of(simulator);
        }
        for (const Condition& part : parts) {
            const double own = part.shortfall(simulator);
            found = any ? std::min(found, own) : found + own;
        }
        return std::max(found, 0.0);
    }
};

}  // namespace rq
