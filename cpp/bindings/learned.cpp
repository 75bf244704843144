// The records that these read are defined in rarequeue._methods.learned.
#include "bindings/batches.hpp"
#include "bindings/records.hpp"
#include "kernels/dispatch.hpp"
#include "learned/descent.hpp"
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

py::ssize_t rows_of(const Array<float>& array, int width) {
    require(array.ndim() >= 1 && array.size() == array.shape(0) * width,
            "the examples do not fit the value network");
    return array.shape(0);
}

py::tuple evaluate(const Descent& descent, const Array<float>& inputs) {
    const py::ssize_t rows = rows_of(inputs, descent.inputs());
    py::array_t<double> logs(rows);
    py::array_t<double> log_steps(rows);
    double* const first = logs.mutable_data();
    double* const second = log_steps.mutable_data();
    {
        const py::gil_scoped_release released;
        descent.evaluate(inputs.data(), rows, first, second);
    }
    return py::make_tuple(logs, log_steps);
}

void descend(Descent& descent, const Array<float>& inputs, const Array<float>& targets,
             const std::optional<Array<float>>& accounts, const Array<std::int64_t>& order,
             float rate) {
    const py::ssize_t rows = rows_of(inputs, descent.inputs());
    const std::vector<std::int64_t> places = to_vector(order);
    require(rows_of(targets, Examples::kTargets) == rows &&
                (!accounts || rows_of(*accounts, 3 * descent.channels()) == rows) &&
                are_within(places, std::int64_t{0}, static_cast<std::int64_t>(rows - 1)),
            "each example needs its inputs, its targets and its accounts");
    const py::gil_scoped_release released;
    descent.descend({inputs.data(), targets.data(), accounts ? accounts->data() : nullptr}, places,
                    rate);
}

// From the last row back, adds each row's value to that of its parent, times the parent's share.
py::array_t<double> passed_back(const Array<double>& values, const Array<std::int64_t>& parents,
                                const Array<double>& shares) {
    require(parents.size() == values.size() && shares.size() == values.size(),
            "each row needs a parent and a share");
    py::array_t<double> sums(values.size(), values.data());
    double* const sum = sums.mutable_data();
    const std::int64_t* const parent = parents.data();
    const double* const share = shares.data();
    for (std::int64_t row = values.size() - 1; row >= 0; --row) {
        if (const std::int64_t above = parent[row]; above >= 0 && above < row) {
            sum[above] += share[above] * sum[row];
        }
    }
    return sums;
}

}  // namespace

void bind_learned(py::module_& module) {
    using namespace pybind11::literals;
    py::class_<Channels>(module, "Channels")
        .def(py::init([](const CompiledModel& model, const py::object& measure) {
                 return Channels(model, read_measure(Record(measure)).is_of_stays());
             }),
             py::keep_alive<1, 2>(), "model"_a, "measure"_a)
        .def_property_readonly("count", &Channels::count)
        .def_property_readonly("of_stays", &Channels::of_stays);
    py::class_<Descent>(module, "Descent")
        .def(py::init([](const Array<float>& weights, const Array<float>& decays,
                         const Array<float>& gains, const Array<float>& offsets,
                         const Channels& channels, const std::string& kernel) {
                 return Descent(to_vector(weights), to_vector(decays), to_vector(gains),
                                to_vector(offsets), channels.families(), find_kernel(kernel));
             }),
             "weights"_a, "decays"_a, "gains"_a, "offsets"_a, "channels"_a, "kernel"_a)
        .def_property_readonly("weights",
                               [](const Descent& own) { return to_array(own.weights()); })
        .def("evaluate", &evaluate, "inputs"_a)
        .def("descend", &descend, "inputs"_a, "targets"_a, "accounts"_a, "order"_a, "rate"_a);
    module.attr("MOST_STARTS") = Ensemble::kMostStarts;
    module.attr("UNITS") = kUnits;
    module.attr("BATCH") = Descent::kBatch;
    module.attr("TILT_RANGE") = py::make_tuple(Descent::kLeastTilt, Descent::kMostTilt);
    module.def("passed_back", &passed_back);
    module.def("observable_counts", [](const CompiledModel& model, const py::object& measure) {
        const ObservableCounts counts = observable_counts(model, read_measure(Record(measure)));
        return std::tuple(counts.of_network, counts.of_customers, counts.all);
    });
    module.def("run_ensemble", &waves);
}

}  // namespace rq::bindings
