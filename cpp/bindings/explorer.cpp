#include "solver/explorer.hpp"

#include "bindings/records.hpp"

namespace rq::bindings {
namespace {

PhaseLaw read_phases(const Record& from) {
    return {from.reals("start"), from.reals("rates"), from.reals("onward")};
}

py::dict table_of(const Moves& moves) {
    using namespace pybind11::literals;
    return py::dict("rows"_a = to_array(moves.rows), "columns"_a = to_array(moves.columns),
                    "timetables"_a = to_array(moves.timetables), "rates"_a = to_array(moves.rates),
                    "scores"_a = to_array(moves.scores), "bases"_a = to_array(moves.bases));
}

py::object explored(const CompiledModel& model, const py::object& measure, const py::object& bounds,
                    const py::function& stopped) {
    using namespace pybind11::literals;
    const Measure scored = read_measure(Record(measure));
    const Record from(bounds);
    const Extents extents{from.list("phases", read_phases), from.wholes("by_service"),
                          from.wholes("by_queue"),          from.real("most_moves"),
                          from.real("most_bytes"),          from.flag("only_those_ahead")};
    std::optional<Exploration> found;
    {
        const py::gil_scoped_release released;
        found = explore(model, scored, extents, [&] {
            const py::gil_scoped_acquire held;
            return PyErr_CheckSignals() != 0 ? throw py::error_already_set()
                                             : stopped().cast<bool>();
        });
    }
    if (!found) {
        return py::none();
    }
    return py::dict("contents"_a = to_array(found->contents), "start"_a = table_of(found->start),
                    "moves"_a = table_of(found->moves), "entries"_a = table_of(found->entries),
                    "tagged_moves"_a = table_of(found->tagged_moves),
                    "tagged_states"_a = found->tagged_states);
}

}  // namespace

void bind_explorer(py::module_& module) { module.def("explore", &explored); }

}  // namespace rq::bindings
