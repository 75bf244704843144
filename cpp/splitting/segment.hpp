// The driver for a segment of a path that is drawn from a mixture of proposals.
//
// One proposal is picked for the whole segment, and the likelihood ratio is that of the mixture. A
// memoryless time enters the ratio only as far as it has passed, and is drawn anew by the next
// segment. Any other time enters whole when it starts, and what is left of it is part of the state.
#pragma once

#include <array>
#include <cmath>
#include <memory>
#include <vector>

#include "simulator/simulator.hpp"
#include "splitting/proposal.hpp"

namespace rq {

// A share of each segment for a proposal that is safe in any state. It bounds the likelihood ratio.
struct Defence {
    const Proposal* defensive;
    double share;
};

// The largest terms of an importance function, each with its proposal. The first is the largest.
class Mixture {
public:
    static constexpr int kMostTerms = 4;

    // A term this far below the largest is not worth the time of its likelihood ratio.
    static constexpr double kNegligible = 3.5;

    void clear() { size = 0; }

    // Whether a term is negligible beside the largest that has been offered.
    [[nodiscard]] bool negligible(double log_term) const {
        return size > 0 && log_term < shares[0] - kNegligible;
    }

    void offer(double log_term, const Proposal* proposal) {
        if (size == kMostTerms && !(log_term > shares[size - 1])) {
            return;
        }
        int place = size < kMostTerms ? size++ : size - 1;
        for (; place > 0 && log_term > shares[place - 1]; --place) {
            shares[place] = shares[place - 1];
            proposals[place] = proposals[place - 1];
        }
        shares[place] = log_term;
        proposals[place] = proposal;
    }

    // Turns the terms into shares, and returns the log of their sum.
    double close(double negligible = kNegligible) {
        const double largest = shares[0];
        shares[0] = 1;
        double sum = 1;
        int kept = 1;
        for (; kept < size && shares[kept] > largest - negligible; ++kept) {
            sum += shares[kept] = std::exp(shares[kept] - largest);
        }
        size = kept;
        for (int term = 0; term < size; ++term) {
            shares[term] /= sum;
        }
        return size == 1 ? largest : largest + std::log(sum);
    }

    void defend(const Defence& defence) {
        for (int term = 0; term < size; ++term) {
            shares[term] *= 1 - defence.share;
        }
        shares[size] = defence.share;
        proposals[size++] = defence.defensive;
    }

    int size = 0;
    std::array<double, kMostTerms + 1> shares{};
    std::array<const Proposal*, kMostTerms + 1> proposals{};
};

// Choosing a mixture and weighing a segment cost about as much as this many events.
constexpr int kEventsPerSegment = 6;

class SegmentDriver : public PlainDriver {
public:
    SegmentDriver(const Proposals& proposals, RandomSource& rng)
        : PlainDriver(rng),
          activities_(rng.model().activities.data()),
          running_(rng.model().fixed_slots),
          tilted_draws_(proposals.tilted_laws()) {}

    template <class Who>
    void open(Simulator<Who>& simulator) {
        choose();
        simulator.redraw(*this);
    }

    // Picks the proposal to follow.
    void choose() {
        int term = 0;
        if (mixture.size > 1) {
            double chance = rng().uniform();
            while (term + 1 < mixture.size && (chance -= mixture.shares[term]) >= 0) {
                ++term;
            }
        }
        followed_ = mixture.proposals[term];
        log_ratios_ = before_draws_ = {};
    }

    // Whether h has moved so far that the mixture should be chosen anew.
    [[nodiscard]] bool stale() const {
        constexpr double kStale = 2.5;
        return std::abs(log_ratios_[0]) > kStale;
    }

    // The log of the likelihood ratio of the segment so far: the model's over the mixture's.
    template <class Who>
    [[nodiscard]] double log_likelihood_ratio(const Simulator<Who>& simulator) const {
        return log_ratio_of(log_ratios_, simulator);
    }

    // The same, without the times that the latest event drew. What that event scored does not
    // depend on them, and their ratios could only add variance.
    template <class Who>
    [[nodiscard]] double log_ratio_before_draws(const Simulator<Who>& simulator) const {
        return log_ratio_of(before_draws_, simulator);
    }

    [[gnu::always_inline]] double duration(Clock clock, double /*time*/) {
        const int activity = clock.activity;
        const Change* own = followed_->of(clock);
        if (activities_[activity].memoryless) {
            return running_[clock.slot] = rng().duration(activity) * (own ? own->stretch : 1);
        }
        const double time = own ? draw(activity, *own) : rng().duration(activity);
        for (int term = 0; term < mixture.size; ++term) {
            if (const Change* change = mixture.proposals[term]->of(clock)) {
                log_ratios_[term] += change->log_ratio(time);
            }
        }
        return time;
    }

    [[gnu::always_inline]] int outcome(Clock clock) {
        const int activity = clock.activity;
        const Change* own = followed_->of(clock);
        const int branch = own ? rng().pick(own->cumulative) : rng().outcome(activity);
        const bool memoryless = activities_[activity].memoryless;
        for (int term = 0; term < mixture.size; ++term) {
            if (const Change* change = mixture.proposals[term]->of(clock)) {
                log_ratios_[term] +=
                    change->outcome_log_ratios[branch] +
                    (memoryless ? change->theta * running_[clock.slot] - change->cumulant : 0);
            }
            before_draws_[term] = log_ratios_[term];
        }
        return branch;
    }

    Mixture mixture;

private:
    using Logs = std::array<double, Mixture::kMostTerms + 1>;

    template <class Who>
    [[nodiscard]] double log_ratio_of(Logs logs, const Simulator<Who>& simulator) const {
        simulator.memoryless_clocks([&](Clock clock, double left) {
            for (int term = 0; term < mixture.size; ++term) {
                if (const Change* change = mixture.proposals[term]->of(clock)) {
                    logs[term] += change->theta * (running_[clock.slot] - left);
                }
            }
        });
        if (mixture.size == 1) {
            return -logs[0];
        }
        const double largest = *std::max_element(logs.begin(), logs.begin() + mixture.size);
        double sum = 0;
        for (int term = 0; term < mixture.size; ++term) {
            sum += mixture.shares[term] * std::exp(logs[term] - largest);
        }
        return -largest - std::log(sum);
    }

    double draw(int activity, const Change& change) {
        if (change.tilted) {
            std::unique_ptr<Draws>& draws = tilted_draws_[change.serial];
            if (!draws) {
                draws = std::make_unique<Draws>(rng().draws_of(change.tilted));
            }
            return draws->next();
        }
        return change.strata ? change.draw_by_strata(rng())
                             : rng().duration(activity) * change.stretch;
    }

    const Activity* activities_;
    const Proposal* followed_ = nullptr;
    Logs log_ratios_{};
    Logs before_draws_{};
    std::vector<double> running_;  // by slot, the whole work of each memoryless time under way
    std::vector<std::unique_ptr<Draws>> tilted_draws_;
};

}  // namespace rq
