// The records that these read are defined in rarequeue._methods.learned.
#include "bindings/batches.hpp"
#include "bindings/records.hpp"
#include "learned/ensemble.hpp"

namespace rq::bindings {
namespace {

std::vector<float> floats(const Record& from, const char* name) {
    return to_vector(from.get<Array<float>>(name));
}

ValueNetwork read_value_network(const Record& from) {
    return {from.wholes("observables"), floats(from, "scales"), floats(from, "hidden"),
            floats(from, "outputs"),    floats(from, "lowest"), floats(from, "highest")};
}

Ensemble read_ensemble(const Record& from) {
    const Record main_run(from.get<py::object>("main_run"));
    return {
        read_lengths(main_run),      from.whole("spacing"),
        from.whole("population"),    read_value_network(Record(from.get<py::object>("network"))),
        from.real("marking"),        from.real("memory"),
        from.real("log_usual"),      floats(from, "usual"),
        from.flag("weighs_base"),    from.real("expected_score"),
        from.real("boost"),          from.real("severity"),
        from.wholes("defended"),     from.real("defensive_share"),
        from.real("least_tail"),     from.real("soft_budget"),
        from.real("most_kept"),      read_bins(main_run),
        main_run.flag("itineraries")};
}

Tally waves(const Channels& channels, const py::object& measure, const py::object& ensemble,
            const Request& request, const py::object& progress) {
    const Measure scored = read_measure(Record(measure));
    const Ensemble planned = read_ensemble(Record(ensemble));
    return without_gil(request, progress, [&](auto&... rest) {
        return run_ensemble(channels, scored, planned, rest...);
    });
}

}  // namespace

void bind_learned(py::module_& module) {
    using namespace pybind11::literals;
    py::class_<Channels>(module, "Channels")
        .def(py::init<const CompiledModel&>(), py::keep_alive<1, 2>(), "model"_a)
        .def_property_readonly("count", &Channels::count);
    module.attr("MOST_STARTS") = Ensemble::kMostStarts;
    module.attr("UNITS") = ValueNetwork::kUnits;
    module.attr("LINEAR_UNITS") = ValueNetwork::kLinearUnits;
    module.def("observable_counts", [](const CompiledModel& model, const py::object& measure) {
        return observable_counts(model, read_measure(Record(measure)));
    });
    module.def("run_ensemble", &waves);
}

}  // namespace rq::bindings
