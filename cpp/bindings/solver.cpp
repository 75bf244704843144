#include "bindings/bindings.hpp"
#include "solver/sweeps.hpp"

namespace rq::bindings {

void bind_solver(py::module_& module) {
    py::class_<Sweeps>(module, "Sweeps")
        .def(py::init([](const Array<std::int64_t>& row_starts, const Array<std::int32_t>& columns,
                         const Array<double>& entries, const Array<double>& start) {
                 return Sweeps(to_vector(row_starts), to_vector(columns), to_vector(entries),
                               to_vector(start));
             }),
             py::arg("row_starts"), py::arg("columns"), py::arg("entries"), py::arg("start"))
        .def(
            "restart",
            [](Sweeps& sweeps, const Array<double>& side) { sweeps.restart(to_vector(side)); },
            py::arg("right_side"))
        .def(
            "advance",
            [](Sweeps& sweeps, int count) {
                const Bounds bounds = sweeps.advance(count);
                return std::pair(bounds.low, bounds.high);
            },
            py::arg("count"), py::call_guard<py::gil_scoped_release>());
}

}  // namespace rq::bindings
