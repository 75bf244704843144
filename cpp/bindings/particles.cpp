#include <tuple>

#include "bindings/batches.hpp"
#include "particles/burst.hpp"
#include "particles/population.hpp"
#include "particles/restart.hpp"
#include "particles/trajectory.hpp"

namespace rq::bindings {
namespace {

using Reals = Array<double>;
using MoveRows = std::vector<std::vector<std::tuple<int, int, double>>>;

TimerSpec make_timer(LawPtr law, const MoveRows& rows, const Reals& starts,
                     const Reals& at_time_zero, const Reals& at_arrival, double servers,
                     double capacity, double horizon, double rate, bool paced) {
    std::vector<std::vector<Move>> moves(rows.size());
    for (std::size_t slot = 0; slot < rows.size(); ++slot) {
        for (const auto& [phase, to, weight] : rows[slot]) {
            moves[slot].push_back({phase, to, weight});
        }
    }
    return {std::move(law),
            moves,
            to_vector(starts),
            to_vector(at_time_zero),
            to_vector(at_arrival),
            servers,
            capacity,
            horizon,
            rate,
            paced};
}

Guide make_guide(const Machine& machine, const Reals& weights, const Reals& thetas,
                 const Reals& slopes, const Reals& offsets, const Reals& pace, bool by_fastest) {
    return {machine,
            {to_vector(weights), to_vector(thetas), to_vector(slopes), to_vector(offsets),
             to_vector(pace), by_fastest}};
}

Paths paths_of(const Reals& rates, double slot) {
    return {to_vector(rates), static_cast<std::size_t>(rates.ndim() == 2 ? rates.shape(1) : 0),
            slot};
}

Tally populations(const Machine& machine, const std::vector<const Guide*>& guides,
                  const Quest& quest, const Effort& effort, const Request& request,
                  const py::object& progress) {
    return without_gil(request, progress, [&](auto&... rest) {
        return run_populations(machine, guides, quest, effort, rest...);
    });
}

Tally survey(const Machine& machine, const Guide& guide, const Quest& quest, int stride, int notes,
             const Request& request, const py::object& progress) {
    return without_gil(request, progress, [&](auto&... rest) {
        return run_survey(machine, guide, quest, stride, notes, rest...);
    });
}

Tally passages(const Machine& machine, const Guide& guide, const Quest& quest, int count,
               const Request& request, const py::object& progress) {
    return without_gil(request, progress, [&](auto&... rest) {
        return run_passages(machine, guide, quest, count, rest...);
    });
}

Tally restart(const Machine& machine, const Guide& guide, const Quest& quest,
              std::vector<int> levels, std::vector<int> factors, const Reals& rates, double slot,
              const Request& request, const py::object& progress) {
    const Thresholds thresholds{std::move(levels), std::move(factors)};
    const Paths paths = paths_of(rates, slot);
    return without_gil(request, progress, [&](auto&... rest) {
        return run_restart(machine, guide, quest, thresholds, paths, rest...);
    });
}

Tally bursts(const Machine& machine, const Guide& guide, const Quest& quest, const Reals& rates,
             double slot, const Reals& leads, const Reals& origins, const Array<int>& pieces,
             const Reals& log_priors, const Request& request, const py::object& progress) {
    const Paths paths = paths_of(rates, slot);
    const Bursts mixture{to_vector(leads), to_vector(origins), to_vector(pieces),
                         to_vector(log_priors)};
    return without_gil(request, progress, [&](auto&... rest) {
        return run_bursts(machine, guide, quest, paths, mixture, rest...);
    });
}

}  // namespace

// None of these classes can be changed once it is made, so threads may share them.
void bind_particles(py::module_& module) {
    using namespace pybind11::literals;
    py::class_<TimerSpec>(module, "Timer")
        .def(py::init(&make_timer), "law"_a, "moves"_a, "starts"_a, "at_time_zero"_a,
             "at_arrival"_a, "servers"_a, "capacity"_a, "horizon"_a, "rate"_a, "paced"_a);
    py::class_<Machine>(module, "Machine")
        .def(py::init<const std::vector<TimerSpec>&, int>(), "timers"_a, "queues"_a);
    py::class_<Guide>(module, "Guide")
        .def(py::init(&make_guide), py::keep_alive<1, 2>(), "machine"_a, "weights"_a, "thetas"_a,
             "slopes"_a, "offsets"_a, "pace"_a, "by_fastest"_a);
    py::enum_<Score>(module, "Score")
        .value("overflow", Score::kOverflow)
        .value("crossing", Score::kCrossing)
        .value("passages", Score::kPassages)
        .value("time", Score::kTime)
        .value("losses", Score::kLosses)
        .value("sojourns", Score::kSojourns)
        .value("waits", Score::kWaits);
    py::class_<Quest>(module, "Quest")
        .def(py::init<Score, std::vector<bool>, int, double, std::vector<int>, bool,
                      std::vector<double>, std::vector<int>, double, double>(),
             "score"_a, "watched"_a, "level"_a, "over"_a, "start"_a, "until_watched_empty"_a,
             "box"_a, "barred"_a, "after"_a, "by"_a);
    py::class_<Effort>(module, "Effort")
        .def(py::init<int, int, double, std::vector<double>, double, double, int, double, bool,
                      double, double, double, double, bool, double, std::vector<double>>(),
             "size"_a, "starts"_a, "thinning"_a, "stages"_a, "lowest"_a, "highest"_a, "leg"_a,
             "stride"_a, "branching"_a, "log_ceiling"_a, "log_encore"_a, "tag_chance"_a,
             "note_chance"_a, "note_contents"_a, "patience"_a, "wait_chances"_a);
    module.def("run_populations", &populations);
    module.def("run_survey", &survey);
    module.def("run_passages", &passages);
    module.def("run_restart", &restart);
    module.def("run_bursts", &bursts);
}

}  // namespace rq::bindings
