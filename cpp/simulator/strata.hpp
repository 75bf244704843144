// A law cut into strata of time, so that any law can be drawn with other chances for each stratum.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

#include "simulator/random_source.hpp"

namespace rq {

class Strata {
public:
    // Stratum k starts at edges[k]. The first edge is 0, and the last stratum has no end.
    Strata(const CompiledModel& model, int activity, std::vector<double> edges);

    [[nodiscard]] int size() const { return static_cast<int>(edges_.size()); }
    [[nodiscard]] double edge(int stratum) const { return edges_[stratum]; }
    [[nodiscard]] const std::vector<double>& probabilities() const { return probabilities_; }
    [[nodiscard]] double longest() const { return law_->longest(); }
    // P(X >= edge).
    [[nodiscard]] double survival(int stratum) const { return survivals_[stratum]; }

    // A time from the law, given that it lies in the strata from `first` up to before `end`.
    double draw(int first, int end, RandomSource& rng) const;

private:
    [[nodiscard]] double invert(double log_survival, int first, int end) const;

    int activity_;
    LawPtr law_;
    std::vector<double> edges_;
    std::vector<double> survivals_;  // with a last 0
    std::vector<double> probabilities_;
};

// Strata that widen in proportion to the time, up to a horizon. A time's stratum is then read from
// the leading bits of its floating-point form.
class GeometricStrata : public Strata {
public:
    GeometricStrata(const CompiledModel& model, int activity, double horizon);

    [[nodiscard]] int stratum_of(double time) const {
        return static_cast<int>(std::clamp<std::int64_t>(rank(time) - lowest_ + 1, 0, size() - 1));
    }

private:
    static constexpr unsigned kDroppedBits = 48;  // leaves 16 strata to each doubling

    static std::int64_t rank(double time) {
        std::uint64_t bits = 0;
        std::memcpy(&bits, &time, sizeof bits);
        return static_cast<std::int64_t>(bits >> kDroppedBits);
    }
    static std::vector<double> edges_of(double mean, double horizon);

    std::int64_t lowest_;
};

}  // namespace rq
