#include "workload/lines.hpp"

#include <cmath>
#include <numeric>

#include "require.hpp"

namespace rq {
namespace {

constexpr double kMostLineServers = 1e5;

const Activity& source_of(const CompiledModel& model) {
    const Activity& source = model.activities[model.service_count()];
    require(!model.extended && model.paced < 0 && model.source_count() == 1 &&
                source.role == Role::kPhase && source.branches.size() == 1 &&
                source.branches[0].to >= 0 && source.branches[0].next == model.service_count() &&
                model.activities[model.first_phases[0]].branches.size() == 1,
            "a line has basic queues and one renewal source");
    return source;
}

}  // namespace

std::vector<Lines::Stop> Lines::stops_of(const CompiledModel& model, const Measure& measure) {
    std::vector<Stop> stops;
    double servers = 0;
    for (int queue = source_of(model).branches[0].to; queue >= 0;) {
        require(stops.size() < model.queues.size(), "a line has no loop");
        require(!measure.is_delay() || model.queues[queue].capacity == kInfinity,
                "a line has no capacity, where delays are timed");
        servers += std::min(model.queues[queue].servers, model.queues[queue].capacity);
        Stop& stop = stops.emplace_back(Stop{queue, 0});
        queue = kOutside;
        for (const Branch& branch : model.activities[stop.queue].branches) {
            require(branch.to < 0 || queue < 0, "a station of a line sends to one other at most");
            queue = std::max(queue, branch.to);
            stop.onward += branch.to >= 0 ? branch.probability : 0;
        }
    }
    require(servers <= kMostLineServers, "a line has too many servers");
    const auto watched = [&](const Stop& stop) { return measure.watched[stop.queue] != 0; };
    const auto count = static_cast<std::size_t>(std::count_if(stops.begin(), stops.end(), watched));
    require(
        watched(stops.back()) && count == (measure.score == Score::kSojourns ? stops.size() : 1),
        "a line's last station is watched, or all are for a stay");
    const bool counted = measure.score == Score::kLosses ||
                         (measure.score == Score::kTime && source_of(model).memoryless);
    require(
        measure.is_delay() || (counted && stops.size() == 1),
        "a line's measure is a delay; or a lone station's loss, or tail under Poisson arrivals");
    return stops;
}

Lines::Lines(const Measure& measure, RandomSource& rng, const StationTilt* tilt, bool tilted)
    : rng_(rng),
      lanes_(rng.kernel().lanes),
      gaps_(rng, lanes_, source_of(rng.model()).law, tilt != nullptr ? tilt->gaps : nullptr,
            tilted),
      state_(0, lanes_),
      found_(kFoundRows, lanes_) {
    const std::vector<Stop> stops = stops_of(rng.model(), measure);
    require(tilt == nullptr || stops.size() == 1, "a tilt needs a station on its own");
    const bool stays = measure.score == Score::kSojourns && !tilted;
    stretch_.score = !measure.is_delay() ? LineScore::kContents
                     : stays             ? LineScore::kStays
                                         : LineScore::kWaits;
    stretch_.late_after = measure.late_after();
    for (const Stop& stop : stops) {
        add_station(stop, &stop == &stops.back(), tilt != nullptr ? tilt->services : nullptr,
                    tilted);
    }
    // A Poisson arrival finds the level reached for the share of the time that it is.
    const double capacity = rng.model().queues[stops[0].queue].capacity;
    stretch_.level = measure.score == Score::kLosses ? capacity : measure.level;
    stretch_.waiting_room = capacity - stations_[0].servers;
    if (tilt != nullptr) {
        stretch_.theta = tilt->theta;
        stretch_.horizon = tilt->horizon;
        stretch_.gradient = tilt->gradient;
        stretch_.gap_theta = tilt->gap_theta;
    }
    state_ = Rows(state_rows_, lanes_);
    for (std::size_t index = 0; index + 1 < stations_.size(); ++index) {
        const LineStation& station = stations_[index];
        std::fill(state_[station.first_row + station.servers],
                  state_[station.first_row + 2 * station.servers], kInfinity);
    }
}

void Lines::add_station(const Stop& stop, bool last, const Change* change, bool tilted) {
    const CompiledModel& model = rng_.model();
    const QueueRules& rules = model.queues[stop.queue];
    const int servers = static_cast<int>(std::min(rules.servers, rules.capacity));
    const bool ends = last || (stretch_.score == LineScore::kStays && stop.onward < 1);
    double* delays = ends ? delays_.emplace_back(kLongestStretch, lanes_)[0] : nullptr;
    stations_.push_back({servers, state_rows_, stop.onward, {}, nullptr, delays});
    services_.emplace_back(rng_, lanes_, model.activities[stop.queue].law, change, tilted);
    choices_.emplace_back(rng_, lanes_, make_uniform(0, 1));
    state_rows_ += last ? servers : 2 * servers;
}

double Lines::steps_for(double events, bool warm_up) const {
    if (stretch_.score == LineScore::kContents) {
        constexpr double kEventsPerStep = 1.5;
        return std::ceil(events / kEventsPerStep);
    }
    double reach = 1;
    double events_per_step = 1;
    double lag = 0;
    for (const LineStation& station : stations_) {
        events_per_step += reach;
        // Twice the mean time that its rows take to turn over, with room for chance if they are
        // few.
        lag += &station != &stations_.back() ? 2 * (station.servers + 8) / reach : 0;
        reach *= station.onward;
    }
    return std::ceil(events / events_per_step + (warm_up ? lag : 0));
}

void Lines::add_to(PlainTotals& totals) {
    totals.add(found_[kHits], found_[kSeen]);
    for (const LineStation& station : stations_) {
        if (station.delays != nullptr && stretch_.score != LineScore::kContents) {
            totals.count_delays(station.delays, stretch_.steps);
        }
    }
}

std::uint64_t Lines::advance(int steps, unsigned untilted) {
    for (std::size_t index = 0; index < stations_.size(); ++index) {
        LineStation& station = stations_[index];
        station.services = services_[index].take(steps, untilted);
        if (index + 1 < stations_.size() && station.onward < 1) {
            station.uniforms = choices_[index].take(steps).times;
        }
    }
    stretch_.gaps = gaps_.take(steps, untilted);
    stretch_.steps = steps;
    stretch_.station_count = static_cast<int>(stations_.size());
    stretch_.stations = stations_.data();
    stretch_.state = state_[0];
    stretch_.found = found_[0];
    rng_.kernel().advance_line(stretch_);
    return static_cast<std::uint64_t>(std::accumulate(found_[kEvents], found_[kEvents + 1], 0.0));
}

}  // namespace rq
