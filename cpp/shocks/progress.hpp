// How near a state is to the rare event, from 0 to 1. It only steers splitting. It is the root
// of a share of the way, which tells the usual states apart under any level.
#pragma once

#include <algorithm>
#include <cmath>

#include "shocks/shocks.hpp"
#include "simulator/measure.hpp"

namespace rq {

// The longest delay that some customer of the buffer has had or can expect.
template <class Who>
double longest_delay(const Simulator<Who>& simulator, int index, bool whole_stay) {
    const Buffer& buffer = simulator.buffer(index);
    const Line<Who>& line = simulator.line(index);
    const auto age = [&](const Who& customer) {
        return simulator.stamp() - (whole_stay ? customer.born : customer.entered);
    };
    const double each = simulator.model().mean_of(simulator.service_of(index)) / buffer.servers;
    double longest = 0;
    const int first = whole_stay ? 0 : buffer.shared.members;
    for (const int place : {first, (first + line.size()) / 2, line.size() - 1}) {
        if (place >= first && place < line.size()) {
            longest = std::max(longest, age(line.at(place)) + (place - first) * each);
        }
    }
    for (int slot = buffer.first_slot; whole_stay && slot < buffer.first_slot + buffer.slots;
         ++slot) {
        if (const double left = simulator.until(slot); left < kInfinity) {
            longest = std::max(longest, age(simulator.served(slot)) +
                                            left * std::min(simulator.speed_of(index), 1.0));
        }
    }
    return longest;
}

// `rooms` holds what each service's station can come to hold, for a loss.
template <class Who>
double progress_of(const Trajectory<Who>& trajectory, const Measure& measure,
                   const std::vector<double>& rooms) {
    if (measure.score < Score::kLosses) {
        return std::sqrt(trajectory.progress() / measure.level);
    }
    const Simulator<Who>& simulator = trajectory.simulator;
    double most = 0;
    if constexpr (Simulator<Who>::kHasRules) {
        const Rules rules = simulator.model().rules;
        const auto raise = [&](double share) { most = std::max(most, std::sqrt(share)); };
        const auto awaited = [&](const Awaited& reply) { raise(reply.attempts_used); };
        const auto detained = [&](const Who& customer) {
            raise((simulator.stamp() - customer.born) / std::max(measure.over, 1e-300));
        };
        if (measure.is_of_stays() && measure.failures) {
            rules.each(RQ_HOOK(each_awaited(simulator, awaited)));
        }
        if (measure.is_of_stays() && measure.timed) {
            rules.each(RQ_HOOK(each_detained(simulator, detained)));
        }
    }
    for (int index = 0; index < simulator.model().station_count * simulator.model().classes;
         ++index) {
        const Buffer& buffer = simulator.buffer(index);
        const int service = simulator.service_of(index);
        if (measure.watched[service] == 0) {
            continue;
        }
        double content = buffer.content;
        if constexpr (Simulator<Who>::kHasRules) {
            content = simulator.station(buffer.station).content;
        }
        if (measure.score == Score::kLosses || measure.failures) {
            most = std::max(
                most, std::sqrt(std::max(content / rooms[service], simulator.fullness(index))));
        }
        if constexpr (Simulator<Who>::kIdentified) {
            if (!measure.is_delay() || !measure.timed) {
                continue;
            }
            // The first part of the way to a wait is to fill the servers.
            const bool whole_stay = measure.score == Score::kSojourns;
            const double filled = whole_stay ? 0 : std::min(content / buffer.servers, 1.0) / 4;
            const double late =
                longest_delay(simulator, index, whole_stay) / std::max(measure.over, 1e-300);
            most = std::max(most, filled + (1 - filled) * std::sqrt(late));
        }
    }
    return most;
}

}  // namespace rq
