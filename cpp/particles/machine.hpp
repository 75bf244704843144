// A network as a set of timers, for the samplers that copy a run's whole state.
//
// A timer is a queue's servers or an outside source. It is *phased* if its times are made of
// exponential phases, and *clocked* if they are drawn whole. A *slot* is a phase of a phased timer,
// or a clocked timer. An *option* is one outcome of a random choice: the phase or the stratum in
// which a time starts, or the move that a slot makes.
#pragma once

#include <cstdint>
#include <vector>

#include "laws/law.hpp"

namespace rq {

constexpr int kAnew = -1;    // as a move's phase: the time ends
constexpr int kNobody = -2;  // as a move's destination: no customer moves

struct Move {
    int phase;
    int to;         // a queue, kOutside or kNobody
    double weight;  // a rate in a phased timer, a probability in a clocked one
};

struct TimerSpec {
    LawPtr law;                            // null if phased
    std::vector<std::vector<Move>> moves;  // of each slot
    std::vector<double> starts;            // the chance of each first phase, or of each stratum
    // A source's chance of each phase at time 0, and just after one of its arrivals.
    std::vector<double> at_time_zero;
    std::vector<double> at_arrival;
    double servers;
    double capacity;
    double horizon;  // what is left of a clocked time counts as a feature up to this
    double rate;     // of a source's arrivals
    bool paced;      // a source whose rate follows a given path
};

// A stretch of the options.
struct Menu {
    int first;
    int size;
};

struct Timer : TimerSpec {
    int first_slot;
    int slot_count;
    Menu start_menu;
    // For a law with no tilt: the log survival at which each stratum starts, and the share of that
    // survival that it holds.
    std::vector<double> stratum_tops;
    std::vector<double> stratum_spans;
};

class Machine {
public:
    // The queues come first. Throws std::invalid_argument if the timers make no network.
    Machine(const std::vector<TimerSpec>& specs, int queues);

    // A state's features: each queue's content, each slot's busy servers, the time left on each
    // timer's clocks, the customers ahead of a tagged one, and its age. Padded to an even number.
    [[nodiscard]] int feature_count() const { return (age_feature() + 2) / 2 * 2; }
    [[nodiscard]] int residual_feature(int timer) const { return queue_count + slot_count + timer; }
    [[nodiscard]] int ahead_feature() const { return residual_feature(timer_count); }
    [[nodiscard]] int age_feature() const { return ahead_feature() + 1; }

    int queue_count;
    int timer_count;
    int slot_count = 0;
    std::vector<Timer> timers;
    std::vector<Menu> slot_menus;
    std::vector<Move> options;  // a start has only its weight
    std::vector<int> clocked;   // the timers that are
    int paced = -1;             // the timer that is

private:
    void add(const TimerSpec& spec);
    void check_move(const TimerSpec& spec, const Move& move) const;
};

}  // namespace rq
