#include "model/tilt.hpp"

#include <algorithm>
#include <climits>
#include <cmath>
#include <utility>

#include "require.hpp"

namespace rq {

void StateRates::check(const Network& network) const {
    const std::size_t queues = network.queue_count();
    auto rows = static_cast<double>(offsets.size());
    if (offsets.empty()) {
        require(ranges.size() == queues, "a table needs one range per queue");
        rows = 1;
        for (const double range : ranges) {
            require(range >= 0 && range == std::floor(range), "a range must be a whole number");
            rows *= range + 1;
        }
    } else {
        const auto is_moderate = [](double value) { return std::abs(value) < 1e100; };
        require(slopes.size() == offsets.size() * queues &&
                    std::all_of(slopes.begin(), slopes.end(), is_moderate) &&
                    std::all_of(offsets.begin(), offsets.end(), is_moderate),
                "each piece of a blend needs a finite offset, and a finite slope per queue");
    }
    require(rows <= 1e7 && rows * network.edge_count() == static_cast<double>(rates.size()),
            "a rule needs a rate per row and edge, and at most 1e7 rows");
    require(std::all_of(rates.begin(), rates.end(),
                        [](double rate) { return rate > 1e-80 && rate < 1e80; }),
            "a tilt must keep every rate between 1e-80 and 1e80");
}

void Switching::check(const Network& network) const {
    const std::size_t queues = network.queue_count();
    require(stride >= 1 && chances.size() % queues == 0 && chances.size() >= 2 * queues &&
                chances.size() <= INT_MAX,
            "a switching tilt needs a stride, and two or more rows with a chance for each queue");
    require(std::all_of(chances.begin(), chances.end(),
                        [](double chance) { return chance > 0 && chance < 1; }),
            "every chance of switching must lie between 0 and 1");
}

Tilt Tilt::none(const Network& network) {
    Tilt tilt{std::vector<double>(network.node_count()), {}};
    for (int node = 0; node < network.node_count(); ++node) {
        for (const Route& route : network.routes(node)) {
            tilt.probabilities.push_back(route.probability);
        }
    }
    return tilt;
}

Tilt Tilt::by_rule(const Network& network, StateRates rule) {
    Tilt tilt = none(network);
    tilt.rule = std::make_shared<StateRates>(std::move(rule));
    return tilt;
}

void Tilt::check(const Network& network) const {
    if (rule) {
        rule->check(network);
    }
    if (switching) {
        switching->check(network);
    }
    require(static_cast<int>(thetas.size()) == network.node_count() &&
                static_cast<int>(probabilities.size()) == network.edge_count(),
            "a tilt needs one theta per node and one probability per edge");
    auto probability = probabilities.begin();
    for (int node = 0; node < network.node_count(); ++node) {
        const Law& law = *network.law(node);
        const double theta = thetas[node];
        require(std::isfinite(theta) && theta < law.theta_limit(),
                "a theta lies outside its law's family");
        const double stretch = theta == 0 ? 1 : law.mean(theta) / law.mean(0);
        require(std::isfinite(law.cumulant(theta)) && stretch > 1e-60 && stretch < 1e60,
                "a theta is too extreme to simulate");
        double total = 0;
        for (std::size_t e = 0; e < network.routes(node).size(); ++e, ++probability) {
            require(is_positive(*probability), "a tilt must keep every route possible");
            total += *probability;
        }
        require(adds_up(total), "the tilted routes of a queue must add up to 1");
    }
}

}  // namespace rq
