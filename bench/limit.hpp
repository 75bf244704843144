// The speed that no kernel can pass: that of drawing the random numbers, and doing nothing else.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

#include "batch/stream.hpp"
#include "kernels/block.hpp"
#include "workloads.hpp"

namespace bench {

// A jump chain needs one uniform for an event. With clocks, an event needs a time from its node's
// tilted law, and a uniform if the node has a choice of routes.
class BareDraws {
public:
    // `counts` holds how often each node fires in a run.
    BareDraws(const Workload& work, const std::vector<double>& counts) {
        const rq::LawPtr uniform = rq::make_uniform(0, 1);
        if (work.network.markov()) {
            needs_.push_back({uniform, 1});
            return;
        }
        double events = 0;
        for (int node = 0; node < work.network.node_count(); ++node) {
            events += counts[node];
        }
        for (int node = 0; node < work.network.node_count(); ++node) {
            const double share = counts[node] / events;
            needs_.push_back({work.network.law(node)->tilted(work.tilt.thetas[node]), share});
            if (work.network.routes(node).size() > 1) {
                needs_.push_back({uniform, share});
            }
        }
    }

    void make(const rq::Kernel& kernel, std::uint64_t events, rq::Stream stream) const {
        std::array<double, 2048> drawn{};
        for (const Need& need : needs_) {
            const double count = need.per_event * static_cast<double>(events);
            for (auto left = static_cast<std::uint64_t>(count); left > 0;) {
                const std::uint64_t now = std::min<std::uint64_t>(left, drawn.size());
                kernel.draw(need.law->sampler(), stream, drawn.data(), now);
                left -= now;
            }
        }
    }

private:
    struct Need {
        rq::LawPtr law;
        double per_event;
    };
    std::vector<Need> needs_;
};

}  // namespace bench
