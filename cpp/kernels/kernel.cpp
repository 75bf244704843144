// The one file that is compiled once per instruction set.
#include "kernels/driver.hpp"
#include "kernels/heaped_clocks.hpp"
#include "kernels/jump_chain.hpp"
#include "kernels/layers.hpp"
#include "kernels/packed_chain.hpp"
#include "kernels/scanned_clocks.hpp"
#include "kernels/sorted_clocks.hpp"
#include "kernels/steered_chain.hpp"
#include "kernels/summed_chain.hpp"
#include "kernels/tandem_tilt.hpp"
#include "kernels/workload.hpp"

#define RQ_QUOTE(name) #name
#define RQ_NAME(name) RQ_QUOTE(name)

namespace rq::RQ_ISA {
namespace {

// Each fixed number of queues costs seconds of compiling, so only the commonest has its own code.
template <class Timing>
void run_scanned(const Plan& plan, Block& block) {
    if (plan.singles && plan.queue_count == 2) {
        Driver<ScannedClocks<Timing, 2>>(plan, block).run();
    } else {
        Driver<ScannedClocks<Timing>>(plan, block).run();
    }
}

void run_block(const Plan& plan, Block& block) {
#if RQ_WIDTH >= 4
    if (plan.packed.cells != nullptr) {
        PackedChain(plan, block).run();
        return;
    }
#endif
    if (plan.rule.rates != nullptr) {
        Driver<SteeredChain>(plan, block).run();
    } else if (plan.summed && plan.node_count <= 64) {
        Driver<SummedChain<2>>(plan, block).run();
    } else if (plan.summed && plan.node_count <= 512) {
        Driver<SummedChain<3>>(plan, block).run();
    } else if (plan.summed) {
        Driver<SummedChain<4>>(plan, block).run();
    } else if (plan.jump_chain) {
        Driver<JumpChain>(plan, block).run();
    } else if (plan.switching.chances != nullptr) {
        run_scanned<SwitchedTiming>(plan, block);
    } else if (plan.small) {
        run_scanned<StaticTiming>(plan, block);
    } else {
        Driver<HeapedClocks>(plan, block).run();
    }
}

// The draws depend on the length of a pass, so every pass is as long, wherever `out` lies.
void draw(const Sampler& law, Stream& stream, double* out, std::uint64_t count) {
    Generator generator(stream);
    constexpr std::uint64_t kChunk = 256;
    const bool aligned = reinterpret_cast<std::uintptr_t>(out) % alignof(Vec) == 0;
    Vec rows[kChunk / kLanes];
    for (std::uint64_t done = 0; done < count; done += kChunk) {
        const std::uint64_t size = count - done < kChunk ? count - done : kChunk;
        const bool in_place = aligned && size == kChunk;
        fill(law, generator, in_place ? reinterpret_cast<Vec*>(out + done) : rows, kChunk / kLanes);
        if (!in_place) {
            __builtin_memcpy(out + done, rows, size * sizeof(double));
        }
    }
}

void advance_tandem(const TandemStretch& stretch) {
    const bool tilted = stretch.gaps.log_ratios != nullptr;
    if (tilted && stretch.station_count == 1) {
        Workload<TandemCustomers::kTimed, true>(stretch).run();
    } else if (stretch.customers == TandemCustomers::kTimed) {
        Workload<TandemCustomers::kTimed, false>(stretch).run();
    } else if (stretch.customers == TandemCustomers::kTagged) {
        Workload<TandemCustomers::kTagged, false>(stretch).run();
    } else {
        Workload<TandemCustomers::kAnonymous, false>(stretch).run();
    }
    if (tilted && stretch.station_count > 1) {
        reinterpret_cast<Vec*>(stretch.found)[kLogRatio] = mixture_log_ratio(stretch);
    }
    if (tilted) {
        update_tilt(stretch);
    }
}

void run_network(const NetworkRun& run, Stream& stream) {
    switch (run.score) {
        case NetworkScore::kTime:
            return SortedClocks<NetworkScore::kTime>(run, stream).run();
        case NetworkScore::kLosses:
            return SortedClocks<NetworkScore::kLosses>(run, stream).run();
        case NetworkScore::kStays:
            return SortedClocks<NetworkScore::kStays>(run, stream).run();
        case NetworkScore::kWaits:
            return SortedClocks<NetworkScore::kWaits>(run, stream).run();
    }
}

}  // namespace

// Constant data, so no code of this object runs before the processor has been checked.
extern const Kernel kKernel{RQ_NAME(RQ_ISA), kLanes,      run_block,        draw,
                            advance_tandem,  run_network, layers::multiply, layers::project};

}  // namespace rq::RQ_ISA
