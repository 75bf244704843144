// The records that these read are defined in rarequeue._simulation.records.
#include <memory>

#include "bindings/batches.hpp"
#include "bindings/records.hpp"
#include "simulator/episodes.hpp"
#include "simulator/path_run.hpp"
#include "simulator/timeline.hpp"
#include "simulator/visits.hpp"
#include "simulator/warm_up.hpp"
#include "splitting/burst.hpp"
#include "splitting/restart.hpp"
#include "splitting/splitting_run.hpp"
#include "splitting/stationary.hpp"
#include "workload/network_runs.hpp"
#include "workload/tandem_runs.hpp"

namespace rq::bindings {
namespace {

QueueRules read_queue(const Record& from) {
    QueueRules queue{{},
                     from.real("servers"),
                     from.real("capacity"),
                     from.whole("stations"),
                     from.real("waiting_room")};
    Rules::all().each(RQ_HOOK(read(queue, from)));
    return queue;
}

Timetable read_timetable(const Record& from) {
    return {from.whole("source"), from.whole("activity"), from.reals("speeds"),
            from.reals("factors")};
}

Branch read_branch(const Record& from) {
    return {from.real("probability"), from.whole("to"), from.whole("next"),
            from.whole("customers")};
}

Activity read_activity(const Record& from) {
    return {from.get<Role>("role"), from.get<LawPtr>("law"), from.list("branches", read_branch),
            from.whole("source"), from.flag("memoryless")};
}

Feature read_feature(const Record& from) {
    return {from.get<Feature::Kind>("kind"),
            from.whole("activity"),
            from.real("horizon"),
            from.whole("ranks"),
            from.whole("queue"),
            from.reals("values")};
}

Effect read_effect(const Record& from) {
    return {from.whole("activity"), from.reals("gains"), from.real("slope"),
            from.real("horizon"),   from.real("offset"), from.flag("exponential_tilt"),
            from.whole("ranks")};
}

Term read_term(const Record& from) { return {from.whole("feature"), from.real("coefficient")}; }

Piece read_piece(const Record& from) {
    return {from.list("terms", read_term), from.list("effects", read_effect),
            from.reals("knots"),           from.reals("exponents"),
            from.reals("log_values"),      from.wholes("segment_events"),
            from.reals("steering"),        from.real("penalty")};
}

Slowdown read_slowdown(const Record& from) {
    return {from.whole("place"),
            from.real("decay"),
            from.real("ahead"),
            from.real("behind"),
            from.real("inflow"),
            from.real("fresh"),
            from.real("head_start"),
            from.list("effects", read_effect),
            from.list("build_up", read_effect),
            from.reals("tail")};
}

std::vector<Slowdown> read_grid(const Record& from) {
    return Record::each(from.object(), read_slowdown);
}

Approach::Upstream read_upstream(const Record& from) {
    return {from.whole("queue"), from.real("reach")};
}

std::vector<double> read_row(const Record& from) {
    return to_vector(from.object().cast<Array<double>>());
}

Approach read_approach(const Record& from) {
    return {from.whole("queue"),           from.real("reach"),
            from.real("other_share"),      from.list("between", read_upstream),
            from.reals("overtaking_here"), from.list("overtaking_by_stratum", read_row),
            from.reals("overtaking_later")};
}

QueueTable read_queue_table(const Record& from) {
    return {from.reals("on_entering"),
            from.reals("on_starting_service"),
            from.reals("on_leaving"),
            from.real("usual_rest"),
            from.real("flow"),
            from.real("settling"),
            from.real("returning"),
            from.list("rounds", read_grid),
            from.list("approaches", read_approach),
            from.real("time_per_customer"),
            from.flag("decides")};
}

Design read_design(const Record& from) {
    return {read_lengths(from),
            from.real("spacing"),
            from.whole("grid"),
            from.real("log_usual"),
            from.real("log_scoring"),
            from.flag("branching"),
            from.real("thinning"),
            from.real("soft_budget"),
            from.real("pilot_budget"),
            from.real("tag_chance"),
            from.real("log_late_importance"),
            from.whole("tagged_segment_events"),
            from.real("followed_share"),
            from.get<Genealogy>("genealogy"),
            read_bins(from)};
}

Thresholds read_thresholds(const Record& from) {
    return {from.wholes("levels"), from.wholes("factors"), from.real("warm_up"),
            from.real("window")};
}

Bursts read_bursts(const Record& from) {
    const auto effects = [](const Record& tilt) {
        return Record::each(tilt.object(), read_effect);
    };
    return {from.real("span"),
            from.real("window"),
            from.real("calm"),
            from.reals("leads"),
            from.list("effects", effects),
            from.reals("origins"),
            from.wholes("followed"),
            from.reals("log_mixture_weights")};
}

ContentLaw read_content_law(const Record& from) {
    return {from.whole("queue"), from.reals("cumulative"), from.reals("log_ratios")};
}

StationaryStarts read_starts(const Record& from) {
    const auto term = [](const Record& laws) {
        return Record::each(laws.object(), read_content_law);
    };
    return {from.list("stationary", read_content_law),
            from.list("terms", term),
            from.reals("shares"),
            from.whole("arrivals"),
            from.real("log_target"),
            from.real("soft_budget"),
            from.whole("segment_events"),
            from.real("plain_share")};
}

TwistMode read_mode(const Record& from) {
    return {from.whole("station"), read_effect(Record(from.get<py::object>("services"))),
            from.reals("stays")};
}

std::optional<Tagging> read_tagging(const py::object& tagging) {
    if (tagging.is_none()) {
        return std::nullopt;
    }
    const Record from(tagging);
    return Tagging{from.reals("on_arrival"),
                   from.real("log_rate"),
                   from.reals("log_point_rates"),
                   from.flag("following"),
                   from.whole("stride"),
                   from.list("soon_after_services", read_row),
                   from.list("long_after_services", read_row),
                   from.reals("waits"),
                   from.list("waits_by_mode", read_row),
                   from.reals("residuals"),
                   from.real("usual_rest"),
                   from.real("drift")};
}

Twist read_twist(const Record& from) {
    return {from.list("modes", read_mode),
            read_effect(Record(from.get<py::object>("gaps"))),
            read_tagging(from.get<py::object>("tagging")),
            from.real("theta"),
            from.real("horizon"),
            from.whole("stride"),
            from.real("warm_up"),
            from.whole("spacing"),
            from.real("starts"),
            from.reals("log_importances"),
            from.real("bin_width"),
            from.whole("tilted_bins"),
            from.real("log_least_mixture"),
            from.real("leeway"),
            from.flag("branching"),
            from.real("soft_budget"),
            from.flag("histogram")};
}

Paths paths_of(const Array<double>& rates, double slot) {
    return {to_vector(rates), static_cast<std::size_t>(rates.ndim() == 2 ? rates.shape(1) : 0),
            slot};
}

CompiledModel make_model(const py::object& queues, int classes, const py::object& activities,
                         const py::object& timetables, std::vector<int> first_phases,
                         int first_arrival, int paced, double event_rate) {
    return {Record::each(queues, read_queue),
            classes,
            Record::each(activities, read_activity),
            Record::each(timetables, read_timetable),
            std::move(first_phases),
            first_arrival,
            paced,
            event_rate};
}

std::unique_ptr<Importance> make_importance(const CompiledModel& model, const py::object& features,
                                            const py::object& pieces, double long_share,
                                            double depth) {
    return std::make_unique<Importance>(model, Record::each(features, read_feature),
                                        Record::each(pieces, read_piece), long_share, depth);
}

std::unique_ptr<Lateness> make_lateness(const CompiledModel& model, double span,
                                        const Array<double>& on_exit,
                                        const py::object& queue_tables) {
    return std::make_unique<Lateness>(model, span, to_vector(on_exit),
                                      Record::each(queue_tables, read_queue_table));
}

Tally splitting(const CompiledModel& model, const py::object& measure, const Importance& importance,
                const Lateness* lateness, const py::object& design, const Request& request,
                const py::object& progress) {
    const Measure scored = read_measure(Record(measure));
    const Design planned = read_design(Record(design));
    return without_gil(request, progress, [&](auto&... rest) {
        return run_splitting(model, scored, importance, lateness, planned, rest...);
    });
}

Tally plain(const CompiledModel& model, const py::object& measure, const py::object& design,
            const Request& request, const py::object& progress) {
    const Measure scored = read_measure(Record(measure));
    const MainLengths lengths = read_lengths(Record(design));
    return without_gil(request, progress,
                       [&](auto&... rest) { return run_plain(model, scored, lengths, rest...); });
}

Tally stationary(const CompiledModel& model, const py::object& measure, const Lateness& lateness,
                 const py::object& starts, const Request& request, const py::object& progress) {
    const Measure scored = read_measure(Record(measure));
    const StationaryStarts drawn = read_starts(Record(starts));
    return without_gil(request, progress, [&](auto&... rest) {
        return run_stationary(model, scored, lateness, drawn, rest...);
    });
}

template <auto Run>
Tally plain_in_lanes(const CompiledModel& model, const py::object& measure, double warm_up,
                     double window, const Request& request, const py::object& progress) {
    const Measure scored = read_measure(Record(measure));
    return without_gil(request, progress,
                       [&](auto&... rest) { return Run(model, scored, warm_up, window, rest...); });
}

Tally twisted(const CompiledModel& model, const py::object& measure, const py::object& twist,
              const Request& request, const py::object& progress) {
    const Measure scored = read_measure(Record(measure));
    const Twist planned = read_twist(Record(twist));
    return without_gil(request, progress,
                       [&](auto&... rest) { return run_twisted(model, scored, planned, rest...); });
}

Tally warm_up_runs(const CompiledModel& model, const py::object& measure,
                   const py::object& features, int inspections, double spacing, double origin,
                   const Request& request, const py::object& progress) {
    const Measure scored = read_measure(Record(measure));
    const std::vector<Feature> noted = Record::each(features, read_feature);
    return without_gil(request, progress, [&](auto&... rest) {
        return run_warm_up(model, scored, noted, inspections, spacing, origin, rest...);
    });
}

Tally restart(const CompiledModel& model, const py::object& measure, const py::object& thresholds,
              const Array<double>& rates, double slot, const Request& request,
              const py::object& progress) {
    const Measure scored = read_measure(Record(measure));
    const Thresholds splits = read_thresholds(Record(thresholds));
    const Paths paths = paths_of(rates, slot);
    return without_gil(request, progress, [&](auto&... rest) {
        return run_restart(model, scored, splits, paths, rest...);
    });
}

Tally bursts(const CompiledModel& model, const py::object& measure, const py::object& bursts,
             const Array<double>& rates, double slot, const Request& request,
             const py::object& progress) {
    const Measure scored = read_measure(Record(measure));
    const Bursts mixture = read_bursts(Record(bursts));
    const Paths paths = paths_of(rates, slot);
    return without_gil(request, progress, [&](auto&... rest) {
        return run_bursts(model, scored, paths, mixture, rest...);
    });
}

Tally plain_paths(const CompiledModel& model, const py::object& measure, const py::object& runs,
                  const Array<double>& rates, double slot, const Request& request,
                  const py::object& progress) {
    const Measure scored = read_measure(Record(measure));
    const Record from(runs);
    const PathRuns planned{from.real("span"), from.whole("episodes"), from.flag("census")};
    const Paths paths = paths_of(rates, slot);
    return without_gil(request, progress, [&](auto&... rest) {
        return run_paths(model, scored, paths, planned, rest...);
    });
}

Tally episodes(const CompiledModel& model, const py::object& measure, const Request& request,
               const py::object& progress) {
    const Measure scored = read_measure(Record(measure));
    return without_gil(request, progress,
                       [&](auto&... rest) { return run_episodes(model, scored, rest...); });
}

Tally timeline(const CompiledModel& model, const py::object& measure, int steps, int episodes,
               const Request& request, const py::object& progress) {
    const Measure scored = read_measure(Record(measure));
    return without_gil(request, progress, [&](auto&... rest) {
        return run_timeline(model, scored, steps, episodes, rest...);
    });
}

Tally visits(const CompiledModel& model, const py::handle& measure, double period, double lead,
             double span, const Request& request, const py::object& progress) {
    const Measure scored = read_measure(Record(measure));
    return without_gil(request, progress, [&](auto&... rest) {
        return run_visits(model, scored, {period, lead, span}, rest...);
    });
}

}  // namespace

// None of these classes can be changed once it is made, so threads may share them.
void bind_simulator(py::module_& module) {
    using namespace pybind11::literals;
    py::enum_<Score>(module, "Score")
        .value("aftermath", Score::kAftermath)
        .value("casualties", Score::kCasualties)
        .value("overflow", Score::kOverflow)
        .value("crossing", Score::kCrossing)
        .value("passages", Score::kPassages)
        .value("time", Score::kTime)
        .value("losses", Score::kLosses)
        .value("sojourns", Score::kSojourns)
        .value("waits", Score::kWaits);
    py::enum_<Feature::Kind>(module, "FeatureKind")
        .value("content", Feature::Kind::kContent)
        .value("timed", Feature::Kind::kTimed)
        .value("residual", Feature::Kind::kResidual)
        .value("phase", Feature::Kind::kPhase)
        .value("time", Feature::Kind::kTime)
        .value("time_of_day", Feature::Kind::kTimeOfDay)
        .value("urgency", Feature::Kind::kUrgency)
        .value("stock", Feature::Kind::kStock);
    py::enum_<Role>(module, "Role")
        .value("service", Role::kService)
        .value("phase", Role::kPhase)
        .value("choice", Role::kChoice)
        .value("deadline", Role::kDeadline)
        .value("up", Role::kUp)
        .value("down", Role::kDown)
        .value("step", Role::kStep)
        .value("timer", Role::kTimer);
    py::enum_<Genealogy>(module, "Genealogy")
        .value("none", Genealogy::kNone)
        .value("credit", Genealogy::kCredit)
        .value("path", Genealogy::kPath);
    py::class_<CompiledModel>(module, "CompiledModel")
        .def(py::init(&make_model), "queues"_a, "classes"_a, "activities"_a, "timetables"_a,
             "first_phases"_a, "first_arrival"_a, "paced"_a, "event_rate"_a);
    py::class_<Importance>(module, "Importance")
        .def(py::init(&make_importance), py::keep_alive<1, 2>(), "model"_a, "features"_a,
             "pieces"_a, "long_share"_a, "depth"_a);
    py::class_<Lateness>(module, "Lateness")
        .def(py::init(&make_lateness), py::keep_alive<1, 2>(), "model"_a, "span"_a, "on_exit"_a,
             "queue_tables"_a);
    module.attr("CURVE_POINTS") = Measure::kCurvePoints;
    module.attr("MEAN_STAGGER") = kMeanStagger;
    module.attr("CREDIT_BANDS") = kCreditBands;
    module.attr("MOST_TERMS") = Mixture::kMostTerms;
    module.def("run_plain", &plain);
    module.def("run_splitting", &splitting);
    module.def("run_stationary", &stationary);
    module.def("run_tandem", &plain_in_lanes<run_tandem>);
    module.def("run_network", &plain_in_lanes<run_network>);
    module.def("run_twisted", &twisted);
    module.def("run_warm_up", &warm_up_runs);
    module.def("run_restart", &restart);
    module.def("run_bursts", &bursts);
    module.def("run_episodes", &episodes);
    module.def("run_timeline", &timeline);
    module.def("run_visits", &visits);
    module.def("run_paths", &plain_paths);
}

}  // namespace rq::bindings
