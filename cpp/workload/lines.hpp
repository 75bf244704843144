// Copies of a line of stations, one in each of a kernel's lanes.
#pragma once

#include <vector>

#include "workload/plain_totals.hpp"

namespace rq {

// A change of measure for a station on its own. The rest is as in LineStretch.
struct StationTilt {
    const Change* services;
    const Change* gaps;
    double theta;
    double horizon;
    double gradient;
    double gap_theta;
};

class Lines {
public:
    // They start empty. With a `tilt` they keep its likelihood ratios, and follow it if `tilted`.
    // If they do, a stay counts as its wait. Throws std::invalid_argument unless the model is a
    // line that a kernel can run for that measure.
    Lines(const Measure& measure, RandomSource& rng, const StationTilt* tilt = nullptr,
          bool tilted = false);

    // By at most kLongestStretch steps. Returns the events of all the lanes. The tilt is switched
    // off in those that are `untilted`, of which bit i is lane i.
    std::uint64_t advance(int steps, unsigned untilted = 0);

    // The steps for about that many events in each lane. Where they are a `warm_up`, they also let
    // the first customers through the stations' rows.
    [[nodiscard]] double steps_for(double events, bool warm_up) const;

    [[nodiscard]] int lanes() const { return lanes_; }
    [[nodiscard]] int state_rows() const { return state_rows_; }
    [[nodiscard]] double& state(int row, int lane) { return state_[row][lane]; }

    // These tell of the latest stretch.
    [[nodiscard]] double found(FoundRow row, int lane) { return found_[row][lane]; }
    void add_to(PlainTotals& totals);
    [[nodiscard]] double first_delay(int lane) const { return stations_[0].delays[lane]; }
    [[nodiscard]] double first_gap_log_ratio(int lane) const {
        return stretch_.gaps.log_ratios[lane];
    }

private:
    struct Stop {
        int queue;
        double onward;
    };

    static std::vector<Stop> stops_of(const CompiledModel& model, const Measure& measure);
    void add_station(const Stop& stop, bool last, const Change* change, bool tilted);

    RandomSource& rng_;
    int lanes_;
    LineStretch stretch_{};
    std::vector<LineStation> stations_;
    std::vector<Supply> services_;
    std::vector<Rows> delays_;
    Supply gaps_;
    std::vector<Supply> choices_;
    int state_rows_ = kStationRows;
    Rows state_;
    Rows found_;
};

}  // namespace rq
