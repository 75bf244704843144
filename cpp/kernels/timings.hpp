// How an engine with clocks draws its times and weighs them. Each class here has:
//
//   void begin(const Mask& lanes)            before the first draws of those lanes' runs
//   void before_event()
//   Vec draw(int node, const Mask& lanes)    a time for each of those lanes
//   double log_weight(int lane, Censor)      of the run so far
//
// `censor(node)` gives the sum of Block::censor over that node's running clocks.
#pragma once

#include <vector>

#include "kernels/draw_buffer.hpp"
#include "kernels/engine.hpp"

namespace rq::RQ_ISA {

// Every time follows its node's tilted law.
class StaticTiming {
public:
    explicit StaticTiming(Engine& engine) : engine_(engine), buffers_(engine.plan.node_count) {}

    void begin(const Mask& /*lanes*/) {}
    RQ_INLINE void before_event() {}

    RQ_INLINE Vec draw(int node, const Mask& lanes) {
        const PlanNode& law = engine_.plan.nodes[node];
        LikelihoodRatio& likelihood = engine_.likelihood;
        const Vec duration = buffers_[node].take(lanes, law.sampler, engine_.generator);
        if (law.theta != 0) {
            likelihood.log_weight() =
                add_where(lanes, likelihood.log_weight(), duration * -law.theta + law.cumulant);
        }
        if (engine_.plan.statistics) {
            likelihood.count(node) = add_where(lanes, likelihood.count(node), 1);
            likelihood.time(node) = add_where(lanes, likelihood.time(node), duration);
        }
        return duration;
    }

    template <class Censor>
    double log_weight(int lane, Censor censor) {
        double sum = engine_.likelihood.log_weight()[lane];
        for (int node = 0; node < engine_.plan.node_count; ++node) {
            sum += censor(node);
        }
        return sum;
    }

private:
    Engine& engine_;
    std::vector<DrawBuffer<256>> buffers_;
};

// The tilt moves down the queues at random; see Switching in model/tilt.hpp. A run is weighed
// against the mixture of all the sequences of modes that it could have had. The forward algorithm
// of hidden Markov models sums them: a mode's *share* is its chance, given the times so far.
class SwitchedTiming {
public:
    explicit SwitchedTiming(Engine& engine)
        : engine_(engine),
          plan_(engine.plan),
          queues_(plan_.queue_count),
          buffers_(plan_.node_count),
          modes_(queues_ + 1) {}

    void begin(const Mask& lanes) {
        const Vec chance = engine_.generator.uniform();
        Vec mode = 0;
        double reaching = 1;
        for (int index = 0; index <= queues_; ++index) {
            const double leaving = index < queues_ ? reaching * plan_.switching.chances[index] : 0;
            modes_[index].share = select(lanes, reaching - leaving, modes_[index].share);
            modes_[index].log_ratio = select(lanes, 0, modes_[index].log_ratio);
            mode = add_where(chance < leaving, mode, 1);
            reaching = leaving;
        }
        mode_ = select(lanes, mode, mode_);
        parts_.restart(lanes);
        gaps_log_ratio_ = select(lanes, 0, gaps_log_ratio_);
        latest_log_ratio_ = select(lanes, 0, latest_log_ratio_);
    }

    RQ_INLINE void before_event() {
        gaps_log_ratio_ = gaps_log_ratio_ + latest_log_ratio_;
        latest_log_ratio_ = 0;
        if (--until_switch_ <= 0) {
            until_switch_ = plan_.switching.stride;
            weigh_modes();
            switch_modes();
        }
    }

    RQ_INLINE Vec draw(int node, const Mask& lanes) {
        const PlanNode& law = plan_.nodes[node];
        const Sampler& plain = plan_.switching.plain[node];
        const Mask tilted = node < queues_ ? mode_ == node + 1 : Vec(0) < mode_;
        Buffers& buffers = buffers_[node];
        Vec duration;
        if (plain.kind == SamplerKind::kGamma) {
            duration = buffers.plain.take(lanes, plain, engine_.generator) *
                       select(tilted, law.rate / law.tilted_rate, 1);
        } else {
            duration =
                select(tilted, buffers.tilted.take(lanes & tilted, law.sampler, engine_.generator),
                       buffers.plain.take(except(lanes, tilted), plain, engine_.generator));
        }
        Vec& sum = node < queues_ ? modes_[node + 1].log_ratio : latest_log_ratio_;
        sum = add_where(lanes, sum, duration * law.theta - law.cumulant);
        if (node == queues_ - 1) {
            parts_.restart(lanes);
        }
        return duration;
    }

