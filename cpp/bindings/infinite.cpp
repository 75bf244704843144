#include <tuple>

#include "bindings/batches.hpp"
#include "infinite/samplers.hpp"

namespace rq::bindings {
namespace {

Tally plain_infinite(const InfiniteQueue& queue, const Request& request,
                     const py::object& progress) {
    return without_gil(request, progress,
                       [&](auto&... rest) { return run_plain_infinite(queue, rest...); });
}

Tally conditional(const InfiniteQueue& queue, const Array<double>& quantiles,
                  const Request& request, const py::object& progress) {
    return without_gil(request, progress, [&, times = to_vector(quantiles)](auto&... rest) {
        return run_conditional(queue, times, rest...);
    });
}

Tally time_tilt(const InfiniteQueue& queue, double z, const Request& request,
                const py::object& progress) {
    return without_gil(request, progress,
                       [&](auto&... rest) { return run_time_tilt(queue, z, rest...); });
}

Tally piecewise(const InfiniteQueue& queue,
                const std::vector<std::tuple<double, LawPtr, double, double>>& rows,
                bool memoryless, const Request& request, const py::object& progress) {
    std::vector<Interval> intervals;
    intervals.reserve(rows.size());
    for (const auto& [rate, service, theta, cumulant] : rows) {
        intervals.push_back({rate, service, theta, cumulant});
    }
    return without_gil(request, progress, [&](auto&... rest) {
        return run_piecewise(queue, intervals, memoryless, rest...);
    });
}

}  // namespace

void bind_infinite(py::module_& module) {
    py::class_<InfiniteQueue>(module, "InfiniteQueue")
        .def(py::init<double, LawPtr, int, double, double>(), py::arg("arrival_rate"),
             py::arg("service"), py::arg("level"), py::arg("after"), py::arg("by"))
        .def("plain", &plain_infinite, py::arg("request"), py::arg("progress"))
        .def("conditional", &conditional, py::arg("quantiles"), py::arg("request"),
             py::arg("progress"))
        .def("time_tilt", &time_tilt, py::arg("z"), py::arg("request"), py::arg("progress"))
        .def("piecewise", &piecewise, py::arg("intervals"), py::arg("memoryless"),
             py::arg("request"), py::arg("progress"));
}

}  // namespace rq::bindings
