// The classes are served in their order, with or without preemption, or all share the servers.
#pragma once

#include <climits>
#include <utility>

#include "rules/rule.hpp"

namespace rq {

enum class Discipline : std::uint8_t { kFcfs, kPriority, kPreemptive, kSharing };

struct Disciplines : Rule<Disciplines> {
    struct Keys {
        Discipline discipline = Discipline::kFcfs;
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.discipline = static_cast<Discipline>(
            from.word("discipline", {"fcfs", "priority", "preemptive", "sharing"}));
    }
    static bool is_set(const Keys& keys) { return keys.discipline != Discipline::kFcfs; }
    static bool changes_pace(const Keys& keys) { return keys.discipline > Discipline::kPriority; }

    // Under sharing, everybody who fits is in service.
    static double in_service(const Keys& keys, double servers, double capacity) {
        return keys.discipline == Discipline::kSharing ? capacity : servers;
    }

    template <class Sim>
    [[gnu::always_inline]] static bool picks_next(const Sim& sim, int first, int& next) {
        if (!is_set(*sim.station_of(first).rules)) {
            return false;
        }
        for (next = first; sim.buffer(next).waiting() == 0;) {
            ++next;
        }
        return true;
    }

    template <class Sim>
    [[gnu::always_inline]] static bool frees_server(Sim& sim, int buffer) {
        const auto& station = sim.station_of(buffer);
        if (station.rules->discipline == Discipline::kPreemptive &&
            station.serving + station.held <= station.servers) {
            const int last = sim.first_beside(buffer) + sim.model().classes - 1;
            for (int lower = last; lower > buffer; --lower) {
                if (sim.buffer(lower).busy() > 0) {
                    preempt(sim, lower);
                    return true;
                }
            }
        }
        return false;
    }

    template <class Station>
    static void scale_speed(const Station& station, double& speed) {
        if (station.rules->discipline == Discipline::kSharing && station.serving > station.cores) {
            speed = speed * station.cores / station.serving;
        }
    }

private:
    // Preempts the buffer's customer in service who arrived last. That customer goes back to the
    // head of its line.
    template <class Sim>
    static void preempt(Sim& sim, int buffer) {
        auto& state = sim.buffer(buffer);
        Line<FullCustomer>& line = sim.line(buffer);
        FullCustomer* last = nullptr;
        for (int place = 0; place < state.shared.members; ++place) {
            last = !last || line.at(place).ticket > last->ticket ? &line.at(place) : last;
        }
        int its_slot = -1;
        sim.each_slot_taken(buffer, [&](int slot) {
            if (!last || sim.served(slot).ticket > last->ticket) {
                last = &sim.served(slot);
                its_slot = slot;
            }
        });
        ++state.preempted;
        --sim.station_of(buffer).serving;
        if (last == nullptr) {
            __builtin_unreachable();
        }
        if (its_slot < 0) {
            std::swap(*last, line.at(--state.shared.members));
            return;
        }
        last->work = sim.until(its_slot) * sim.speed_of(buffer);
        last->length = sim.drawn(its_slot).length;
        line.insert(state.shared.members, *last);
        sim.give_back_slot(buffer, its_slot);
        sim.stop_clock(its_slot);
    }
};

}  // namespace rq