    // The gap that the latest arrival drew has no bearing on the run so far, and is left out. Of
    // the running services only the last queue's is censored, since its mode is never left.
    template <class Censor>
    double log_weight(int lane, Censor censor) {
        const double largest = largest_log_ratio()[lane];
        const double censored =
            parts_.early[lane] * __builtin_exp(-censor(queues_ - 1)) + parts_.late[lane];
        double sum = 0;
        for (int index = 0; index <= queues_; ++index) {
            sum += modes_[index].share[lane] * __builtin_exp(log_ratio(index)[lane] - largest) *
                   (index == queues_ ? censored : 1);
        }
        return engine_.likelihood.log_weight()[lane] - largest - __builtin_log(sum);
    }

private:
    // These floors keep the products clear of subnormal numbers, which are slow.
    static constexpr double kLeastShare = 1e-150;
    static constexpr double kLeastLog = -340;

    // The parts of the last mode's share that came to it before and after the last queue's latest
    // service began.
    struct Parts {
        RQ_INLINE void restart(const Mask& lanes) {
            early = select(lanes, 1, early);
            late = select(lanes, 0, late);
        }

        Vec early = 1;
        Vec late = 0;
    };

    struct Buffers {
        DrawBuffer<256> plain;
        DrawBuffer<256> tilted;
    };

    struct Mode {
        Vec share = 1;
        Vec log_ratio = 0;  // of its queue's services, since the modes were last weighed
    };

    [[nodiscard]] RQ_INLINE Vec log_ratio(int mode) const {
        return mode == 0 ? Vec(0) : gaps_log_ratio_ + modes_[mode].log_ratio;
    }

    [[nodiscard]] RQ_INLINE Vec largest_log_ratio() const {
        Vec largest = 0;
        for (int index = 1; index <= queues_; ++index) {
            largest = max(largest, log_ratio(index));
        }
        return largest;
    }

    void weigh_modes() {
        const Vec largest = largest_log_ratio();
        Vec sum = 0;
        for (int index = 0; index <= queues_; ++index) {
            Mode& mode = modes_[index];
            mode.share = mode.share * exp(max(log_ratio(index) - largest, kLeastLog));
            mode.log_ratio = 0;
            sum = sum + mode.share;
        }
        gaps_log_ratio_ = 0;
        engine_.likelihood.log_weight() = engine_.likelihood.log_weight() - largest - log(sum);
        const Vec scale = Vec(1) / sum;
        for (Mode& mode : modes_) {
            mode.share = max(mode.share * scale, kLeastShare);
        }
    }

    void switch_modes() {
        const PlanSwitching& switching = plan_.switching;
        const Vec row =
            min(max(Vec(plan_.level) - engine_.occupancy.content(), 1), switching.rows - 1);
        const Vec chance = engine_.generator.uniform();
        Vec bar = 1;
        Vec passed = 0;
        for (int index = 0; index < queues_; ++index) {
            Vec leaving;
            for (int lane = 0; lane < kLanes; ++lane) {
                leaving[lane] = switching.chances[static_cast<int>(row[lane]) * queues_ + index];
            }
            const Vec reached = modes_[index].share + passed;
            passed = reached * leaving;
            modes_[index].share = reached - passed;
            const Mask here = mode_ == index;
            bar = select(here, bar * leaving, bar);
            mode_ = add_where(here & (chance < bar), mode_, 1);
        }
        const Vec before = modes_[queues_].share;
        modes_[queues_].share = before + passed;
        const Vec scale = Vec(1) / (before + passed);
        parts_.early = max(parts_.early * before * scale, kLeastShare);
        parts_.late = max((parts_.late * before + passed) * scale, kLeastShare);
    }

    Vec mode_ = 0;
    Parts parts_;
    Vec gaps_log_ratio_ = 0;    // since the modes were last weighed, but for the latest event's
    Vec latest_log_ratio_ = 0;  // of the gaps that the latest event drew
    Engine& engine_;
    const Plan& plan_;
    int queues_;
    int until_switch_ = 0;
    std::vector<Buffers> buffers_;
    std::vector<Mode> modes_;
};

}  // namespace rq::RQ_ISA
