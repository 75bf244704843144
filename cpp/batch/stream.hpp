// A scalar random stream, named by (seed, batch, block). It seeds the lanes and draws start states.
#pragma once

#include <cstdint>

namespace rq {

// Nothing here is inline, because the per-ISA objects include it.
class Stream {
public:
    Stream(std::uint64_t seed, std::uint64_t batch, std::uint64_t block);

    std::uint64_t next();
    double uniform();  // in [0, 1)

private:
    std::uint64_t state_;
};

}  // namespace rq
