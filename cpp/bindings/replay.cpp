#include "simulator/replay.hpp"

#include "bindings/bindings.hpp"
#include "require.hpp"

namespace rq::bindings {
namespace {

template <class Fill>
py::array_t<double> for_each_customer(const Array<double>& times, const Array<double>& durations,
                                      Fill fill) {
    require(times.size() == durations.size(), "each customer needs a time and a duration");
    py::array_t<double> found(times.size());
    fill(Arrivals{times.data(), durations.data(), static_cast<std::size_t>(times.size())},
         found.mutable_data());
    return found;
}

}  // namespace

void bind_replay(py::module_& module) {
    module.def("replay", [](const Array<double>& times, const Array<double>& services,
                            std::size_t servers, double room, const Array<double>& patiences) {
        require(patiences.size() == 0 || patiences.size() == times.size(),
                "each customer needs a patience, or none does");
        return for_each_customer(times, services, [&](const Arrivals& arrivals, double* waits) {
            replay(arrivals, patiences.size() > 0 ? patiences.data() : nullptr, servers, room,
                   waits);
        });
    });
    module.def("recover_services", [](const Array<double>& times, const Array<double>& stays,
                                      std::size_t servers) {
        return for_each_customer(times, stays, [&](const Arrivals& arrivals, double* services) {
            recover_services(arrivals, servers, services);
        });
    });
}

}  // namespace rq::bindings
