// A number per lane. A value spans several registers, so that one register's long chain of
// dependent steps overlaps another's. Counts and indices are doubles too: one type serves all.
#pragma once

#include <cstdint>

#include "simd/isa.hpp"

namespace rq::RQ_ISA {

constexpr int kParts = 2;
constexpr int kLanes = kParts * native::kWidth;
constexpr double kNever = __builtin_inf();

struct Mask {
    native::Flags part[kParts];
};

struct Bits {
    native::Words part[kParts];
};

struct Vec {
    native::Reals part[kParts];

    Vec() = default;
    // NOLINTNEXTLINE(google-explicit-constructor): a scalar in a formula stands for every lane.
    RQ_INLINE Vec(double value) {
        for (auto& reals : part) {
            reals = value - native::Reals{};
        }
    }
    RQ_INLINE double operator[](int lane) const { return data()[lane]; }
    RQ_INLINE double& operator[](int lane) { return reinterpret_cast<double*>(part)[lane]; }
    [[nodiscard]] RQ_INLINE const double* data() const {
        return reinterpret_cast<const double*>(part);
    }
};

// The body of a function that applies `expression` to each part `p`.
#define RQ_EACH_PART(Result, expression) \
    Result result;                       \
    for (int p = 0; p < kParts; ++p) {   \
        result.part[p] = (expression);   \
    }                                    \
    return result

// clang-format off
RQ_INLINE Vec operator+(const Vec& a, const Vec& b) { RQ_EACH_PART(Vec, a.part[p] + b.part[p]); }
RQ_INLINE Vec operator-(const Vec& a, const Vec& b) { RQ_EACH_PART(Vec, a.part[p] - b.part[p]); }
RQ_INLINE Vec operator*(const Vec& a, const Vec& b) { RQ_EACH_PART(Vec, a.part[p] * b.part[p]); }
RQ_INLINE Vec operator/(const Vec& a, const Vec& b) { RQ_EACH_PART(Vec, a.part[p] / b.part[p]); }
RQ_INLINE Vec min(const Vec& a, const Vec& b) { RQ_EACH_PART(Vec, native::min(a.part[p], b.part[p])); }
RQ_INLINE Vec max(const Vec& a, const Vec& b) { RQ_EACH_PART(Vec, native::max(a.part[p], b.part[p])); }
RQ_INLINE Vec sqrt(const Vec& a) { RQ_EACH_PART(Vec, native::sqrt(a.part[p])); }

RQ_INLINE Mask operator<(const Vec& a, const Vec& b) { RQ_EACH_PART(Mask, native::less(a.part[p], b.part[p])); }
RQ_INLINE Mask operator<=(const Vec& a, const Vec& b) { RQ_EACH_PART(Mask, native::at_most(a.part[p], b.part[p])); }
RQ_INLINE Mask operator==(const Vec& a, const Vec& b) { RQ_EACH_PART(Mask, native::equal(a.part[p], b.part[p])); }
RQ_INLINE Mask operator&(const Mask& a, const Mask& b) { RQ_EACH_PART(Mask, native::both(a.part[p], b.part[p])); }
RQ_INLINE Mask operator|(const Mask& a, const Mask& b) { RQ_EACH_PART(Mask, native::either(a.part[p], b.part[p])); }
RQ_INLINE Mask except(const Mask& a, const Mask& b) { RQ_EACH_PART(Mask, native::except(a.part[p], b.part[p])); }

RQ_INLINE Vec select(const Mask& m, const Vec& a, const Vec& b) { RQ_EACH_PART(Vec, native::select(m.part[p], a.part[p], b.part[p])); }
RQ_INLINE Vec add_where(const Mask& m, const Vec& a, const Vec& b) { RQ_EACH_PART(Vec, native::add_where(m.part[p], a.part[p], b.part[p])); }

RQ_INLINE Bits operator+(const Bits& a, const Bits& b) { RQ_EACH_PART(Bits, a.part[p] + b.part[p]); }
RQ_INLINE Bits operator^(const Bits& a, const Bits& b) { RQ_EACH_PART(Bits, a.part[p] ^ b.part[p]); }
RQ_INLINE Bits operator+(const Bits& a, std::uint64_t b) { RQ_EACH_PART(Bits, a.part[p] + b); }
RQ_INLINE Bits operator&(const Bits& a, std::uint64_t b) { RQ_EACH_PART(Bits, a.part[p] & b); }
RQ_INLINE Bits operator|(const Bits& a, std::uint64_t b) { RQ_EACH_PART(Bits, a.part[p] | b); }
RQ_INLINE Bits operator<<(const Bits& a, unsigned n) { RQ_EACH_PART(Bits, a.part[p] << n); }
RQ_INLINE Bits operator>>(const Bits& a, unsigned n) { RQ_EACH_PART(Bits, a.part[p] >> n); }
RQ_INLINE Bits rotate_left(const Bits& a, unsigned n) { RQ_EACH_PART(Bits, (a.part[p] << n) | (a.part[p] >> (64 - n))); }
RQ_INLINE Bits as_bits(const Vec& a) { RQ_EACH_PART(Bits, reinterpret_cast<native::Words>(a.part[p])); }
RQ_INLINE Vec as_reals(const Bits& a) { RQ_EACH_PART(Vec, reinterpret_cast<native::Reals>(a.part[p])); }
// clang-format on

#undef RQ_EACH_PART

// Bit i is lane i.
RQ_INLINE unsigned lanes_of(const Mask& mask) {
    unsigned lanes = 0;
    for (int p = 0; p < kParts; ++p) {
        lanes |= native::bits(mask.part[p]) << static_cast<unsigned>(p * native::kWidth);
    }
    return lanes;
}

RQ_INLINE Mask all_lanes() { return Vec(0) == Vec(0); }

template <class Visit>
RQ_INLINE void for_each_lane(unsigned lanes, Visit visit) {
    for (; lanes != 0; lanes &= lanes - 1) {
        visit(__builtin_ctz(lanes));
    }
}

// Hands consecutive values to the lanes of `mask`, and moves `from` past them.
RQ_INLINE Vec spread(const Mask& mask, const double*& from) {
    Vec values;
    for (int p = 0; p < kParts; ++p) {
        values.part[p] = native::spread(mask.part[p], from);
        from += native::count(mask.part[p]);
    }
    return values;
}

}  // namespace rq::RQ_ISA
