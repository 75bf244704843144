// The networks and tilts that the benchmark times.
#pragma once

#include <string>
#include <vector>

#include "kernels/plan.hpp"
#include "laws/log_sum.hpp"
#include "model/tilt.hpp"

namespace bench {

struct Workload {
    std::string name;
    rq::Network network;
    rq::Tilt tilt;
    int level;
};

inline rq::LawPtr exponential(double rate) { return rq::make_gamma(1, 1 / rate); }

inline rq::Queue queue(rq::LawPtr service, std::vector<rq::Route> routes) {
    return {std::move(service), 1, rq::kInfinity, std::move(routes)};
}

// De Boer, Kroese and Rubinstein, section 5.2, under the tilt of their table 2.
inline Workload feedback() {
    return {"feedback, level 50",
            {{queue(rq::make_uniform(0, 10.0 / 3), {{1, 1}}),
              queue(rq::make_uniform(0, 5), {{0, 0.5}, {rq::kOutside, 0.5}})},
             {{rq::make_gamma(2, 10), 0}}},
            {{0.001, 0.155, -0.16}, {1, 0.76, 0.24, 1}},
            50};
}

inline Workload single_queue() {
    return {"M/M/1, level 50",
            {{queue(exponential(0.7), {{rq::kOutside, 1}})}, {{exponential(0.3), 0}}},
            {{0.4, -0.4}, {1, 1}},
            50};
}

// Their section 5.3, under its large-deviations tilt.
inline Workload five_nodes() {
    const double third = 1.0 / 3;
    return {"five nodes, level 80",
            {{queue(exponential(40), {{1, 0.5}, {2, 0.5}}),
              queue(exponential(20), {{0, 0.5}, {4, 0.5}}), queue(exponential(25), {{3, 1}}),
              queue(exponential(50), {{4, 1}}),
              queue(exponential(60), {{2, 0.5}, {rq::kOutside, 0.5}})},
             {{exponential(3), 0}}},
            {{0, 0, 10, 0, 0, -10},
             {11.0 / 26, 15.0 / 26, 13.0 / 22, 9.0 / 22, 1, 1, 2.5 * third, 0.5 * third, 1}},
            80};
}

// A line whose first queue is the bottleneck, with its service and the arrivals exchanged.
inline Workload tandem(int queues, double phases) {
    std::vector<rq::Queue> line;
    for (int q = 0; q < queues; ++q) {
        const double mean = q == 0 ? 0.5 : 0.1;
        line.push_back(
            queue(rq::make_gamma(phases, mean), {{q + 1 < queues ? q + 1 : rq::kOutside, 1}}));
    }
    rq::Network network(std::move(line), {{rq::make_gamma(phases, 1), 0}});
    rq::Tilt tilt = rq::Tilt::none(network);
    tilt.thetas.front() = phases;
    tilt.thetas.back() = -phases;
    const std::string law = phases == 1 ? " exponential" : " Erlang";
    return {std::to_string(queues) + law + " queues in line", std::move(network), std::move(tilt),
            50 + queues};
}

}  // namespace bench
