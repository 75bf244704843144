// Changes of measure.
#pragma once

#include <memory>
#include <vector>

#include "model/network.hpp"

namespace rq {

// The tilted rate of each edge, per active server, as a function of the state x. `rates` holds
// rows of one entry per edge, and the state either picks a row or blends them all.
struct StateRates {
    std::vector<double> rates;
    // A table: the row is that of min(x[q], ranges[q]), with the last queue counting fastest.
    std::vector<double> ranges;
    // A blend: row j has a share proportional to exp(offsets[j] + slopes[j] . x).
    std::vector<double> slopes;
    std::vector<double> offsets;

    void check(const Network& network) const;
};

// A run has a hidden *mode*. In mode 0 every time follows its own law, and in mode q + 1 the thetas
// hold for the sources and for queue q. The mode starts at 0, and may rise then and after every
// `stride` events: each mode is left for the next with its chance, until one is not.
struct Switching {
    // Rows with a chance for each mode but the last. Row 0 is for the start, and row n for a
    // content that lies n below the level. The last row serves for any lower content.
    std::vector<double> chances;
    int stride;

    void check(const Network& network) const;
};

struct Tilt {
    std::vector<double> thetas;         // of each node's law
    std::vector<double> probabilities;  // of each edge
    // For a Markov network. It takes the place of the two above.
    std::shared_ptr<const StateRates> rule{};
    std::shared_ptr<const Switching> switching{};

    static Tilt none(const Network& network);
    static Tilt by_rule(const Network& network, StateRates rule);
    // Throws std::invalid_argument unless this is a tilt of `network`.
    void check(const Network& network) const;
};

}  // namespace rq
