// The random numbers of one block of runs, and the driver that follows the model's own laws.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "batch/draws.hpp"
#include "batch/stream.hpp"
#include "simulator/state.hpp"

namespace rq {

class RandomSource {
public:
    RandomSource(const CompiledModel& model, const Kernel& kernel, Stream& stream)
        : model_(model), kernel_(kernel), stream_(stream), state_(stream.next()) {
        const std::size_t stock = model.activity_count() > 32 ? kSmallStock : 4 * kSmallStock;
        draws_.reserve(model.activities.size());
        for (const Activity& activity : model.activities) {
            draws_.emplace_back(kernel, activity.law, stream, stock);
        }
    }

    [[nodiscard]] const CompiledModel& model() const { return model_; }
    [[nodiscard]] const Kernel& kernel() const { return kernel_; }
    [[nodiscard]] Stream& stream() { return stream_; }
    void draw(const Law& law, double* out, int count) {
        kernel_.draw(law.sampler(), stream_, out, count);
    }
    [[nodiscard]] Draws draws_of(const LawPtr& law) { return {kernel_, law, stream_, kSmallStock}; }

    // In [0, 1), by the generator of `Stream`, which cannot itself be inlined.
    [[gnu::always_inline]] double uniform() {
        std::uint64_t word = state_ += 0x9E3779B97F4A7C15ULL;
        word = (word ^ (word >> 30U)) * 0xBF58476D1CE4E5B9ULL;
        word = (word ^ (word >> 27U)) * 0x94D049BB133111EBULL;
        return static_cast<double>(static_cast<std::int64_t>((word ^ (word >> 31U)) >> 11U)) *
               0x1p-53;
    }
    int one_of(int count) { return static_cast<int>(uniform() * count); }
    double exponential() { return -std::log1p(-uniform()); }

    // The last of the running sums must be infinite.
    [[gnu::always_inline]] int pick(const std::vector<double>& cumulative) {
        return cumulative.size() == 1 ? 0 : pick_among_several(cumulative);
    }

    [[gnu::always_inline]] double duration(int activity) { return draws_[activity].next(); }
    [[gnu::always_inline]] int outcome(int activity) {
        return pick(activities_[activity].cumulative);
    }

private:
    static constexpr std::size_t kSmallStock = 256;

    int pick_among_several(const std::vector<double>& cumulative) {
        const double chance = uniform();
        if (cumulative.size() > 8) {
            return static_cast<int>(std::upper_bound(cumulative.begin(), cumulative.end(), chance) -
                                    cumulative.begin());
        }
        int index = 0;
        for (const double sum : cumulative) {
            index += sum <= chance ? 1 : 0;
        }
        return index;
    }

    const CompiledModel& model_;
    const Activity* activities_ = model_.activities.data();
    const Kernel& kernel_;
    Stream& stream_;
    std::uint64_t state_;
    std::vector<Draws> draws_;
};

// A driver for plain runs. Other drivers derive from it, and hide what they change.
class PlainDriver {
public:
    explicit PlainDriver(RandomSource& rng) : rng_(rng) {}

    [[gnu::always_inline]] double duration(Clock clock, double /*time*/) {
        return rng_.duration(clock.activity);
    }
    [[gnu::always_inline]] int outcome(Clock clock) { return rng_.outcome(clock.activity); }
    int anyone(int /*buffer*/, int /*first*/, int count) { return rng_.one_of(count); }
    int one_of(int count) { return rng_.one_of(count); }
    static int step(int /*activity*/, int step) { return step; }
    // Whether it starts that activity's clock itself, and whether a plain run is to stop now.
    static bool keeps(int /*activity*/) { return false; }
    static bool halts() { return false; }
    template <class Who>
    void begins(int /*service*/, const Who& /*customer*/, double /*stamp*/) {}
    static void cuts_short(Clock /*clock*/, double /*speed*/) {}
    static void count(int /*counter*/, double /*amount*/) {}

protected:
    [[nodiscard]] RandomSource& rng() const { return rng_; }

private:
    RandomSource& rng_;
};

}  // namespace rq
