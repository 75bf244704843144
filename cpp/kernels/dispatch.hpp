// Chooses the kernel for this processor.
#pragma once

#include <string>
#include <vector>

#include "kernels/block.hpp"

namespace rq {

// Those that this processor can run, the fastest first.
std::vector<const Kernel*> available_kernels();

// An empty name means RAREQUEUE_KERNEL if that is set, and the fastest otherwise.
// Throws std::invalid_argument for one that this processor cannot run.
const Kernel& find_kernel(std::string name);

}  // namespace rq
