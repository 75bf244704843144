// A checked batch, ready for the kernels. Threads share it and only read it.
#pragma once

#include <optional>
#include <vector>

#include "batch/packing.hpp"
#include "batch/request.hpp"
#include "kernels/plan.hpp"
#include "model/cycle.hpp"
#include "model/tilt.hpp"

namespace rq {

class Job {
public:
    // Keeps references to its arguments. Throws std::invalid_argument if they do not fit.
    Job(const Network& network, const Tilt& tilt, const Cycle& cycle, const Request& request);
    Job(const Job&) = delete;
    Job& operator=(const Job&) = delete;

    [[nodiscard]] const Plan& plan() const { return plan_; }
    [[nodiscard]] const Request& request() const { return request_; }
    [[nodiscard]] const Start& start() const { return *cycle_.start; }
    [[nodiscard]] const Law& law(int node) const { return *network_.law(node); }
    [[nodiscard]] const Law& tilted_law(int node) const { return *tilted_laws_[node]; }

private:
    void add_node(int node, const Tilt& tilt);
    void add_rule(const StateRates& rule);
    void add_switching(const Switching& switching);
    bool round_rates();
    [[nodiscard]] bool scanning_is_faster() const;

    const Network& network_;
    const Cycle& cycle_;
    const Request& request_;
    std::vector<LawPtr> tilted_laws_;
    std::vector<Sampler> plain_samplers_;
    std::vector<PlanQueue> queues_;
    std::vector<PlanNode> nodes_;
    std::vector<PlanEdge> edges_;
    std::optional<Packing> packing_;
    Plan plan_{};
};

}  // namespace rq
