// RESTART, with a factor of two at each threshold of the progress toward the event.
//
// The trials score, and they also offer their states as the place of the next forced shock. One of
// those is kept. So that shock may come on top of a backlog that is rare itself.
#pragma once

#include <bitset>
#include <cmath>
#include <deque>
#include <optional>

#include "shocks/progress.hpp"
#include "shocks/shocked_run.hpp"

namespace rq {

constexpr int kMostThresholds = 255;

// It ends when it falls below the threshold at which it was `born`. The main trial has 0.
struct Trial {
    double hazard_left = kInfinity;
    double next_offer = kInfinity;  // a time
    std::bitset<kMostThresholds + 1> splits{};
    int born = 0;
    int level = 0;
};

// What applies to the trials of one stretch between forced shocks.
struct Stage {
    const int* thresholds = nullptr;  // that lie at or below each bin, if it is split
    double* events = nullptr;         // by bin, as weighed by the splitting, if they are counted
    int depth = 0;                    // the splits that its start has already had
    double end = kInfinity;           // of all its trials
    // From this time on, an offer is made after each `spacing` of time, or of the counted draws.
    double offers_from = kInfinity;
    double spacing = 1;
};

template <class Who>
class Trials {
public:
    using Run = ShockedRun<Who>;

    // An offered state. It is kept with a chance in proportion to its `priority`.
    struct Offer {
        typename Run::Snapshot state;
        int depth;
        double priority;
    };

    Trials(Run& run, const Measure& measure, const std::vector<double>& rooms, int stride,
           RandomSource& rng, EventBudget& budget)
        : run_(run),
          measure_(measure),
          rooms_(rooms),
          stride_(stride),
          rng_(rng),
          budget_(budget) {}

    void begin(const Stage& stage) {
        stage_ = stage;
        offered_ = base = 0;
        highest = 0;
    }

    [[nodiscard]] bool is_alive(const Trial& trial) {
        return trial.hazard_left > 0 && trial.level >= trial.born && run_.going() &&
               run_.time() < stage_.end;
    }

    // One stride of a trial, which stops at the time `end`, and all of the retrials that then
    // start. Returns their score.
    double advance(Trial& trial, double end = kInfinity) {
        const std::uint64_t before = budget_.events();
        const double began = run_.time();
        const double held = run_.held_hazard();
        const double longest = std::min({end, stage_.end, trial.next_offer}) - began;
        run_.stretch(stride_, std::min(longest, held > 0 ? trial.hazard_left / held : kInfinity));
        const double used = held * (run_.time() - began) + std::exchange(run_.path().hazard, 0);
        trial.hazard_left -= used;
        held_back += trial.born == 0 ? used : 0;
        return look(trial, static_cast<double>(budget_.events() - before));
    }

    // Takes what a trial has scored in so many events, and splits it.
    double look(Trial& trial, double events) {
        const Totals totals = run_.totals();
        const double weight = std::ldexp(1, -static_cast<int>(trial.splits.count()));
        run_.clear_totals();
        base += trial.born == 0 ? totals.base : 0;
        if (run_.time() >= trial.next_offer) {
            trial.next_offer += stage_.spacing;
            offer(trial);
        } else if (run_.path().draws_left <= 0) {
            run_.path().draws_left += stage_.spacing;
            offer(trial);
        }
        if (stage_.thresholds == nullptr && stage_.events == nullptr) {
            return weight * totals.score;
        }
        const std::size_t reached = bin();
        if (stage_.events != nullptr) {
            stage_.events[reached] += std::ldexp(weight * events, -stage_.depth);
            highest = std::max(highest, reached);
        }
        const int level = stage_.thresholds != nullptr
                              ? std::max(stage_.thresholds[reached] - stage_.depth, 0)
                              : 0;
        for (; trial.level > level; --trial.level) {
            trial.splits.reset(trial.level);
        }
        return weight * totals.score + climb(trial, level);
    }

    void offer(const Trial& trial) {
        if (run_.time() < stage_.offers_from || run_.trajectory.ended || !(trial.hazard_left > 0)) {
            return;
        }
        // The deeper states are as many as the usual ones at each threshold, and matter less often.
        const auto splits = static_cast<int>(trial.splits.count());
        const double priority = 1.0 / (1 + splits);
        if (rng_.uniform() * (offered_ += priority) < priority) {
            kept_ = Offer{run_.snapshot(), stage_.depth + splits, priority};
        }
    }

    // The offer that was kept, if the stage had any.
    [[nodiscard]] const Offer* kept() const { return offered_ > 0 && kept_ ? &*kept_ : nullptr; }
    // The time or the draws for which that offer stands.
    [[nodiscard]] double exposure(const Offer& offer) const {
        return std::ldexp(stage_.spacing * offered_ / offer.priority, stage_.depth - offer.depth);
    }

    [[nodiscard]] double spacing() const { return stage_.spacing; }

    [[nodiscard]] std::size_t bin() const {
        const double progress = progress_of(run_.trajectory, measure_, rooms_);
        return static_cast<std::size_t>(std::min(progress, 1.0) * kProgressBins);
    }

    double base = 0;       // of the stage's main trial
    double held_back = 0;  // the hazard that main trials have used; the caller clears it
    std::size_t highest = 0;
    double splitting_until = kInfinity;  // in the budget's events

private:
    // Takes a trial up to that level, and returns the score of the retrials that start on the way.
    double climb(Trial& trial, int level) {
        double score = 0;
        while (trial.level < level && is_alive(trial)) {
            ++trial.level;
            if (static_cast<double>(budget_.events()) < splitting_until) {
                trial.splits.set(trial.level);
                score += retry(trial, level);
            }
        }
        return score;
    }

    // Follows a copy of the trial from the threshold that it has just passed, on to that `level`.
    double retry(const Trial& parent, int level) {
        if (saved_.size() == nesting_) {
            saved_.push_back(run_.trajectory);
        } else {
            saved_[nesting_] = run_.trajectory;
        }
        const auto path = run_.path();
        std::vector<int> met = std::exchange(run_.driver().met, {});
        ++nesting_;
        budget_.spend(stride_ + run_.simulator().population() / 8);
        Trial trial = parent;
        trial.born = trial.level;
        trial.hazard_left = parent.hazard_left < kInfinity ? rng_.exponential() : kInfinity;
        double score = climb(trial, level);
        while (is_alive(trial)) {
            score += advance(trial);
        }
        std::swap(run_.trajectory, saved_[--nesting_]);
        run_.path() = path;
        run_.driver().met = std::move(met);
        return score;
    }

    Run& run_;
    const Measure& measure_;
    const std::vector<double>& rooms_;
    int stride_;
    RandomSource& rng_;
    EventBudget& budget_;
    Stage stage_;
    std::deque<Trajectory<Who>> saved_;
    std::size_t nesting_ = 0;
    std::optional<Offer> kept_;
    double offered_ = 0;  // the sum of the priorities
};

}  // namespace rq
