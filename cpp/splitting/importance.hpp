// The importance function h: the expected score from a state, up to a constant factor.
//
// It is a sum of *pieces*. Each follows one way to the rare event, by a linear statistic of the
// state. The statistic's *exponent* is minus the log of the share of time that it is as high, and a
// piece is about exp of its exponent. So a run is split whenever it gets somewhere rarer. Both
// functions are given at knots, and are straight between them and flat beyond.
#pragma once

#include <algorithm>
#include <vector>

#include "simulator/features.hpp"
#include "splitting/segment.hpp"

namespace rq {

struct Term {
    int feature;
    double coefficient;
};

struct Piece {
    std::vector<Term> terms;
    std::vector<Effect> effects;  // of the activities that are tilted
    std::vector<double> knots;    // rising values of the statistic
    std::vector<double> exponents;
    std::vector<double> log_values;
    std::vector<int> segment_events;  // how long a segment is near each knot
    std::vector<double> steering;     // the log h of which its proposal is the transform
    double penalty;                   // taken off its exponent, in judging which piece leads
};

// Where a state stands.
struct Evaluation {
    std::vector<double> features;
    std::vector<double> statistics;  // of each piece
    std::vector<double> exponents;
    std::vector<double> log_values;
    std::vector<double> lengths;  // of the segment that each would have on its own
    double log_importance = 0;
    int segment_events = 1;
};

class Importance {
public:
    // `long_share` and `depth` are the arguments of `Proposals::add_defensive`. Throws
    // std::invalid_argument if the parts do not fit. The model must outlive this object.
    Importance(const CompiledModel& model, std::vector<Feature> features, std::vector<Piece> pieces,
               double long_share, double depth);

    [[nodiscard]] const Proposals& proposals() const { return proposals_; }
    [[nodiscard]] const Defence& defence() const { return defence_; }
    [[nodiscard]] std::size_t piece_count() const { return pieces_.size(); }
    [[nodiscard]] Evaluation blank_evaluation() const;
    [[nodiscard]] std::size_t leader(const Evaluation& evaluation) const;

    // Evaluates the importance of a state, and sets the mixture of proposals for it.
    template <class Who>
    void evaluate(const Simulator<Who>& simulator, Evaluation& evaluation, Mixture& mixture) const {
        for (std::size_t feature = 0; feature < features_.size(); ++feature) {
            evaluation.features[feature] = features_[feature].of(simulator);
        }
        evaluate_pieces(evaluation, mixture);
    }

private:
    void evaluate_pieces(Evaluation& evaluation, Mixture& mixture) const;

    std::vector<Feature> features_;
    std::vector<Piece> pieces_;
    Proposals proposals_;
    Defence defence_;
    std::vector<std::vector<const Proposal*>> at_knots_;
};

}  // namespace rq
