// The vector primitives against the C library and scalar code. Compiled once per instruction set.
#include <cmath>
#include <cstdio>

#include "simd/generator.hpp"

namespace rq::RQ_ISA {
namespace {

template <class Vectorised, class Scalar, class Argument>
bool agrees(const char* name, Vectorised vectorised, Scalar scalar, Argument argument) {
    Stream seeds(1, 0, 0);
    Generator generator(seeds);
    for (int round = 0; round < 20000; ++round) {
        Vec x = generator.uniform();
        for (int lane = 0; lane < kLanes; ++lane) {
            x[lane] = argument(x[lane]);
        }
        const Vec y = vectorised(x);
        for (int lane = 0; lane < kLanes; ++lane) {
            if (!(__builtin_fabs(y[lane] / scalar(x[lane]) - 1) < 1e-15)) {
                std::printf("%s(%a) gave %a\n", name, x[lane], y[lane]);
                return false;
            }
        }
    }
    return true;
}

bool functions_match_the_c_library() {
    const auto vector_log = [](const Vec& x) { return log(x); };
    const auto scalar_log = [](double x) { return std::log(x); };
    return agrees("log", vector_log, scalar_log, [](double u) { return 2 * u; }) &&
           agrees("log", vector_log, scalar_log,
                  [](double u) { return std::exp(1400 * u - 700); }) &&
           agrees(
               "exp", [](const Vec& x) { return exp(x); }, [](double x) { return std::exp(x); },
               [](double u) { return 1400 * u - 700; }) &&
           agrees(
               "sin", [](const Vec& x) { return sin(x); }, [](double x) { return std::sin(x); },
               [](double u) { return 3.14159265 * (u - 0.5); }) &&
           agrees(
               "log_one_plus", [](const Vec& x) { return log_one_plus(x); },
               [](double x) { return std::log1p(x); }, [](double u) { return -std::exp(-50 * u); });
}

bool spread_hands_out_values_in_order() {
    double values[kLanes];
    for (int i = 0; i < kLanes; ++i) {
        values[i] = i;
    }
    for (unsigned pattern = 0; pattern < (1U << static_cast<unsigned>(kLanes)); ++pattern) {
        Vec flags = 0;
        for_each_lane(pattern, [&](int lane) { flags[lane] = 1; });
        const double* next = values;
        const Vec got = spread(flags == 1, next);
        int expected = 0;
        bool right = lanes_of(flags == 1) == pattern;
        for_each_lane(pattern, [&](int lane) { right = got[lane] == expected++ && right; });
        if (!right || next != values + expected) {
            std::printf("spread is wrong for lanes %x\n", pattern);
            return false;
        }
    }
    return true;
}

bool each_lane_follows_the_scalar_recurrence() {
    Stream seeds(2, 0, 0);
    Stream copy = seeds;
    Generator generator(seeds);
    std::uint64_t s[4][kLanes];
    for (auto& word : s) {
        for (auto& lane : word) {
            lane = copy.next();
        }
    }
    const auto rotate = [](std::uint64_t x, unsigned n) { return (x << n) | (x >> (64 - n)); };
    for (int round = 0; round < 1000; ++round) {
        const Vec u = round % 2 == 0
                          ? generator.uniform()
                          : as_reals((generator.next() >> 12U) | kBitsOfOne) - (1 - 0x1p-53);
        for (int i = 0; i < kLanes; ++i) {
            const std::uint64_t a = s[0][i];
            const std::uint64_t b = s[1][i];
            const std::uint64_t c = s[2][i];
            const std::uint64_t d = s[3][i];
            const std::uint64_t word = round % 2 == 0 ? a + d : rotate(a + d, 23) + a;
            if (u[i] != (static_cast<double>(word >> 12U) + 0.5) * 0x1p-52) {
                std::printf("lane %d leaves the recurrence in round %d\n", i, round);
                return false;
            }
            s[0][i] = a ^ b ^ d;
            s[1][i] = a ^ b ^ c;
            s[2][i] = a ^ c ^ (b << 17U);
            s[3][i] = rotate(b ^ d, 45);
        }
    }
    return true;
}

}  // namespace
}  // namespace rq::RQ_ISA

bool lanes_are_right() {
    using namespace rq::RQ_ISA;
    return functions_match_the_c_library() && spread_hands_out_values_in_order() &&
           each_lane_follows_the_scalar_recurrence();
}
