// The Markov chain of a model whose laws are of phase type, found by running the simulator's rules.
//
// Time stands still. A clock that is not memoryless holds the number of its phase as its work. To
// find the moves from a state, each clock in turn is made to ring in a copy of it, once for every
// combination of the random choices that follow.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "simulator/measure.hpp"

namespace rq {

// A time starts in phase i with `start[i]`, and after it goes on to i + 1 with `onward[i]`.
struct PhaseLaw {
    std::vector<double> start;
    std::vector<double> rates;
    std::vector<double> onward;
};

struct Extents {
    std::vector<PhaseLaw> phases;  // by activity; empty for a choice or a step
    // The most customers of a buffer, and of a station. A move beyond either is cut off.
    std::vector<int> by_service;
    std::vector<int> by_queue;
    double most_moves;
    double most_bytes;
    // Whether a tagged customer's delay cannot depend on those of its station who wait behind it.
    bool only_those_ahead;
};

// As the column of a move: it reaches the level, is cut off, ends the cycle or the delay, or is no
// move at all, and stands for what is scored as time passes.
enum Exit : std::int8_t { kReached = -1, kCutOff = -2, kEnded = -3, kStays = -4 };

// The rate of a move that has a timetable is to be multiplied by its speed. The scores and bases
// are rates too.
struct Moves {
    std::vector<std::int32_t> rows;
    std::vector<std::int32_t> columns;
    std::vector<std::int32_t> timetables;
    std::vector<double> rates;
    std::vector<double> scores;
    std::vector<double> bases;
};

struct Exploration {
    std::vector<std::int32_t> contents;  // a row for each state, of each service's customers
    Moves start;                         // with chances for rates
    Moves moves;
    // For a delay: the moves that bring a tagged customer, and those that follow until it is done.
    Moves entries;
    Moves tagged_moves;
    int tagged_states = 0;
};

// Nothing if it would pass the most moves or bytes, or is told to stop. Throws
// std::invalid_argument if the extents do not fit the model.
std::optional<Exploration> explore(const CompiledModel& model, const Measure& measure,
                                   const Extents& extents, const std::function<bool()>& stopped);

}  // namespace rq
