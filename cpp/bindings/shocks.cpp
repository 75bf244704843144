// The records that these read are defined in rarequeue._simulation.records.
#include "bindings/batches.hpp"
#include "bindings/records.hpp"
#include "shocks/excursions.hpp"

namespace rq::bindings {
namespace {

Shock read_shock(const Record& from) {
    return {from.whole("activity"), from.wholes("branches"), from.real("cut"),
            from.wholes("steps"),   from.whole("stand_in"),  from.flag("timed"),
            from.real("hazard"),    from.real("rate"),       from.real("period"),
            from.real("first")};
}

Band read_band(const Record& from) {
    return {from.whole("shock"), from.wholes("branches"), from.whole("sized"), from.real("low"),
            from.real("high"),   from.real("decay"),      from.real("chance"), from.real("length")};
}

Regime read_regime(const Record& from) {
    const auto row = [](const Record& sums) {
        return to_vector(sums.object().cast<Array<double>>());
    };
    return {from.list("openings", row), from.reals("usual"), from.real("warm_up"),
            from.reals("stalls")};
}

Shocks read_shocks(const Record& from) {
    return {from.list("shocks", read_shock), from.list("bands", read_band),
            from.list("regimes", read_regime), from.wholes("codes"), from.real("period")};
}

Excursions read_excursions(const Record& from) {
    return {from.whole("regime"),  from.whole("band"),   from.whole("further"),
            from.whole("repeats"), from.real("window"),  from.wholes("thresholds"),
            from.reals("rooms"),   from.whole("stride"), from.real("soft_budget"),
            from.flag("census")};
}

Tally forced(const CompiledModel& model, const py::object& measure, const py::object& shocks,
             const py::object& excursions, const Request& request, const py::object& progress) {
    const Measure scored = read_measure(Record(measure));
    const Shocks causes = read_shocks(Record(shocks));
    const Excursions planned = read_excursions(Record(excursions));
    return without_gil(request, progress, [&](auto&... rest) {
        return run_excursions(model, scored, causes, planned, rest...);
    });
}

}  // namespace

void bind_shocks(py::module_& module) {
    module.attr("PROGRESS_BINS") = kProgressBins;
    module.def("run_excursions", &forced);
}

}  // namespace rq::bindings
