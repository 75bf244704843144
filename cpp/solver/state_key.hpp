// A fingerprint of a state in which time stands still. States with the same future share one.
#pragma once

#include <cmath>
#include <cstdint>

#include "simulator/simulator.hpp"

namespace rq {

// Among a million states, two share a fingerprint by chance about once in 40 million models.
class StateKey {
public:
    StateKey(const Simulator<FullCustomer>& simulator, bool only_those_ahead)
        : simulator_(simulator), model_(simulator.model()), only_those_ahead_(only_those_ahead) {}

    [[nodiscard]] std::uint64_t value() const {
        std::uint64_t key = 0;
        for (int source = 0; source < model_.source_count(); ++source) {
            key = joined(key, clock(source, simulator_.source_speed(source)));
        }
        // A queue's stations are interchangeable, unless a rule's description tells them apart.
        for (const QueueRules& queue : model_.queues) {
            std::uint64_t sum = 0;
            for (int rank = 0; rank < queue.stations; ++rank) {
                sum += joined(station(queue.first_station + rank), 0);
            }
            key = joined(key, sum);
        }
        return key;
    }

private:
    // What the rules add to a station's key.
    struct Description {
        const StateKey& whole;
        std::uint64_t key = 0;

        void add(std::uint64_t part) { key = joined(key, part); }
        void add_clock(int slot, double speed) { add(whole.clock(slot, speed)); }
        [[nodiscard]] Description fresh() const { return {whole}; }
        void add_in_any_order(const Description& part) { key += joined(part.key, 0); }
    };

    static std::uint64_t joined(std::uint64_t key, std::uint64_t part) {
        key = (key ^ (key >> 29U)) * 0xBF58476D1CE4E5B9ULL + part + 0x9E3779B97F4A7C15ULL;
        key = (key ^ (key >> 30U)) * 0x94D049BB133111EBULL;
        return key ^ (key >> 32U);
    }

    static std::uint64_t phase(double work) { return work < kInfinity ? std::lround(work) : 0; }

    [[nodiscard]] std::uint64_t clock(int slot, double speed) const {
        const int activity = simulator_.owner(slot);
        const bool memoryless = model_.activities[activity].memoryless;
        return joined(activity, memoryless ? 0 : phase(simulator_.until(slot) * speed));
    }

    [[nodiscard]] std::uint64_t station(int index) const {
        const Station& state = simulator_.station(index);
        Description described{*this};
        model_.rules.each(RQ_HOOK(describe(simulator_, index, described)));
        std::uint64_t key = described.key;
        std::uint64_t tagged_ticket = UINT64_MAX;
        const int first = index * model_.classes;
        for (int buffer = first; buffer < first + model_.classes; ++buffer) {
            key = joined(key, in_service(buffer, tagged_ticket));
            const Line<FullCustomer>& line = simulator_.line(buffer);
            for (int place = 0; only_those_ahead_ && place < line.size(); ++place) {
                tagged_ticket = line.at(place).tagged ? line.at(place).ticket : tagged_ticket;
            }
        }
        const bool fcfs = state.rules->discipline == Discipline::kFcfs;
        bool passed_tagged = false;
        for (int buffer = first; buffer < first + model_.classes && !passed_tagged; ++buffer) {
            const Line<FullCustomer>& line = simulator_.line(buffer);
            for (int place = simulator_.buffer(buffer).shared.members; place < line.size();
                 ++place) {
                const FullCustomer& customer = line.at(place);
                if (only_those_ahead_ && (fcfs ? customer.ticket > tagged_ticket : passed_tagged)) {
                    break;
                }
                passed_tagged = only_those_ahead_ && !fcfs && customer.tagged;
                key = joined(key, in_line(buffer, customer) +
                                      (fcfs ? earlier_waiting(buffer, customer) << 32U : 0));
            }
        }
        return key;
    }

    [[nodiscard]] std::uint64_t in_line(int buffer, const FullCustomer& customer) const {
        const std::uint64_t stage =
            customer.begun
                ? 2 * phase(customer.work * (simulator_.buffer(buffer).shares_clock ? 0 : 1)) + 1
                : 2 * phase(customer.deadline);
        return ((stage * model_.classes + buffer % model_.classes) << 1U) +
               (customer.tagged ? 1 : 0);
    }

    // Those of the station's other classes who wait, and came before that customer.
    [[nodiscard]] std::uint64_t earlier_waiting(int buffer, const FullCustomer& customer) const {
        const int first = buffer - buffer % model_.classes;
        std::uint64_t count = 0;
        for (int other = first; other < buffer; ++other) {
            const Line<FullCustomer>& line = simulator_.line(other);
            for (int place = simulator_.buffer(other).shared.members;
                 place < line.size() && line.at(place).ticket < customer.ticket; ++place) {
                ++count;
            }
        }
        return count;
    }

    // Under preemption the order of their arrival matters, and otherwise only their phases.
    std::uint64_t in_service(int buffer, std::uint64_t& tagged_ticket) const {
        const Buffer& state = simulator_.buffer(buffer);
        const bool ordered = model_.rules_of(state.service).discipline == Discipline::kPreemptive;
        const int end = state.first_slot + state.slots;
        std::uint64_t sum = state.shared.members;
        for (int slot = state.first_slot; slot < end; ++slot) {
            if (!(simulator_.until(slot) < kInfinity)) {
                continue;
            }
            const FullCustomer& customer = simulator_.served(slot);
            tagged_ticket = customer.tagged ? customer.ticket : tagged_ticket;
            std::uint64_t earlier = 0;
            for (int other = state.first_slot; ordered && other < end; ++other) {
                earlier += simulator_.until(other) < kInfinity &&
                                   simulator_.served(other).ticket < customer.ticket
                               ? 1
                               : 0;
            }
            for (int place = 0; ordered && place < state.shared.members; ++place) {
                earlier += simulator_.line(buffer).at(place).ticket < customer.ticket ? 1 : 0;
            }
            sum += joined(
                phase(simulator_.until(slot) * simulator_.speed_of(buffer) / customer.factor),
                2 * earlier + (customer.tagged ? 1 : 0));
        }
        return sum;
    }

    const Simulator<FullCustomer>& simulator_;
    const CompiledModel& model_;
    bool only_those_ahead_;
};

}  // namespace rq
