// Changes of measure.
#pragma once

#include <memory>
#include <vector>

#include "model/network.hpp"

namespace rq {

// The tilted rate of each edge, per active server, as a function of the state x. `rates` holds
// rows of one entry per edge, and the state either picks a row or blends them all.
struct Rule {
    std::vector<double> rates;
    // A table: the row is that of min(x[q], ranges[q]), with the last queue counting fastest.
    std::vector<double> ranges;
    // A blend: row j has a share proportional to exp(offsets[j] + slopes[j] . x).
    std::vector<double> slopes;
    std::vector<double> offsets;

    void check(const Network& network) const;
};

struct Tilt {
    std::vector<double> thetas;         // of each node's law
    std::vector<double> probabilities;  // of each edge
    // For a Markov network. It takes the place of the two above.
    std::shared_ptr<const Rule> rule{};

    static Tilt none(const Network& network);
    static Tilt by_rule(const Network& network, Rule rule);
    // Throws std::invalid_argument unless this is a tilt of `network`.
    void check(const Network& network) const;
};

}  // namespace rq
