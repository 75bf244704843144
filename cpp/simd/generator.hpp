// One xoshiro256++ generator per lane (Blackman and Vigna, "Scrambled linear pseudorandom number
// generators").
#pragma once

#include "batch/stream.hpp"
#include "simd/math.hpp"

namespace rq::RQ_ISA {

class Generator {
public:
    explicit Generator(Stream& seeds) {
        for (Bits& word : state_) {
            for (auto& part : word.part) {
                for (int lane = 0; lane < native::kWidth; ++lane) {
                    part[lane] = seeds.next();
                }
            }
        }
    }

    // The midpoints of 2^52 equal cells of (0, 1): never 0, never 1.
    RQ_INLINE Vec uniform() { return as_reals((next() >> 12U) | kBitsOfOne) - (1 - 0x1p-53); }

    RQ_INLINE Bits next() {
        auto& [a, b, c, d] = state_;
        const Bits output = rotate_left(a + d, 23) + a;
        const Bits carried = b << 17U;
        c = c ^ a;
        d = d ^ b;
        b = b ^ c;
        a = a ^ d;
        c = c ^ carried;
        d = rotate_left(d, 45);
        return output;
    }

private:
    Bits state_[4];
};

}  // namespace rq::RQ_ISA
