#include <tuple>
#include <utility>

#include "bindings/bindings.hpp"
#include "model/product_form.hpp"
#include "model/tilt.hpp"

namespace rq::bindings {
namespace {

using QueueRow = std::tuple<LawPtr, double, double, std::vector<std::pair<int, double>>>;

Network make_network(const std::vector<QueueRow>& queue_rows,
                     const std::vector<std::pair<LawPtr, int>>& source_rows) {
    std::vector<Queue> queues;
    for (const auto& [service, servers, capacity, routes] : queue_rows) {
        queues.push_back({service, servers, capacity, {}});
        for (const auto& [to, probability] : routes) {
            queues.back().routes.push_back({to, probability});
        }
    }
    std::vector<Source> sources;
    sources.reserve(source_rows.size());
    for (const auto& [arrivals, queue] : source_rows) {
        sources.push_back({arrivals, queue});
    }
    return {std::move(queues), std::move(sources)};
}

Tilt make_table(const Network& network, const Array<double>& rates, const Array<double>& ranges) {
    return Tilt::by_rule(network, {to_vector(rates), to_vector(ranges), {}, {}});
}

Tilt make_blend(const Network& network, const Array<double>& rates, const Array<double>& slopes,
                const Array<double>& offsets) {
    return Tilt::by_rule(network, {to_vector(rates), {}, to_vector(slopes), to_vector(offsets)});
}

Tilt make_switching(Tilt tilt, const Array<double>& chances, int stride) {
    tilt.switching = std::make_shared<Switching>(Switching{to_vector(chances), stride});
    return tilt;
}

ProductForm make_product_form(const std::vector<std::tuple<double, double, bool, double>>& rows,
                              int content) {
    std::vector<ProductForm::Station> stations;
    stations.reserve(rows.size());
    for (const auto& [work, servers, watched, extra] : rows) {
        stations.push_back({work, servers, watched, extra});
    }
    return {std::move(stations), content};
}

}  // namespace

void bind_model(py::module_& module) {
    py::class_<Network>(module, "Network")
        .def(py::init(&make_network), py::arg("queues"), py::arg("sources"));

    py::class_<Tilt>(module, "Tilt")
        .def(py::init<std::vector<double>, std::vector<double>>(), py::arg("thetas"),
             py::arg("probabilities"))
        .def_property_readonly("thetas", [](const Tilt& tilt) { return to_array(tilt.thetas); })
        .def_property_readonly("probabilities",
                               [](const Tilt& tilt) { return to_array(tilt.probabilities); })
        .def_static("table", &make_table, py::arg("network"), py::arg("rates"), py::arg("ranges"))
        .def_static("blend", &make_blend, py::arg("network"), py::arg("rates"), py::arg("slopes"),
                    py::arg("offsets"))
        .def_static("switching", &make_switching, py::arg("tilt"), py::arg("chances"),
                    py::arg("stride"))
        .def("check", &Tilt::check, py::arg("network"));

    py::classh<Start>(module, "Start")
        .def_static("empty", &start_empty)
        .def_static("at_arrival", &start_at_arrival, py::arg("network"))
        .def_static(
            "at_states",
            [](const Array<int>& rows) {
                return start_at_states(to_vector(rows), rows.ndim() == 2 ? rows.shape(1) : 0);
            },
            py::arg("rows"));

    py::classh<ProductForm, Start>(module, "ProductForm")
        .def(py::init(&make_product_form), py::arg("stations"), py::arg("content"))
        .def_property_readonly("log_mass", &ProductForm::log_mass);

    py::class_<Cycle>(module, "Cycle")
        .def(py::init<StartPtr, std::vector<bool>, int, int, double, double>(), py::arg("start"),
             py::arg("watched"), py::arg("level"), py::arg("floor"), py::arg("after") = 0.0,
             py::arg("horizon") = kInfinity);
}

}  // namespace rq::bindings
