// Built without the instruction set's flags, so it can skip where the processor lacks it.
#include <stdexcept>

#include "kernels/dispatch.hpp"

bool lanes_are_right();

int main(int argc, char** argv) {
    try {
        rq::find_kernel(argc > 1 ? argv[1] : "");
    } catch (const std::invalid_argument&) {
        return 77;
    }
    return lanes_are_right() ? 0 : 1;
}
