// A change of measure for the simulator: other laws for some of its activities.
//
// It is the one-step h-transform of an importance function that depends on one linear statistic of
// the state. Each time and each outcome is favoured by the factor by which it would raise h.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <utility>
#include <vector>

#include "simulator/strata.hpp"

namespace rq {

// What one activity does to the statistic.
struct Effect {
    int activity;
    std::vector<double> gains;  // by the customer who moves, for each branch
    // A time T that is not memoryless adds `slope` min(T, `horizon`) - `offset` when it starts.
    double slope;
    double horizon;
    double offset;
    // Whether to draw it from the law's exponential family, and not by strata.
    bool exponential_tilt;
    int ranks;  // it holds at so many of a queue's stations, from the first in rank
};

// The law of one activity under a proposal.
struct Change {
    [[nodiscard, gnu::always_inline]] double log_ratio(double time) const {
        return strata ? log_ratios[strata->stratum_of(time)] : theta * time - cumulant;
    }

    void log_ratios_of(const double* times, double* out, int count) const;

    [[gnu::always_inline]] double draw_by_strata(RandomSource& rng) const {
        if (rng.uniform() >= plain_share) {
            const int stratum = rng.pick(extra_cumulative);
            return strata->draw(stratum, stratum + 1, rng);
        }
        double time = rng.duration(activity);
        while (!acceptances.empty() && rng.uniform() >= acceptances[strata->stratum_of(time)]) {
            time = rng.duration(activity);
        }
        return time;
    }

    // The same for many draws, with no branch that depends on one.
    void fill_by_strata(RandomSource& rng, double* out, int count) const;

    int activity = 0;
    int ranks = 0;
    std::vector<double> cumulative;  // of the branches
    std::vector<double> outcome_log_ratios;

    double theta = 0;
    double cumulant = 0;
    double stretch = 1;  // of a plain draw, which is all the tilt of a gamma law
    LawPtr tilted;       // of other families
    int serial = 0;      // among the changes that have a `tilted`

    // By strata: with the chance `plain_share` the first plain draw that its stratum accepts, or
    // else a draw from one of the strata. With no `acceptances` every plain draw is accepted.
    std::shared_ptr<const GeometricStrata> strata;
    double plain_share = 1;
    std::vector<double> acceptances;
    std::vector<double> extra_cumulative;
    std::vector<double> log_ratios;
};

class Proposal {
public:
    // Null where the activity keeps its law.
    [[nodiscard, gnu::always_inline]] const Change* of(Clock clock) const {
        const Change* change = by_activity_[clock.activity];
        return clock.rank > 0 && change != nullptr && clock.rank >= change->ranks ? nullptr
                                                                                  : change;
    }

private:
    friend class Proposals;
    std::vector<const Change*> by_activity_;
    std::vector<Change> changes_;
};

// Makes proposals, and owns them and what they share.
class Proposals {
public:
    // By how much log h rises when the statistic rises by that much.
    using Rise = std::function<double(double)>;

    explicit Proposals(const CompiledModel& model);

    // Throws std::invalid_argument if the effects do not fit the model.
    const Proposal* add(const std::vector<Effect>& effects, const Rise& rise);
    const Proposal* add(const std::vector<Effect>& effects) {
        return add(effects, [](double gain) { return gain; });
    }

    // The model's own laws, except that a `share` of the services are long ones: their log survival
    // is uniform down to `-depth`. A service is drawn whole, so no splitting can lengthen it, and a
    // long one that no proposal favours would come seldom and with an enormous weight. The same
    // goes for a long time down, and for a short deadline or time up.
    const Proposal* add_defensive(double share, double depth);

    [[nodiscard]] const CompiledModel& model() const { return model_; }
    [[nodiscard]] const Proposal* plain() const { return proposals_.front().get(); }
    [[nodiscard]] int tilted_laws() const { return tilted_laws_; }

    Change change(const Effect& effect, const Rise& rise);

private:
    void tilt(Change& change, const Activity& activity, double cumulant);
    void stratify(Change& change, const Effect& effect, const Rise& rise);
    const Strata& cut(Change& change, int activity, double horizon);

    const CompiledModel& model_;
    std::vector<std::unique_ptr<Proposal>> proposals_;
    std::map<std::pair<int, double>, std::shared_ptr<const GeometricStrata>> strata_;
    int tilted_laws_ = 0;
};

}  // namespace rq
