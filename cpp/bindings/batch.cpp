#include "batch/flat.hpp"
#include "batch/run_batch.hpp"
#include "bindings/batches.hpp"

namespace rq::bindings {
namespace {

Tally run(const Network& network, const Tilt& tilt, const Cycle& cycle, const Request& request,
          const py::object& progress) {
    return without_gil(request, progress,
                       [&](auto&... rest) { return run_batch(network, tilt, cycle, rest...); });
}

void bind_request(py::module_& module) {
    py::enum_<Layout>(module, "Layout")
        .value("automatic", Layout::kAutomatic)
        .value("small", Layout::kSmall)
        .value("large", Layout::kLarge);

    py::class_<Request>(module, "Request")
        .def(py::init<>())
        .def_readwrite("runs", &Request::runs)
        .def_readwrite("seed", &Request::seed)
        .def_readwrite("batch", &Request::batch)
        .def_readwrite("block_runs", &Request::block_runs)
        .def_readwrite("first_run", &Request::first_run)
        .def_readwrite("end_run", &Request::end_run)
        .def_property_readonly("runs_per_block", &runs_per_block)
        .def("go_on_from",
             [](Request& request, const Tally& earlier) {
                 request.earlier = std::make_shared<Tally>(earlier);
                 request.first_run = earlier.runs;
             })
        .def_readwrite("threads", &Request::threads)
        .def_readwrite("event_limit", &Request::event_limit)
        .def_readwrite("seconds", &Request::seconds)
        .def_readwrite("statistics", &Request::statistics)
        .def_readwrite("tilted_time", &Request::tilted_time)
        .def_readwrite("curve", &Request::curve)
        .def_readwrite("visits", &Request::visits)
        .def_readwrite("timed", &Request::timed)
        .def_readwrite("keep_runs", &Request::keep_runs)
        .def_readwrite("keep_states", &Request::keep_states)
        .def_readwrite("keep_statistics", &Request::keep_statistics)
        .def_readwrite("kernel", &Request::kernel)
        .def_readwrite("clocks", &Request::clocks)
        .def_readwrite("layout", &Request::layout);
}

template <class Value, class Field>
auto kept(Field RunEnd::* field) {
    return [field](const Tally& tally) { return column<Value>(tally.kept_runs, field); };
}

auto replicated(double Replication::* field) {
    return [field](const Tally& tally) { return column<double>(tally.replications, field); };
}

// Makes a tally of runs that were weighed in Python. A log weight of minus infinity is a run that
// did not overflow.
Tally tally_of(const Array<double>& log_weights) {
    Tally tally;
    for (const double log_weight : to_vector(log_weights)) {
        tally.runs += 1;
        if (std::isfinite(log_weight)) {
            tally.add_overflow(log_weight);
        }
    }
    return tally;
}

std::vector<std::pair<std::uint64_t, WeightSums>> milestones_of(const Tally& tally) {
    std::vector<std::pair<std::uint64_t, WeightSums>> pairs;
    pairs.reserve(tally.milestones.size());
    for (const Milestone& milestone : tally.milestones) {
        pairs.emplace_back(milestone.runs, milestone.sums);
    }
    return pairs;
}

void bind_tally(py::module_& module) {
    py::class_<WeightSums>(module, "WeightSums")
        .def_readonly("count", &WeightSums::count)
        .def_readonly("log_largest", &WeightSums::log_largest)
        .def_readonly("sum", &WeightSums::sum)
        .def_readonly("sum_of_squares", &WeightSums::sum_of_squares);

    py::class_<Observed> observed(module, "Observed");
    Observed::each_field([&](const char* name, auto field) {
        observed.def_property_readonly(name, [field](const Observed& sums) {
            if constexpr (std::is_same_v<decltype(field), double Observed::*>) {
                return sums.*field;
            } else {
                return to_array(sums.*field);
            }
        });
    });
    py::class_<Tally, Observed>(module, "Tally")
        .def(py::init<>())
        .def_static("of", &tally_of, py::arg("log_weights"))
        .def_static("unflatten", [](const Array<double>& row) { return unflatten(to_vector(row)); })
        .def("flatten", [](const Tally& tally) { return to_array(flatten(tally)); })
        .def("merge", [](Tally& tally, const Tally& other) { tally.merge(Tally(other)); })
        .def_readonly("runs", &Tally::runs)
        .def_readonly("events", &Tally::events)
        .def_property_readonly("overflowed", [](const Tally& t) { return t.overflowed; })
        .def_property_readonly("cut_off", [](const Tally& t) { return t.cut_off; })
        .def_property_readonly("curve", [](const Tally& t) { return t.curve; })
        .def_property_readonly("milestones", &milestones_of)
        .def_property_readonly("peaks", [](const Tally& t) { return to_array(t.peaks); })
        .def_property_readonly("statistics", [](const Tally& t) { return to_array(t.statistics); })
        .def_property_readonly("largest",
                               [](const Tally& t) { return to_array(t.sorted_largest()); })
        .def_property_readonly("log_scores", replicated(&Replication::log_score))
        .def_property_readonly("bases", replicated(&Replication::base))
        .def_property_readonly("plain_scores", replicated(&Replication::plain_score))
        .def_property_readonly("cut_short_shares", replicated(&Replication::cut_short_share))
        .def_property_readonly("backlog_ages", replicated(&Replication::backlog_age))
        .def_property_readonly("run_log_weights", kept<double>(&RunEnd::log_weight))
        .def_property_readonly("run_times", kept<double>(&RunEnd::time))
        .def_property_readonly("run_next_events", kept<double>(&RunEnd::next_event))
        .def_property_readonly("run_peaks", kept<std::int64_t>(&RunEnd::peak))
        .def_property_readonly("run_events", kept<std::int64_t>(&RunEnd::events))
        .def_property_readonly("run_states", [](const Tally& t) { return to_array(t.kept_states); })
        .def_property_readonly("run_statistics",
                               [](const Tally& t) { return to_array(t.kept_statistics); })
        .def("take_run_statistics", [](Tally& t) {
            using Numbers = std::vector<double>;
            auto* taken = new Numbers(std::exchange(t.kept_statistics, {}));
            const py::capsule owner(taken, [](void* own) { delete static_cast<Numbers*>(own); });
            return py::array_t<double>(static_cast<py::ssize_t>(taken->size()), taken->data(),
                                       owner);
        });
}

}  // namespace

void bind_batch(py::module_& module) {
    bind_request(module);
    bind_tally(module);
    module.def("run_batch", &run, py::arg("network"), py::arg("tilt"), py::arg("cycle"),
               py::arg("request"), py::arg("progress") = py::none());
    module.def("chosen_kernel", [] { return find_kernel("").name; });
    module.def("kernel_lanes", [](const std::string& name) { return find_kernel(name).lanes; });
    module.def("available_kernels", [] {
        std::vector<std::string> names;
        for (const Kernel* kernel : available_kernels()) {
            names.emplace_back(kernel->name);
        }
        return names;
    });
}

}  // namespace rq::bindings
