// The tables by which a small Markov network takes each step with one look-up.
#pragma once

#include <vector>

#include "kernels/plan.hpp"

namespace rq {

class Packing {
public:
    // Whether the plan asks for nothing that the packed engine lacks.
    static bool suits(const Plan& plan);

    explicit Packing(const Plan& plan);
    // Points into this object.
    [[nodiscard]] PlanPacked tables() const {
        return {column_bits_, cells_.data(), steps_.data(), customers_.data(), bars_};
    }

private:
    void add_row(const Plan& plan, const std::vector<int>& busy);

    unsigned column_bits_ = 1;
    std::vector<PackedCell> cells_;
    std::vector<PackedState> steps_;
    std::vector<PackedState> customers_;
    PackedState bars_{};
};

}  // namespace rq
