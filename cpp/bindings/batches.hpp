#pragma once

#include "batch/blocks.hpp"
#include "bindings/bindings.hpp"
#include "kernels/dispatch.hpp"

namespace rq::bindings {

// Calls `simulate(request, poll)` with the GIL released. The poll passes Ctrl-C on, and reports
// progress. The request is copied first, because another Python thread could change it.
template <class Simulate>
Tally without_gil(const Request& shared, const py::object& progress, Simulate simulate) {
    Request request = shared;
    request.kernel = find_kernel(request.kernel).name;
    const Poll poll = [&](std::uint64_t runs) {
        const py::gil_scoped_acquire held;
        if (PyErr_CheckSignals() != 0) {
            throw py::error_already_set();
        }
        return !progress.is_none() && progress(runs).equal(py::bool_(true));
    };
    const py::gil_scoped_release released;
    return simulate(request, poll);
}

}  // namespace rq::bindings
