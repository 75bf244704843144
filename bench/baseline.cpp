#include "baseline.hpp"

#include <chrono>
#include <cmath>
#include <functional>
#include <iostream>
#include <queue>
#include <random>
#include <string>
#include <utility>

#include "kernels/plan.hpp"

namespace bench {
namespace {

using Random = std::mt19937_64;

struct Node {
    rq::Sampler law{};
    double theta = 0;
    double cumulant = 0;
    double drop = 0;  // of a tilted uniform: exp(theta width) - 1
    std::gamma_distribution<double> gamma;
    std::lognormal_distribution<double> lognormal;
    std::discrete_distribution<int> route;
    std::vector<int> to;
    std::vector<double> log_ratio;
};

class Baseline {
public:
    Baseline(const rq::Network& network, const rq::Tilt& tilt, std::uint64_t seed)
        : network_(network), random_(seed), nodes_(network.node_count()) {
        auto probability = tilt.probabilities.begin();
        for (int k = 0; k < network.node_count(); ++k) {
            Node& node = nodes_[k];
            node.theta = tilt.thetas[k];
            const rq::LawPtr& law = network.law(k);
            node.cumulant = node.theta == 0 ? 0 : law->cumulant(node.theta);
            node.law = (node.theta == 0 ? law : law->tilted(node.theta))->sampler();
            if (node.law.kind == rq::SamplerKind::kGamma) {
                node.gamma = std::gamma_distribution<double>(node.law.shape, node.law.scale);
            } else if (node.law.kind == rq::SamplerKind::kLognormal) {
                node.lognormal =
                    std::lognormal_distribution<double>(node.law.offset, node.law.shape);
            } else {
                node.drop = std::expm1(node.theta * node.law.scale);
            }
            const auto first = probability;
            for (const rq::Route& route : network.routes(k)) {
                node.to.push_back(route.to);
                node.log_ratio.push_back(std::log(route.probability / *probability++));
            }
            node.route = std::discrete_distribution<int>(first, probability);
        }
        std::vector<double> rates;
        for (const rq::Source& source : network.sources()) {
            rates.push_back(1 / source.arrivals->mean(0));
        }
        first_source_ = std::discrete_distribution<int>(rates.begin(), rates.end());
    }

    // One busy cycle, or with a finite `window` one run from empty until then.
    void run(int level, double window, rq::Tally& tally) {
        const int queues = network_.queue_count();
        while (!calendar_.empty()) {
            calendar_.pop();
        }
        customers_.assign(queues, 0);
        now_ = log_weight_ = 0;
        content_ = 0;
        for (int source = queues; source < network_.node_count(); ++source) {
            schedule(source);
        }
        const bool windowed = window < rq::kInfinity;
        if (!windowed) {
            enter(network_.sources()[network_.sources().size() > 1 ? first_source_(random_) : 0]
                      .queue);
        }
        while ((windowed ? calendar_.top().first <= window : content_ > 0) && content_ < level) {
            const int k = calendar_.top().second;
            now_ = calendar_.top().first;
            calendar_.pop();
            ++tally.events;
            if (k < queues) {
                --content_;
            }
            if (k >= queues || --customers_[k] >= network_.queues()[k].servers) {
                schedule(k);
            }
            Node& node = nodes_[k];
            const int edge = node.to.size() > 1 ? node.route(random_) : 0;
            log_weight_ += node.log_ratio[edge];
            if (node.to[edge] != rq::kOutside) {
                enter(node.to[edge]);
            }
        }
        ++tally.runs;
        if (content_ >= level) {
            tally.overflowed.add(log_weight_);
        }
    }

    std::uint64_t offered = 0;
    std::uint64_t lost = 0;

private:
    double draw(Node& node) {
        const rq::Sampler& law = node.law;
        if (law.kind == rq::SamplerKind::kGamma) {
            return law.shape == 1 ? exponential_(random_) * law.scale : node.gamma(random_);
        }
        if (law.kind == rq::SamplerKind::kLognormal) {
            return node.lognormal(random_);
        }
        const double u = uniform_(random_);
        return law.offset +
               (node.theta == 0 ? u * law.scale : std::log1p(u * node.drop) / node.theta);
    }

    void schedule(int k) {
        const double time = draw(nodes_[k]);
        log_weight_ += nodes_[k].cumulant - nodes_[k].theta * time;
        calendar_.emplace(now_ + time, k);
    }

    void enter(int queue) {
        ++offered;
        if (customers_[queue] >= network_.queues()[queue].capacity) {
            ++lost;
            return;
        }
        ++content_;
        if (++customers_[queue] <= network_.queues()[queue].servers) {
            schedule(queue);
        }
    }

    using Event = std::pair<double, int>;

    const rq::Network& network_;
    Random random_;
    std::uniform_real_distribution<double> uniform_;
    std::exponential_distribution<double> exponential_;
    std::discrete_distribution<int> first_source_;
    std::vector<Node> nodes_;
    std::priority_queue<Event, std::vector<Event>, std::greater<>> calendar_;
    std::vector<int> customers_;
    double now_ = 0;
    double log_weight_ = 0;
    int content_ = 0;
};

rq::LawPtr read_law(std::istream& in) {
    std::string name;
    double first = 0;
    double second = 0;
    in >> name >> first >> second;
    if (name == "none") {
        return nullptr;
    }
    if (name == "lognormal") {
        return rq::make_lognormal(first, second);
    }
    return name == "gamma" ? rq::make_gamma(first, second) : rq::make_uniform(first, second);
}

rq::Network read_network(std::istream& in) {
    int count = 0;
    in >> count;
    std::vector<rq::Queue> queues;
    std::vector<rq::Source> sources;
    for (int index = 0; index < count; ++index) {
        if (const rq::LawPtr arrivals = read_law(in)) {
            sources.push_back({arrivals, index});
        }
        rq::Queue queue{read_law(in), 0, 0, {}};
        std::size_t routes = 0;
        in >> queue.capacity >> queue.servers >> routes;
        queue.routes.resize(routes);
        double leaving = 1;
        for (rq::Route& route : queue.routes) {
            in >> route.to >> route.probability;
            leaving -= route.probability;
        }
        if (leaving > 0) {
            queue.routes.push_back({rq::kOutside, leaving});
        }
        queues.push_back(queue);
    }
    return {queues, sources};
}

}  // namespace

void run_plainly(std::istream& in) {
    int level = 0;  // for a loss
    double window = 0;
    in >> level >> window;
    const rq::Network network = read_network(in);
    Baseline baseline(network, rq::Tilt::none(network), 1);
    rq::Tally tally;
    const auto began = std::chrono::steady_clock::now();
    std::chrono::duration<double> took{};
    for (; took.count() < 2; took = std::chrono::steady_clock::now() - began) {
        for (int run = 0; run < 1000; ++run) {
            baseline.run(level > 0 ? level : INT32_MAX, window > 0 ? window : rq::kInfinity, tally);
        }
    }
    std::cout << R"({"trials": )" << (level > 0 ? tally.runs : baseline.offered) << R"(, "hits": )"
              << tally.overflowed.count + baseline.lost << R"(, "events": )" << tally.events
              << R"(, "seconds": )" << took.count() << "}\n";
}

rq::Tally run_baseline(const rq::Network& network, const rq::Tilt& tilt, int level,
                       std::uint64_t runs, std::uint64_t seed) {
    Baseline baseline(network, tilt, seed);
    rq::Tally tally;
    while (tally.runs < runs) {
        baseline.run(level, rq::kInfinity, tally);
    }
    return tally;
}

}  // namespace bench
