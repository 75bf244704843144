// One xoshiro256 generator per lane (Blackman and Vigna, "Scrambled linear pseudorandom number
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

    // The midpoints of 2^52 equal cells of (0, 1): never 0, never 1. They are the high bits of
    // xoshiro256+, which its authors recommend for floating point. Only its lowest bits are weak.
    RQ_INLINE Vec uniform() {
        const Bits output = state_[0] + state_[3];
        advance();
        return as_reals((output >> 12U) | kBitsOfOne) - (1 - 0x1p-53);
    }

    // By xoshiro256++, all of whose bits are sound.
    RQ_INLINE Bits next() {
        const Bits output = rotate_left(state_[0] + state_[3], 23) + state_[0];
        advance();
        return output;
    }

private:
    RQ_INLINE void advance() {
        auto& [a, b, c, d] = state_;
        const Bits carried = b << 17U;
        c = c ^ a;
        d = d ^ b;
        b = b ^ c;
        a = a ^ d;
        c = c ^ carried;
        d = rotate_left(d, 45);
    }

    Bits state_[4];
};

}  // namespace rq::RQ_ISA
