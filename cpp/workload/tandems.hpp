// Copies of a tandem of stations, one in each of a kernel's lanes.
#pragma once

#include <vector>

#include "workload/plain_totals.hpp"

namespace rq {

// A station of a tandem, in the order in which customers come to them.
struct Stop {
    int queue;
    int servers;
    double onward;  // the chance that a customer goes on to the next
    double reach;   // the chance that a customer comes here
    // Each station hands a customer on only when another arrives. So the arrivals here trail those
    // at the first station, by about this time less the waits on the way.
    double lag;
};

// Throws std::invalid_argument unless the model is a tandem that a kernel can run for that measure.
std::vector<Stop> stops_of(const CompiledModel& model, const Measure& measure);

// A change of measure for a tandem. The numbers are as in TandemStretch.
struct TandemTilt {
    struct Mode {
        int station;
        Change services;
        double gain;  // the odds that a step brings a customer to the station rise by exp of this
    };

    std::vector<Mode> modes;
    Change gaps;
    double theta;
    double horizon;
    double gradient;
    double gap_theta;
};

// What a copy of the tandem is for.
enum class TandemRole : std::uint8_t {
    kPlain,     // it follows the model, times every customer, and keeps any tilt's ratios
    kParticle,  // it follows the tilt; a station on its own times the waits
    kTagged,    // it follows the tilt, and one customer
};

class Tandems {
public:
    // They start empty. Throws as `stops_of` does.
    Tandems(const Measure& measure, RandomSource& rng, const TandemTilt* tilt = nullptr,
            TandemRole role = TandemRole::kPlain);

    // Runs a stretch of at most kLongestStretch steps. Returns the events of all the lanes.
    std::uint64_t advance(int steps);

    // The steps for about that many events in each lane. Where they are a `warm_up`, they also let
    // the first customers through the stations' rows.
    [[nodiscard]] double steps_for(double events, bool warm_up) const;

    [[nodiscard]] int lanes() const { return lanes_; }
    [[nodiscard]] const std::vector<Stop>& stops() const { return stops_; }
    // The rows of the state, without the times of birth.
    [[nodiscard]] int state_rows() const { return state_rows_; }
    [[nodiscard]] double& state(int row, int lane) { return state_[row][lane]; }
    [[nodiscard]] double& tag(int row, int lane) { return tag_[row][lane]; }
    // When that station's next departure is.
    [[nodiscard]] double front(int station, int lane) {
        return state_[stations_[station].first_row][lane];
    }

    // Sets the chances of the modes for that lane's next stretch. They are in proportion to the
    // `weights`, one for each mode, and to `untilted` for following none. Without `gaps`, a mode
    // leaves the gaps as they are.
    void set_shares(int lane, const std::vector<double>& weights, double untilted,
                    bool gaps = true);

    // These tell of the latest stretch.
    [[nodiscard]] double found(FoundRow row, int lane) { return found_[row][lane]; }
    void add_to(PlainTotals& totals);
    [[nodiscard]] double first_delay(int lane) const { return stations_[0].delays[lane]; }
    [[nodiscard]] double first_gap_log_ratio(int lane) {
        return stretch_.gaps.log_ratios[lane] * shares_[0][lane];
    }

private:
    void add_station(int index);
    // Draws each lane's mode, and returns the lanes whose gaps are tilted.
    unsigned draw_modes();
    void favour_routes(int station, int steps);

    RandomSource& rng_;
    int lanes_;
    std::vector<Stop> stops_;
    const TandemTilt* tilt_;  // null if there are no modes
    TandemRole role_;
    TandemStretch stretch_{};
    std::vector<TandemStation> stations_;
    std::vector<Supply> services_;
    std::vector<Rows> delays_;
    Supply gaps_;
    std::vector<Stock> choices_;
    // By station: the lanes that follow its mode, and its rows of uniforms.
    std::vector<unsigned> tilted_lanes_;
    std::vector<double*> uniforms_;
    int state_rows_;
    Rows state_;
    Rows found_;
    Rows shares_;
    Rows tilts_gaps_;
    Rows tag_;
};

}  // namespace rq
