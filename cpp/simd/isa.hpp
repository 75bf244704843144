// The few operations that differ between instruction sets. Everything compiled per instruction
// set lives in the namespace rq::RQ_ISA, so that the linker cannot mix two builds of one function.
#pragma once

#include <cstdint>

#ifdef __AVX2__
#include <immintrin.h>
#endif

#define RQ_INLINE inline __attribute__((always_inline))

namespace rq::RQ_ISA::native {

constexpr int kWidth = RQ_WIDTH;
using Reals = double __attribute__((vector_size(8 * RQ_WIDTH)));
using Words = std::uint64_t __attribute__((vector_size(8 * RQ_WIDTH)));

RQ_INLINE Reals load(const double* from) {
    Reals values;
    __builtin_memcpy(&values, from, sizeof values);
    return values;
}

// `spread` hands from[0], from[1], ... to the flagged lanes in order; other lanes are unspecified.
// It may read a whole register from `from`.

#if RQ_WIDTH == 8 && defined(__AVX512F__)

using Flags = __mmask8;
RQ_INLINE Flags less(Reals a, Reals b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
RQ_INLINE Flags at_most(Reals a, Reals b) { return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ); }
RQ_INLINE Flags equal(Reals a, Reals b) { return _mm512_cmp_pd_mask(a, b, _CMP_EQ_OQ); }
RQ_INLINE Flags both(Flags a, Flags b) { return _kand_mask8(a, b); }
RQ_INLINE Flags either(Flags a, Flags b) { return _kor_mask8(a, b); }
RQ_INLINE Flags except(Flags a, Flags b) { return _kandn_mask8(b, a); }
RQ_INLINE unsigned bits(Flags flags) { return flags; }
RQ_INLINE Reals select(Flags flags, Reals a, Reals b) { return _mm512_mask_blend_pd(flags, b, a); }
RQ_INLINE Reals add_where(Flags flags, Reals a, Reals b) {
    return _mm512_mask_add_pd(a, flags, a, b);
}
RQ_INLINE Reals min(Reals a, Reals b) { return _mm512_maskz_min_pd(0xFF, a, b); }
RQ_INLINE Reals max(Reals a, Reals b) { return _mm512_maskz_max_pd(0xFF, a, b); }
RQ_INLINE Reals sqrt(Reals a) { return _mm512_maskz_sqrt_pd(0xFF, a); }
RQ_INLINE int count(Flags flags) { return __builtin_popcount(flags); }
RQ_INLINE Reals spread(Flags flags, const double* from) {
    return _mm512_maskz_expand_pd(flags, load(from));
}

#else

using Flags = Words;
RQ_INLINE Flags less(Reals a, Reals b) { return reinterpret_cast<Flags>(a < b); }
RQ_INLINE Flags at_most(Reals a, Reals b) { return reinterpret_cast<Flags>(a <= b); }
RQ_INLINE Flags equal(Reals a, Reals b) { return reinterpret_cast<Flags>(a == b); }
RQ_INLINE Flags both(Flags a, Flags b) { return a & b; }
RQ_INLINE Flags either(Flags a, Flags b) { return a | b; }
RQ_INLINE Flags except(Flags a, Flags b) { return a & ~b; }
RQ_INLINE Reals add_where(Flags flags, Reals a, Reals b) {
    return a + reinterpret_cast<Reals>(flags & reinterpret_cast<Words>(b));
}

#if RQ_WIDTH == 4

RQ_INLINE unsigned bits(Flags flags) { return _mm256_movemask_pd(reinterpret_cast<Reals>(flags)); }
RQ_INLINE Reals select(Flags flags, Reals a, Reals b) {
    return _mm256_blendv_pd(b, a, reinterpret_cast<Reals>(flags));
}
RQ_INLINE Reals min(Reals a, Reals b) { return _mm256_min_pd(a, b); }
RQ_INLINE Reals max(Reals a, Reals b) { return _mm256_max_pd(a, b); }
RQ_INLINE Reals sqrt(Reals a) { return _mm256_sqrt_pd(a); }
RQ_INLINE int count(Flags flags) { return __builtin_popcount(bits(flags)); }

// For each pattern of flags, the 32-bit halves that `spread` moves into each lane.
struct Shuffles {
    alignas(32) int halves[16][8];
};
constexpr Shuffles make_shuffles() {
    Shuffles shuffles{};
    for (unsigned pattern = 0; pattern < 16; ++pattern) {
        for (unsigned half = 0; half < 8; ++half) {
            const int earlier = __builtin_popcount(pattern & ((1U << (half / 2)) - 1));
            shuffles.halves[pattern][half] = 2 * earlier + static_cast<int>(half % 2);
        }
    }
    return shuffles;
}
constexpr Shuffles kShuffles = make_shuffles();

RQ_INLINE Reals spread(Flags flags, const double* from) {
    const __m256i order = *reinterpret_cast<const __m256i*>(kShuffles.halves[bits(flags)]);
    return _mm256_castps_pd(_mm256_permutevar8x32_ps(_mm256_castpd_ps(load(from)), order));
}

#else

// These serve any width. The tests use them at that of AVX-512, on a processor that lacks it.
RQ_INLINE unsigned bits(Flags flags) {
    unsigned all = 0;
    for (int lane = 0; lane < kWidth; ++lane) {
        all |= flags[lane] & (1U << static_cast<unsigned>(lane));
    }
    return all;
}
RQ_INLINE Reals select(Flags flags, Reals a, Reals b) {
    return reinterpret_cast<Reals>((flags & reinterpret_cast<Words>(a)) |
                                   (~flags & reinterpret_cast<Words>(b)));
}
RQ_INLINE Reals min(Reals a, Reals b) { return a < b ? a : b; }
RQ_INLINE Reals max(Reals a, Reals b) { return a > b ? a : b; }
RQ_INLINE Reals sqrt(Reals a) {
    for (int lane = 0; lane < kWidth; ++lane) {
        a[lane] = __builtin_sqrt(a[lane]);
    }
    return a;
}
RQ_INLINE int count(Flags flags) {
    unsigned sum = 0;
    for (int lane = 0; lane < kWidth; ++lane) {
        sum += flags[lane] & 1U;
    }
    return static_cast<int>(sum);
}
RQ_INLINE Reals spread(Flags flags, const double* from) {
    Reals values{};
    for (int lane = 0; lane < kWidth; from += flags[lane++] & 1U) {
        values[lane] = *from;
    }
    return values;
}

#endif
#endif

}  // namespace rq::RQ_ISA::native
