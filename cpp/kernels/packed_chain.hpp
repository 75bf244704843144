// Runs one block of a small Markov network. Here a register holds one run's whole state, and not
// one number of many runs: a step is a look-up, an addition and a comparison. Several runs take
// turns, so that none waits for its own look-up. As in the driver, every run that starts is
// counted.
#pragma once

#include "kernels/block.hpp"
#include "simd/generator.hpp"

// With narrower registers than this, the usual jump chain is faster.
#if RQ_WIDTH >= 4

namespace rq::RQ_ISA {

class PackedChain {
public:
    PackedChain(const Plan& plan, Block& block)
        : generator_(block.stream()), plan_(plan), block_(block), runs_(block.runs()) {}

    void run() {
        for (Run& run : runs_under_way_) {
            restart(run);
        }
        for (int round = 1; counted_ > 0; ++round) {
            if (round % kRoundsPerPoll == 0 && block_.cancelled()) {
                return;
            }
            advance();
        }
    }

private:
    using Fields = std::int32_t __attribute__((vector_size(32)));

    static constexpr int kTurns = 8;
    static constexpr int kStepsPerRound = 32;
    static constexpr int kRoundsPerPoll = 64;
    static constexpr unsigned kOverflowed = 1U << static_cast<unsigned>(kPackedServers);

    struct Run {
        Fields state;
        Fields peak;
        double log_weight;
        std::uint64_t above;  // a bit for each field that is above its bar
        std::int64_t began;
        std::uint64_t number;  // beyond the block's runs if it is not counted
    };

    RQ_INLINE static const Fields& fields(const PackedState& state) {
        return *reinterpret_cast<const Fields*>(&state);
    }

    RQ_INLINE static unsigned signs(const Fields& flags) {
#ifdef __AVX2__
        return _mm256_movemask_ps(reinterpret_cast<__m256>(flags));
#else
        unsigned all = 0;
        for (unsigned field = 0; field < 8; ++field) {
            all |= flags[field] < 0 ? 1U << field : 0;
        }
        return all;
#endif
    }

    void advance() {
        Bits draws[kStepsPerRound * kTurns / kLanes];
        Generator generator = generator_;
        for (Bits& bits : draws) {
            bits = generator.next();
        }
        generator_ = generator;
        const auto limit = static_cast<std::int64_t>(plan_.event_limit);
        std::int64_t last = step_ + kStepsPerRound;
        for (const Run& run : runs_under_way_) {
            last = run.began + limit < last ? run.began + limit : last;
        }
        const PlanPacked tables = plan_.packed;
        const Fields bars = fields(tables.bars);
        const unsigned shift = 64 - tables.column_bits;
        const std::uint64_t columns = std::uint64_t{1} << tables.column_bits;
        const auto* draw = reinterpret_cast<const std::uint64_t*>(draws);
        for (std::int64_t step = step_ + 1; step <= last; ++step) {
            std::uint64_t any = 0;
#pragma GCC unroll 8
            for (Run& run : runs_under_way_) {
                const PackedCell& cell = tables.cells[run.above * columns + (*draw >> shift)];
                const auto side = static_cast<std::size_t>(*draw++ >= cell.threshold);
                const Fields state = run.state + fields(tables.steps[cell.edges[side]]);
                run.state = state;
                run.peak = state > run.peak ? state : run.peak;
                run.log_weight += cell.log_ratios[side];
                any |= run.above = signs(state > bars);
            }
            if (any >= kOverflowed || step == last) {
                step_ = step;
                end_runs(limit);
            }
        }
    }

    void end_runs(std::int64_t limit) {
        unsigned over = 0;
        for (int turn = 0; turn < kTurns; ++turn) {
            const Run& run = runs_under_way_[turn];
            const bool ends = (run.above >= kOverflowed) | (step_ - run.began >= limit);
            over |= static_cast<unsigned>(ends) << static_cast<unsigned>(turn);
        }
        for_each_lane(over, [&](int turn) {
            Run& run = runs_under_way_[turn];
            if (run.number < runs_) {
                report(run);
            }
            restart(run);
        });
    }

    void report(const Run& run) {
        const bool overflowed = (run.above & kOverflowed) != 0;
        const Outcome otherwise = run.above >= kOverflowed ? Outcome::kEmptied : Outcome::kCutOff;
        block_.end_run({run.number, overflowed ? Outcome::kOverflowed : otherwise,
                        run.peak[kPackedServers], static_cast<std::uint64_t>(step_ - run.began),
                        run.log_weight, 0, 0});
        --counted_;
    }

    Fields drawn_start() {
        int size = 0;
        const Placement* start = block_.draw_start(started_, size);
        Fields state{};
        for (int i = 0; i < size; ++i) {
            state += fields(plan_.packed.customers[start[i].queue]) * start[i].customers;
        }
        return state;
    }

    RQ_INLINE void restart(Run& run) {
        const Fields state = plan_.start_queue >= 0
                                 ? fields(plan_.packed.customers[plan_.start_queue])
                                 : drawn_start();
        run = {state, state,   0, signs(state > fields(plan_.packed.bars)) % kOverflowed,
               step_, started_};
        counted_ += static_cast<int>(started_ < runs_);
        ++started_;
    }

    Run runs_under_way_[kTurns];
    Generator generator_;
    const Plan& plan_;
    Block& block_;
    std::uint64_t runs_;
    std::uint64_t started_ = 0;
    std::int64_t step_ = 0;
    int counted_ = 0;
};

}  // namespace rq::RQ_ISA

#endif
