// A walk over the numbers that pass a test whose outcome is random.
#pragma once

#include <algorithm>
#include <cstdint>

namespace rq {

// A branch on each outcome would often be mispredicted, so the outcomes are gathered as bits first.
template <class Test, class Visit>
[[gnu::always_inline]] inline void each_where(int begin, int end, Test test, Visit visit) {
    constexpr int kBits = 64;
    for (int first = begin; first < end; first += kBits) {
        std::uint64_t passed = 0;
        for (int number = std::min(first + kBits, end); number-- > first;) {
            passed = 2 * passed + (test(number) ? 1 : 0);
        }
        for (; passed != 0; passed &= passed - 1) {
            visit(first + __builtin_ctzll(passed));
        }
    }
}

}  // namespace rq
