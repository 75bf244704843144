#include "splitting/importance.hpp"

#include <cmath>
#include <utility>

namespace rq {
namespace {

constexpr double kLagPerLength = 4;
// In logs, a piece with the least mixture weight is less than this far below the largest piece. So
// its tilt stays in the mixture.
constexpr double kNegligiblePiece = 6;

// A place among the knots.
struct Between {
    std::size_t below;
    double share;  // of the way to the next

    Between(const std::vector<double>& knots, double statistic) {
        std::size_t first = 0;
        for (std::size_t span = knots.size() - 1; span > 1; span -= span / 2) {
            first += knots[first + span / 2] <= statistic ? span / 2 : 0;
        }
        below = first;
        const double way = (statistic - knots[first]) / (knots[first + 1] - knots[first]);
        share = way > 0 ? std::min(way, 1.0) : 0;
    }

    [[nodiscard]] double of(const std::vector<double>& values) const {
        return values[below] + share * (values[below + 1] - values[below]);
    }
    [[nodiscard]] std::size_t nearest() const { return below + (share > 0.5 ? 1 : 0); }
};

// Each segment that follows the defensive proposal adds variance, and a rarer event takes more
// segments.
double defensive_share(double depth) { return std::min(0.05, 0.6 / depth); }

void check_piece(const Piece& piece, std::size_t features) {
    const std::size_t knots = piece.knots.size();
    require(knots >= 2 && piece.exponents.size() == knots && piece.log_values.size() == knots &&
                piece.segment_events.size() == knots && piece.steering.size() == knots,
            "a piece needs two knots or more, and its values at each");
    for (std::size_t knot = 0; knot < knots; ++knot) {
        require(std::isfinite(piece.knots[knot] + piece.exponents[knot] + piece.log_values[knot] +
                              piece.steering[knot]) &&
                    piece.segment_events[knot] >= 1 && piece.segment_events[knot] <= 65536 &&
                    (knot == 0 || piece.knots[knot] > piece.knots[knot - 1]),
                "a piece's knots must rise, and its values be in range");
    }
    for (const Term& term : piece.terms) {
        require(term.feature >= 0 && static_cast<std::size_t>(term.feature) < features &&
                    std::isfinite(term.coefficient),
                "a term needs a feature and a finite coefficient");
    }
}

}  // namespace

Importance::Importance(const CompiledModel& model, std::vector<Feature> features,
                       std::vector<Piece> pieces, double long_share, double depth)
    : features_(std::move(features)),
      pieces_(std::move(pieces)),
      proposals_(model),
      defence_{proposals_.add_defensive(long_share, depth), defensive_share(depth)} {
    require(!pieces_.empty(), "an importance function needs a piece");
    for (const Feature& feature : features_) {
        feature.check(model);
    }
    for (const Piece& piece : pieces_) {
        check_piece(piece, features_.size());
        std::vector<const Proposal*>& row = at_knots_.emplace_back();
        for (std::size_t knot = 0; knot < piece.knots.size(); ++knot) {
            const auto rise = [&](double gain) {
                return Between(piece.knots, piece.knots[knot] + gain).of(piece.steering) -
                       piece.steering[knot];
            };
            row.push_back(piece.effects.empty() ? proposals_.plain()
                                                : proposals_.add(piece.effects, rise));
        }
    }
}

Evaluation Importance::blank_evaluation() const {
    const std::vector<double> by_piece(pieces_.size());
    return {std::vector<double>(features_.size()), by_piece, by_piece, by_piece, by_piece};
}

std::size_t Importance::leader(const Evaluation& evaluation) const {
    const auto merit = [&](std::size_t piece) {
        return evaluation.exponents[piece] - pieces_[piece].penalty;
    };
    std::size_t best = 0;
    for (std::size_t piece = 1; piece < pieces_.size(); ++piece) {
        best = merit(piece) > merit(best) ? piece : best;
    }
    return best;
}

void Importance::evaluate_pieces(Evaluation& evaluation, Mixture& mixture) const {
    mixture.clear();
    double largest = -kInfinity;
    for (std::size_t index = 0; index < pieces_.size(); ++index) {
        const Piece& piece = pieces_[index];
        double statistic = 0;
        for (const Term& term : piece.terms) {
            statistic += term.coefficient * evaluation.features[term.feature];
        }
        const Between place(piece.knots, statistic);
        const double log_value = place.of(piece.log_values);
        evaluation.statistics[index] = statistic;
        evaluation.exponents[index] = place.of(piece.exponents);
        mixture.offer(log_value, at_knots_[index][place.nearest()]);
        evaluation.log_values[index] = log_value;
        evaluation.lengths[index] = piece.segment_events[place.nearest()];
        largest = std::max(largest, log_value);
    }
    // A piece that changes quickly also limits the segment's length, so that it cannot become the
    // largest unnoticed. The smaller it is, the less it limits it.
    double events = kInfinity;
    for (std::size_t index = 0; index < pieces_.size(); ++index) {
        const double lag = largest - evaluation.log_values[index];
        events = std::min(events, evaluation.lengths[index] * (1 + lag / kLagPerLength));
    }
    evaluation.segment_events = static_cast<int>(events);
    evaluation.log_importance = mixture.close(kNegligiblePiece);
}

}  // namespace rq
