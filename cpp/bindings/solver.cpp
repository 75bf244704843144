#include "bindings/bindings.hpp"
#include "solver/sums.hpp"
#include "solver/sweeps.hpp"

namespace rq::bindings {
namespace {

// Takes both arrays as vectors, and lets other threads run while `solve` works on them.
template <class Solve>
py::array_t<double> released(const Array<double>& first, const Array<double>& second, Solve solve) {
    std::vector<double> one = to_vector(first);
    std::vector<double> other = to_vector(second);
    {
        const py::gil_scoped_release release;
        one = solve(std::move(one), std::move(other));
    }
    return to_array(one);
}

void bind_sums(py::module_& module) {
    using Reals = Array<double>;
    module.def(
        "solve_renewal",
        [](const Reals& kernel, const Reals& values, std::size_t known) {
            return released(kernel, values, [known](auto one, auto other) {
                return solve_renewal(std::move(one), std::move(other), known);
            });
        },
        py::arg("kernel"), py::arg("values"), py::arg("known"));
    module.def(
        "log_moments",
        [](const Reals& points, const Reals& weights, std::size_t first, std::size_t count) {
            return released(points, weights, [first, count](const auto& one, const auto& other) {
                return log_moments(one, other, first, count);
            });
        },
        py::arg("log_points"), py::arg("log_weights"), py::arg("first"), py::arg("count"));
    module.def(
        "decayed_sums",
        [](const Reals& decays, const Reals& gains) {
            return to_array(decayed_sums(to_vector(decays), to_vector(gains)));
        },
        py::arg("decays"), py::arg("gains"));
    module.def(
        "sojourns",
        [](const Reals& rates, const Reals& leaks) {
            return to_array(sojourns(to_vector(rates), to_vector(leaks)))
                .reshape({leaks.size(), leaks.size()});
        },
        py::arg("rates"), py::arg("leaks"));
}

}  // namespace

void bind_solver(py::module_& module) {
    bind_sums(module);
    bind_scaled(module);
    bind_explorer(module);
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
