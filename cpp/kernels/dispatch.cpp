#include "kernels/dispatch.hpp"

#include <cstdlib>
#include <stdexcept>

namespace rq {

#ifdef RQ_X86_KERNELS
namespace avx512 {
extern const Kernel kKernel;
}
namespace avx2 {
extern const Kernel kKernel;
}
#endif
namespace portable {
extern const Kernel kKernel;
}
#ifdef RQ_PORTABLE8_KERNEL
namespace portable8 {
extern const Kernel kKernel;
}
#endif

std::vector<const Kernel*> available_kernels() {
    std::vector<const Kernel*> kernels;
#ifdef RQ_X86_KERNELS
    const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                          __builtin_cpu_supports("popcnt");
    if (has_avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")) {
        kernels.push_back(&avx512::kKernel);
    }
    if (has_avx2) {
        kernels.push_back(&avx2::kKernel);
    }
#endif
    kernels.push_back(&portable::kKernel);
#ifdef RQ_PORTABLE8_KERNEL
    kernels.push_back(&portable8::kKernel);
#endif
    return kernels;
}

const Kernel& find_kernel(std::string name) {
    if (const char* chosen = std::getenv("RAREQUEUE_KERNEL"); name.empty() && chosen != nullptr) {
        name = chosen;
    }
    std::string choices;
    for (const Kernel* kernel : available_kernels()) {
        if (name.empty() || name == kernel->name) {
            return *kernel;
        }
        choices += (choices.empty() ? "" : ", ") + std::string(kernel->name);
    }
    throw std::invalid_argument("kernel \"" + name + "\" cannot run on this machine. " +
                                "Unset RAREQUEUE_KERNEL, or set it to one of: " + choices + ".");
}

}  // namespace rq
