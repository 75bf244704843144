// What the plain run in each of a kernel's lanes has found.
#pragma once

#include <cmath>
#include <vector>

#include "simulator/delay_curve.hpp"
#include "simulator/replications.hpp"
#include "workload/rows.hpp"

namespace rq {

class PlainTotals {
public:
    PlainTotals(const Measure& measure, int lanes)
        : measure_(measure), totals_(lanes), delays_(lanes) {}

    // Takes a row of each.
    void add(const double* scores, const double* bases) {
        for (Totals& totals : totals_) {
            totals.score += *scores++;
            totals.base += *bases++;
        }
    }

    // A delay of -1, which stands for none, is counted among those that exceed no point.
    void count_delays(const double* delays, int rows) {
        constexpr double kPoints = Measure::kCurvePoints;
        const double per_point = kPoints / std::max(measure_.late_after(), 1e-300);
        for (int row = 0; row < rows && measure_.over > 0; ++row) {
            for (DelayCounts& own : delays_) {
                own[static_cast<int>(std::min(kPoints, std::max(0.0, *delays++ * per_point)))] += 1;
            }
        }
    }

    [[nodiscard]] const Totals& of(int lane) const { return totals_[lane]; }

    void add_curve(int lane, Tally& tally) const {
        if (measure_.is_delay()) {
            add_plain_curve(tally, delays_[lane], totals_[lane].base);
        }
    }

    // Those of the first lanes, whose curves it adds to the tally.
    std::vector<Replication> replications(int kept, Tally& tally) const {
        std::vector<Replication> found;
        found.reserve(kept);
        for (int lane = 0; lane < kept; ++lane) {
            found.push_back({std::log(of(lane).score), of(lane).base, of(lane).score});
            add_curve(lane, tally);
        }
        return found;
    }

private:
    const Measure& measure_;
    std::vector<Totals> totals_;
    std::vector<DelayCounts> delays_;
};

}  // namespace rq
