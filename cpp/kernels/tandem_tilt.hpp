// What a tilt needs to know of a stretch of a tandem, once it has been run: the likelihood ratio,
// and the backlogs that were reached.
#pragma once

#include "kernels/workload.hpp"

namespace rq::RQ_ISA {

// The log likelihood ratio of the stretch's services and routes, under that station's mode. A
// service that nobody comes for is never used, and so it is left out.
inline Vec mode_log_ratio(const TandemStretch& stretch, const TandemStation& station) {
    Vec sum = 0;
    if (station.mode.log_ratio_missed == 0) {
        for (int step = 0; step < stretch.steps; ++step) {
            sum = sum + row(station.services.log_ratios, step);
        }
        return sum;
    }
    for (int step = 0; step < stretch.steps; ++step) {
        Mask reached = all_lanes();
        for (const TandemStation* earlier = stretch.stations; earlier != &station; ++earlier) {
            if (earlier->onward < 1) {
                reached = reached & (row(earlier->uniforms, step) < earlier->onward);
            }
        }
        const Vec served = row(station.services.log_ratios, step) + station.mode.log_ratio_reached;
        sum = sum + select(reached, served, station.mode.log_ratio_missed);
    }
    return sum;
}

// The log likelihood ratio of the mixture of the modes. What their shares leave of 1 is untilted.
inline Vec mixture_log_ratio(const TandemStretch& stretch) {
    constexpr double kLargestLog = 690;
    Vec gaps = 0;
    for (int step = 0; step < stretch.steps; ++step) {
        gaps = gaps + row(stretch.gaps.log_ratios, step);
    }
    gaps = gaps * row(stretch.tilts_gaps, 0);
    Vec untilted = 1;
    Vec tilted = 0;
    for (int index = 0; index < stretch.station_count; ++index) {
        if (const TandemStation& station = stretch.stations[index];
            station.mode.shares != nullptr) {
            const Vec& share = row(station.mode.shares, 0);
            const Vec log_ratio = gaps + mode_log_ratio(stretch, station);
            tilted = tilted + share * exp(min(max(log_ratio, -kLargestLog), kLargestLog));
            untilted = untilted - share;
        }
    }
    return log(tilted + untilted);
}

// Sets the backlogs of the stations that have a mode, and returns the statistic.
inline Vec measure_backlogs(const TandemStretch& stretch) {
    Vec* const state = reinterpret_cast<Vec*>(stretch.state);
    Vec wait = 0;
    Vec arrival = 0;
    for (int index = 0; index < stretch.station_count; ++index) {
        const TandemStation& station = stretch.stations[index];
        if (station.mode.shares != nullptr) {
            Vec work = 0;
            for (int server = 0; server < station.servers; ++server) {
                const Vec left = state[station.first_row + server] - arrival;
                work = work + min(max(left, 0), stretch.horizon);
            }
            state[kBacklogs + index] = arrival + work * (1.0 / station.servers);
            wait = max(wait, state[kBacklogs + index] + station.mode.offset);
        }
        arrival = state[station.first_row];
    }
    return wait * stretch.theta + state[kWaiting] * stretch.gradient +
           state[kNextArrival] * stretch.gap_theta;
}

// The stretch's likelihood ratio must have been found.
inline void update_tilt(const TandemStretch& stretch) {
    Vec* const found = reinterpret_cast<Vec*>(stretch.found);
    Vec& log_mixture = reinterpret_cast<Vec*>(stretch.state)[kLogMixture];
    // log(1 + exp(x)), in a form that cannot overflow.
    found[kLogMixtureBefore] =
        max(log_mixture, 0) + log(exp(min(log_mixture, Vec(0) - log_mixture)) + 1);
    log_mixture = found[kLogMixtureBefore] + found[kLogRatio];
    found[kStatistic] = measure_backlogs(stretch);
}

}  // namespace rq::RQ_ISA
