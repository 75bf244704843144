#include "particles/machine.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "kernels/plan.hpp"
#include "require.hpp"

namespace rq {
namespace {

bool is_law(const std::vector<double>& chances, std::size_t size) {
    return chances.size() == size && std::all_of(chances.begin(), chances.end(), is_probability) &&
           adds_up(std::accumulate(chances.begin(), chances.end(), 0.0));
}

// Summed from the far end, so that the thinnest strata keep their digits.
void cut_strata(Timer& timer) {
    const std::size_t size = timer.starts.size();
    timer.stratum_tops.resize(size);
    timer.stratum_spans.resize(size);
    double survival = 0;
    for (std::size_t i = size; i-- > 0;) {
        survival += timer.starts[i];
        timer.stratum_tops[i] = std::min(std::log(survival), 0.0);
        timer.stratum_spans[i] = timer.starts[i] / survival;
    }
}

}  // namespace

Machine::Machine(const std::vector<TimerSpec>& specs, int queues)
    : queue_count(queues), timer_count(static_cast<int>(specs.size())) {
    require(queues >= 1 && queues < timer_count, "a network needs a queue and a source");
    for (const TimerSpec& spec : specs) {
        add(spec);
    }
}

void Machine::add(const TimerSpec& spec) {
    const int index = static_cast<int>(timers.size());
    const auto slots = spec.moves.size();
    const bool stratified = spec.law && spec.starts.size() > 1;
    require(spec.law ? slots == 1 : slots >= spec.starts.size(), "a timer lacks a slot");
    require(is_law(spec.starts, spec.starts.size()) &&
                std::all_of(spec.starts.begin(), spec.starts.end(), is_positive),
            "the chances of a time's starts must be positive, and add up to 1");
    require(!stratified || spec.law->invertible(), "this law cannot be cut into strata");
    require(spec.servers >= 1 && spec.capacity >= 1 && spec.horizon > 0,
            "servers, capacity and horizon must be positive");
    require(index < queue_count || (is_law(spec.at_time_zero, slots) &&
                                    is_law(spec.at_arrival, slots) && is_positive(spec.rate)),
            "a source needs a rate, and the laws of its first phase");
    require(!spec.paced || (index >= queue_count && !spec.law && slots == 1 && paced < 0),
            "only one Poisson source can follow a path");

    const Menu starts{static_cast<int>(options.size()), static_cast<int>(spec.starts.size())};
    timers.push_back({spec, slot_count, static_cast<int>(slots), starts, {}, {}});
    for (const double chance : spec.starts) {
        options.push_back({kAnew, kNobody, chance});
    }
    for (const std::vector<Move>& moves : spec.moves) {
        require(!moves.empty(), "every slot needs a move");
        slot_menus.push_back({static_cast<int>(options.size()), static_cast<int>(moves.size())});
        for (const Move& move : moves) {
            check_move(spec, move);
            options.push_back(move);
        }
    }
    slot_count += static_cast<int>(slots);
    if (spec.law) {
        clocked.push_back(index);
    }
    if (stratified) {
        cut_strata(timers.back());
    }
    paced = spec.paced ? index : paced;
}

void Machine::check_move(const TimerSpec& spec, const Move& move) const {
    const bool source = static_cast<int>(timers.size()) > queue_count;
    const bool ends = move.phase == kAnew;
    require(is_positive(move.weight), "a move needs a positive weight");
    require(
        ends || (!spec.law && move.phase >= 0 && move.phase < static_cast<int>(spec.moves.size())),
        "a move leads to no phase");
    require(move.to >= kNobody && move.to < queue_count, "a move leads to no queue");
    require(source ? move.to != kOutside : ends == (move.to != kNobody),
            "a customer moves just when its service ends");
}

}  // namespace rq
