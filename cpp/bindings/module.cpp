#include "bindings/bindings.hpp"

PYBIND11_MODULE(_core, module) {
    rq::bindings::bind_laws(module);
    rq::bindings::bind_model(module);
    rq::bindings::bind_batch(module);
    rq::bindings::bind_infinite(module);
    rq::bindings::bind_simulator(module);
    rq::bindings::bind_learned(module);
    rq::bindings::bind_shocks(module);
    rq::bindings::bind_replay(module);
    rq::bindings::bind_solver(module);
}
