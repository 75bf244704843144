#include "workload/tandems.hpp"

#include <cmath>
#include <numeric>

#include "require.hpp"

namespace rq {
namespace {

constexpr double kMostTandemServers = 1e5;

const Activity& source_of(const CompiledModel& model) {
    const Activity& source = model.activities[model.service_count()];
    require(!model.has_rules && model.paced < 0 && model.source_count() == 1 &&
                source.role == Role::kPhase && source.branches.size() == 1 &&
                source.branches[0].to >= 0 && source.branches[0].next == model.service_count() &&
                model.activities[model.first_phases[0]].branches.size() == 1,
            "a tandem has basic queues and one renewal source");
    return source;
}

}  // namespace

std::vector<Stop> stops_of(const CompiledModel& model, const Measure& measure) {
    std::vector<Stop> stops;
    double servers = 0;
    double reach = 1;
    double lag = 0;
    for (int queue = source_of(model).branches[0].to; queue >= 0;) {
        require(stops.size() < model.queues.size(), "a tandem has no loop");
        require(!measure.is_delay() || model.queues[queue].capacity == kInfinity,
                "a tandem has no capacity, where delays are timed");
        const double own = std::min(model.queues[queue].servers, model.queues[queue].capacity);
        require((servers += own) <= kMostTandemServers, "a tandem has too many servers");
        Stop& stop = stops.emplace_back(Stop{queue, static_cast<int>(own), 0, reach, lag});
        queue = kOutside;
        for (const Branch& branch : model.activities[stop.queue].branches) {
            require(branch.to < 0 || queue < 0, "a station of a tandem sends to one other at most");
            queue = std::max(queue, branch.to);
            stop.onward += branch.to >= 0 ? branch.probability : 0;
        }
        lag += own * source_of(model).law->mean(0) / reach - model.mean_of(stop.queue);
        reach *= stop.onward;
    }
    const auto watched = [&](const Stop& stop) { return measure.watched[stop.queue] != 0; };
    const auto count = static_cast<std::size_t>(std::count_if(stops.begin(), stops.end(), watched));
    require(
        watched(stops.back()) && count == (measure.score == Score::kSojourns ? stops.size() : 1),
        "a tandem's last station is watched, or all are for a stay");
    const bool counted = measure.score == Score::kLosses ||
                         (measure.score == Score::kTime && source_of(model).memoryless);
    require(
        measure.is_delay() || (counted && stops.size() == 1),
        "a tandem's measure is a delay; or a lone station's loss, or tail under Poisson arrivals");
    return stops;
}

Tandems::Tandems(const Measure& measure, RandomSource& rng, const TandemTilt* tilt, TandemRole role)
    : rng_(rng),
      lanes_(rng.kernel().lanes),
      stops_(stops_of(rng.model(), measure)),
      tilt_(tilt != nullptr && !tilt->modes.empty() ? tilt : nullptr),
      role_(role),
      gaps_(rng, lanes_, source_of(rng.model()).law, tilt_ != nullptr ? &tilt_->gaps : nullptr),
      tilted_lanes_(stops_.size()),
      uniforms_(stops_.size()),
      state_rows_(kBacklogs + static_cast<int>(stops_.size())),
      state_(0, lanes_),
      found_(kFoundRows, lanes_),
      shares_(static_cast<int>(stops_.size()), lanes_),
      tilts_gaps_(1, lanes_),
      tag_(kOwnServices + static_cast<int>(stops_.size()), lanes_) {
    const bool stays = measure.score == Score::kSojourns && role == TandemRole::kPlain;
    stretch_.score = !measure.is_delay() ? TandemScore::kContents
                     : stays             ? TandemScore::kStays
                                         : TandemScore::kWaits;
    stretch_.customers = role == TandemRole::kTagged ? TandemCustomers::kTagged
                         : role == TandemRole::kPlain || stops_.size() == 1
                             ? TandemCustomers::kTimed
                             : TandemCustomers::kAnonymous;
    stretch_.late_after = measure.late_after();
    for (int index = 0; index < static_cast<int>(stops_.size()); ++index) {
        add_station(index);
    }
    // A Poisson arrival finds the level reached for the share of the time that it is.
    const double capacity = rng.model().queues[stops_[0].queue].capacity;
    stretch_.level = measure.score == Score::kLosses ? capacity : measure.level;
    stretch_.waiting_room = capacity - stations_[0].servers;
    if (tilt_ != nullptr) {
        stretch_.theta = tilt_->theta;
        stretch_.horizon = tilt_->horizon;
        stretch_.gradient = tilt_->gradient;
        stretch_.gap_theta = tilt_->gap_theta;
    }
    stretch_.births = state_rows_ - stations_[0].first_row;
    const int all_rows = stations_.back().first_row + stretch_.births;
    state_ = Rows(all_rows, lanes_);
    std::fill(state_[state_rows_], state_[all_rows], kInfinity);
}

void Tandems::add_station(int index) {
    const Stop& stop = stops_[index];
    const bool ends =
        &stop == &stops_.back() || (stretch_.score == TandemScore::kStays && stop.onward < 1);
    double* delays = ends ? delays_.emplace_back(kLongestStretch, lanes_)[0] : nullptr;
    TandemStation& station = stations_.emplace_back(
        TandemStation{stop.servers, state_rows_, stop.onward, {}, nullptr, delays, {}});
    const Change* change = nullptr;
    for (std::size_t place = 0; tilt_ != nullptr && place < tilt_->modes.size(); ++place) {
        if (const TandemTilt::Mode& mode = tilt_->modes[place]; mode.station == index) {
            const double log_mean = std::log1p(stop.reach * std::expm1(mode.gain));
            const bool routed = stop.reach < 1;
            station.mode = {shares_[index], routed ? mode.gain - log_mean : 0,
                            routed ? -log_mean : 0, stop.lag};
            change = &mode.services;
        }
    }
    services_.emplace_back(rng_, lanes_, rng_.model().activities[stop.queue].law, change);
    choices_.emplace_back(rng_, lanes_, make_uniform(0, 1), nullptr, false);
    state_rows_ += stop.servers;
}

double Tandems::steps_for(double events, bool warm_up) const {
    if (stretch_.score == TandemScore::kContents) {
        constexpr double kEventsPerStep = 1.5;
        return std::ceil(events / kEventsPerStep);
    }
    double events_per_step = 1;
    double filling = 0;
    for (const Stop& stop : stops_) {
        events_per_step += stop.reach;
        // This is twice the mean number of steps in which all its servers take new customers, with
        // a margin.
        filling += &stop != &stops_.back() ? 2 * (stop.servers + 8) / stop.reach : 0;
    }
    return std::ceil(events / events_per_step + (warm_up ? filling : 0));
}

void Tandems::add_to(PlainTotals& totals) {
    totals.add(found_[kHits], found_[kSeen]);
    for (const TandemStation& station : stations_) {
        if (station.delays != nullptr && stretch_.score != TandemScore::kContents) {
            totals.count_delays(station.delays, stretch_.steps);
        }
    }
}

void Tandems::set_shares(int lane, const std::vector<double>& weights, double untilted, bool gaps) {
    tilts_gaps_[0][lane] = gaps ? 1 : 0;
    // The shares are whole multiples of this, so that what they leave of 1 is exact.
    constexpr double kUnit = 0x1p-30;
    const double units = 1 / kUnit / std::accumulate(weights.begin(), weights.end(), untilted);
    for (std::size_t place = 0; place < weights.size(); ++place) {
        const auto whole = static_cast<std::int64_t>(weights[place] * units);
        shares_[tilt_->modes[place].station][lane] = static_cast<double>(whole) * kUnit;
    }
}

unsigned Tandems::draw_modes() {
    std::fill(tilted_lanes_.begin(), tilted_lanes_.end(), 0);
    unsigned any = 0;
    for (int lane = 0; lane < lanes_; ++lane) {
        double chance = rng_.uniform();
        for (const TandemTilt::Mode& mode : tilt_->modes) {
            chance -= shares_[mode.station][lane];
            if (chance < 0) {
                tilted_lanes_[mode.station] |= 1U << static_cast<unsigned>(lane);
                any |= static_cast<unsigned>(tilts_gaps_[0][lane]) << static_cast<unsigned>(lane);
                break;
            }
        }
    }
    return any;
}

// In the lanes of that station's mode, some steps have all their routes lead there.
void Tandems::favour_routes(int station, int steps) {
    const double chance = -std::expm1(stations_[station].mode.log_ratio_missed);
    for (unsigned lanes = tilted_lanes_[station]; chance > 0 && lanes != 0; lanes &= lanes - 1) {
        for (int place = __builtin_ctz(lanes); place < steps * lanes_; place += lanes_) {
            const double kept = rng_.uniform() < chance ? 0 : 1;
            for (int earlier = 0; earlier < station; ++earlier) {
                if (uniforms_[earlier] != nullptr) {
                    uniforms_[earlier][place] *= kept;
                }
            }
        }
    }
}

std::uint64_t Tandems::advance(int steps) {
    const unsigned tilted = tilt_ != nullptr && role_ != TandemRole::kPlain ? draw_modes() : 0;
    const auto count = static_cast<int>(stations_.size());
    for (int index = 0; index < count; ++index) {
        TandemStation& station = stations_[index];
        station.services = services_[index].take(steps, tilted_lanes_[index]);
        favour_routes(index, steps);
        if (index + 1 < count && station.onward < 1) {
            station.uniforms = uniforms_[index] =
                choices_[index].take(steps * lanes_, lanes_).times;
        }
    }
    stretch_.gaps = gaps_.take(steps, tilted);
    stretch_.tilts_gaps = tilts_gaps_[0];
    stretch_.steps = steps;
    stretch_.station_count = count;
    stretch_.stations = stations_.data();
    stretch_.state = state_[0];
    stretch_.found = found_[0];
    stretch_.tag = tag_[0];
    rng_.kernel().advance_tandem(stretch_);
    return static_cast<std::uint64_t>(std::accumulate(found_[kEvents], found_[kEvents + 1], 0.0));
}

}  // namespace rq
