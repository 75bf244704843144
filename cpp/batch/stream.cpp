// SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom number generators").
#include "batch/stream.hpp"

namespace rq {
namespace {

constexpr std::uint64_t kGolden = 0x9E3779B97F4A7C15ULL;

std::uint64_t mix(std::uint64_t word) {
    word = (word ^ (word >> 30U)) * 0xBF58476D1CE4E5B9ULL;
    word = (word ^ (word >> 27U)) * 0x94D049BB133111EBULL;
    return word ^ (word >> 31U);
}

}  // namespace

Stream::Stream(std::uint64_t seed, std::uint64_t batch, std::uint64_t block)
    : state_(mix(mix(mix(seed + kGolden) + batch) + block)) {}

std::uint64_t Stream::next() { return mix(state_ += kGolden); }

double Stream::uniform() { return static_cast<double>(next() >> 11U) * 0x1p-53; }

}  // namespace rq
