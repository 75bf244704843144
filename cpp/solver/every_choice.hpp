// A driver under which time stands still, and which takes every combination of choices in turn.
#pragma once

#include <vector>

#include "solver/explorer.hpp"

namespace rq {

class EveryChoice {
public:
    EveryChoice(const Simulator<FullCustomer>& simulator, const std::vector<PhaseLaw>& phases)
        : simulator_(simulator), model_(simulator.model()), phases_(phases) {}

    // Moves on to the next combination. Returns false after the last, and is then ready anew.
    bool next() {
        while (!path_.empty() && path_.back().taken + 1 == path_.back().options) {
            path_.pop_back();
        }
        if (!path_.empty()) {
            ++path_.back().taken;
        }
        made_ = 0;
        chance = 1;
        tagged_began = false;
        return !path_.empty();
    }

    int choose(int options) {
        if (options == 1) {
            return 0;
        }
        if (made_ == path_.size()) {
            path_.push_back({0, options});
        }
        return path_[made_++].taken;
    }

    double duration(Clock clock, double /*time*/) { return first_phase(clock.activity); }
    int outcome(Clock clock) {
        const std::vector<Branch>& branches = model_.activities[clock.activity].branches;
        const int taken = choose(static_cast<int>(branches.size()));
        chance *= branches[taken].probability;
        return taken;
    }
    static int step(int /*activity*/, int step) { return step; }
    int one_of(int count) {
        chance /= count;
        return choose(count);
    }

    // Customers count as one choice if they have the same order relative to the tagged customer and
    // to the other classes.
    int anyone(int buffer, int first, int count) {
        const Line<FullCustomer>& line = simulator_.line(buffer);
        const std::vector<std::uint64_t> marks = marks_at(buffer);
        std::vector<int> sizes(marks.size() + 1);
        std::vector<int> examples(marks.size() + 1);
        for (int place = 0; place < count; ++place) {
            const FullCustomer& own = line.at(first + place);
            const std::uint64_t ticket = own.tagged ? line.at(line.size() - 1).ticket : own.ticket;
            const auto group = std::lower_bound(marks.begin(), marks.end(), ticket) - marks.begin();
            ++sizes[group];
            examples[group] = place;
        }
        int rest =
            choose(static_cast<int>(sizes.size() - std::count(sizes.begin(), sizes.end(), 0)));
        std::size_t group = 0;
        while (sizes[group] == 0 || rest-- > 0) {
            ++group;
        }
        chance *= 1.0 * sizes[group] / count;
        return examples[group];
    }

    static void cuts_short(Clock /*clock*/, double /*speed*/) {}
    static void count(int /*counter*/, double /*amount*/) {}
    void begins(int /*service*/, const FullCustomer& customer, double /*stamp*/) {
        tagged_began = tagged_began || customer.tagged;
    }

    double chance = 1;
    bool tagged_began = false;
    std::uint64_t tagged_ticket = UINT64_MAX;

private:
    struct Choice {
        int taken;
        int options;
    };

    double first_phase(int activity) {
        const std::vector<double>& start = phases_[activity].start;
        const auto possible =
            std::count_if(start.begin(), start.end(), [](double each) { return each > 0; });
        int rest = choose(static_cast<int>(possible));
        std::size_t phase = 0;
        while (!(start[phase] > 0) || rest-- > 0) {
            ++phase;
        }
        chance *= start[phase];
        return static_cast<double>(phase + 1);
    }

    // The tickets that set a buffer's customers apart, in order.
    [[nodiscard]] std::vector<std::uint64_t> marks_at(int buffer) const {
        std::vector<std::uint64_t> marks{tagged_ticket};
        const int first = buffer - buffer % model_.classes;
        const bool fcfs =
            model_.rules_of(simulator_.service_of(buffer)).discipline == Discipline::kFcfs;
        for (int other = first; fcfs && other < first + model_.classes; ++other) {
            const Line<FullCustomer>& line = simulator_.line(other);
            for (int place = 0; other != buffer && place < line.size(); ++place) {
                marks.push_back(line.at(place).ticket);
            }
        }
        std::sort(marks.begin(), marks.end());
        return marks;
    }

    const Simulator<FullCustomer>& simulator_;
    const CompiledModel& model_;
    const std::vector<PhaseLaw>& phases_;
    std::vector<Choice> path_;
    std::size_t made_ = 0;
};

}  // namespace rq
