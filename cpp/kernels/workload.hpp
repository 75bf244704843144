// Advances a tandem of first-come-first-served stations in every lane, with no calendar and no
// branch that depends on a time. `workload_plan.hpp` describes the state.
#pragma once

#include "kernels/workload_plan.hpp"
#include "simd/math.hpp"

namespace rq::RQ_ISA {

RQ_INLINE const Vec& row(const double* rows, int step) {
    return reinterpret_cast<const Vec*>(rows)[step];
}

// With `Weighed`, the tandem is one station, and each hit is weighed as it happens.
template <TandemCustomers Customers, bool Weighed>
class Workload {
public:
    explicit Workload(const TandemStretch& stretch)
        : stretch_(stretch),
          state_(reinterpret_cast<Vec*>(stretch.state)),
          tag_(reinterpret_cast<Vec*>(stretch.tag)) {}

    RQ_INLINE void run() {
        if (kTimed && stretch_.score == TandemScore::kContents) {
            by_events();
        } else {
            by_customers();
        }
        Vec* found = reinterpret_cast<Vec*>(stretch_.found);
        found[kSeen] = seen_;
        found[kHits] = hits_;
        found[kEvents] = events_;
        if constexpr (Weighed) {
            found[kLogRatio] = tilt_so_far();
            found[kWeightedHits] = weighted_hits_;
        }
        count_from_now();
    }

private:
    static constexpr bool kTimed = Customers == TandemCustomers::kTimed;
    static constexpr bool kTagged = Customers == TandemCustomers::kTagged;

    // The server that is free first takes work until `end`, which must not be sooner than that.
    RQ_INLINE static void book(Vec* ends, int servers, const Vec& end) {
        Vec carried = end;
#pragma GCC unroll 4
        for (int server = 1; server < servers; ++server) {
            const Vec next = ends[server];
            ends[server - 1] = min(next, carried);
            carried = max(next, end);
        }
        ends[servers - 1] = carried;
    }

    // The same, where each customer's time of birth moves with it.
    RQ_INLINE static void book(Vec* ends, Vec* births, int servers, const Vec& end,
                               const Vec& born) {
        Vec carried = end;
        Vec carried_birth = born;
#pragma GCC unroll 2
        for (int server = 1; server < servers; ++server) {
            const Vec next = ends[server];
            const Vec next_birth = births[server];
            const Mask sooner = next <= end;
            ends[server - 1] = min(next, carried);
            births[server - 1] = select(sooner, next_birth, carried_birth);
            carried = max(next, end);
            carried_birth = select(sooner, born, next_birth);
        }
        ends[servers - 1] = carried;
        births[servers - 1] = carried_birth;
    }

    // A station on its own has one mode, whose share is 1 or 0.
    [[nodiscard]] RQ_INLINE Vec tilt_so_far() const {
        return log_ratio_ * row(stretch_.stations[0].mode.shares, 0);
    }

    RQ_INLINE void count(const Mask& seen, const Mask& hit) {
        seen_ = add_where(seen, seen_, 1);
        hits_ = add_where(hit, hits_, 1);
        if (Weighed && lanes_of(hit) != 0) {
            constexpr double kLargestLog = 600;
            const Vec weight = exp(min(Vec(0) - tilt_so_far(), kLargestLog));
            weighted_hits_ = add_where(hit, weighted_hits_, weight);
        }
    }

    RQ_INLINE void count_delays(const TandemStation& station, int step, const Mask& ended,
                                const Vec& delay) {
        count(ended, ended & (Vec(stretch_.late_after) < delay));
        reinterpret_cast<Vec*>(station.delays)[step] = select(ended, delay, -1);
    }

    // The customer that a step brings to a station.
    struct Arrival {
        Vec time;
        Vec born;
        Mask present;
        Mask tagged;
    };

    // A step is one customer, whose service is drawn as it arrives. The times that the arrivals
    // take from a station's first row are its departures, in their order. So each arrival hands an
    // earlier customer on to the next station.
    RQ_INLINE void by_customers() {
        const int last = stretch_.station_count - 1;
        const TandemStation& station = stretch_.stations[last];
        for (int step = 0; step < stretch_.steps; ++step) {
            now_ = now_ + row(stretch_.gaps.times, step);
            Arrival arrival{now_, now_, all_lanes(), kTagged ? tag_[kTagStation] < 0 : all_lanes()};
            events_ = events_ + 1;
            for (int index = 0; !Weighed && index < last; ++index) {
                hand_on(index, step, arrival);
            }
            Vec* ends = state_ + station.first_row;
            const Vec start = max(arrival.time, ends[0]);
            const Vec end = start + row(station.services.times, step);
            book(ends, station.servers, select(arrival.present, end, ends[0]));
            events_ = add_where(arrival.present, events_, 1);
            if constexpr (Weighed) {
                log_ratio_ = log_ratio_ + row(stretch_.gaps.log_ratios, step);
            }
            if constexpr (kTimed) {
                count_delays(station, step, arrival.present,
                             stretch_.score == TandemScore::kWaits ? start - arrival.time
                                                                   : end - arrival.born);
            } else if constexpr (kTagged) {
                tag_[kTagStation] = select(arrival.tagged, last, tag_[kTagStation]);
                tag_[kTagDelay] = add_where(arrival.tagged, tag_[kTagDelay], start - arrival.time);
            }
            if constexpr (Weighed) {
                log_ratio_ = log_ratio_ + row(station.services.log_ratios, step);
            }
        }
    }

    // Books the arrival at that station, and turns it into the next station's.
    RQ_INLINE void hand_on(int index, int step, Arrival& arrival) {
        const TandemStation& station = stretch_.stations[index];
        Vec* ends = state_ + station.first_row;
        const Vec departure = ends[0];
        Vec service = row(station.services.times, step);
        if constexpr (kTagged) {
            service = select(arrival.tagged, tag_[kOwnServices + index], service);
        }
        const Vec end = select(arrival.present, max(arrival.time, departure) + service, departure);
        events_ = add_where(arrival.present, events_, 1);
        Mask left = arrival.present;
        if constexpr (kTimed) {
            Vec* births = ends + stretch_.births;
            const Vec departing = births[0];
            book(ends, births, station.servers, end,
                 select(arrival.present, arrival.born, departing));
            arrival.born = departing;
            left = left & (departing < kNever);
        } else {
            book(ends, station.servers, end);
        }
        if constexpr (kTagged) {
            arrival.tagged = follow_tag(index, arrival, end);
        }
        arrival.time = departure;
        arrival.present =
            station.onward < 1 ? left & (row(station.uniforms, step) < station.onward) : left;
        if (kTimed && station.delays != nullptr) {
            count_delays(station, step, except(left, arrival.present), departure - arrival.born);
        }
        if (kTagged && station.onward < 1) {
            tag_[kTagStation] = select(except(arrival.tagged, arrival.present),
                                       stretch_.station_count, tag_[kTagStation]);
            arrival.tagged = arrival.tagged & arrival.present;
        }
    }

    // Follows the booking of an arrival until `end`. Returns where the tagged customer leaves.
    RQ_INLINE Mask follow_tag(int index, const Arrival& arrival, const Vec& end) {
        const Mask here = arrival.present & (tag_[kTagStation] == index);
        const Mask leaves = here & (tag_[kTagRank] == 0);
        tag_[kTagRank] = add_where(except(here, end < tag_[kTagEnd]), tag_[kTagRank], -1);
        if (lanes_of(arrival.tagged) != 0) {
            const TandemStation& station = stretch_.stations[index];
            Vec rank = -1;
            for (int server = 0; server < station.servers; ++server) {
                rank = add_where(state_[station.first_row + server] <= end, rank, 1);
            }
            tag_[kTagStation] = select(arrival.tagged, index, tag_[kTagStation]);
            tag_[kTagRank] = select(arrival.tagged, rank, tag_[kTagRank]);
            tag_[kTagEnd] = select(arrival.tagged, end, tag_[kTagEnd]);
            tag_[kTagDelay] = add_where(arrival.tagged, tag_[kTagDelay], end - arrival.time);
        }
        return leaves;
    }

    // A step is an arrival, unless a service begins first, and then the next service if that
    // begins before the next arrival. Those who wait are only counted, and have no service yet.
    RQ_INLINE void by_events() {
        const TandemStation& station = stretch_.stations[0];
        Vec* ends = state_ + station.first_row;
        const double beyond = stretch_.level - station.servers;
        const Vec* telling = ends + static_cast<int>(beyond < 0 ? -beyond : 0);
        Vec next = state_[kNextArrival];
        Vec waiting = state_[kWaiting];
        for (int step = 0; step < stretch_.steps; ++step) {
            const Mask all_busy = next < ends[0];
            const Mask arrives = all_busy | (waiting == 0);
            count(arrives, arrives & (Vec(beyond) <= waiting) & (next < *telling));
            const Mask admitted =
                except(arrives, all_busy & (Vec(stretch_.waiting_room) <= waiting));
            waiting = add_where(admitted, waiting, 1);
            now_ = select(arrives, next, now_);
            next = add_where(arrives, next, row(stretch_.gaps.times, step));

            const Mask begins = (Vec(0) < waiting) & (ends[0] <= next);
            const Vec end = max(ends[0], now_) + row(station.services.times, step);
            book(ends, station.servers, select(begins, end, ends[0]));
            waiting = add_where(begins, waiting, -1);
            events_ = add_where(begins, events_, 1);
            if constexpr (Weighed) {
                log_ratio_ = add_where(arrives, log_ratio_, row(stretch_.gaps.log_ratios, step));
                log_ratio_ = add_where(begins, log_ratio_, row(station.services.log_ratios, step));
            }
        }
        events_ = events_ + seen_;
        state_[kNextArrival] = next - now_;
        state_[kWaiting] = waiting;
    }

    RQ_INLINE void count_from_now() {
        const TandemStation& last = stretch_.stations[stretch_.station_count - 1];
        const int end = last.first_row + (kTimed ? stretch_.births : last.servers);
        for (int index = stretch_.stations[0].first_row; index < end; ++index) {
            state_[index] = state_[index] - now_;
        }
        if constexpr (kTagged) {
            tag_[kTagEnd] = tag_[kTagEnd] - now_;
        }
    }

    // A copy, so that the compiler need not fear that a store to the state changes it.
    const TandemStretch stretch_;
    Vec* const state_;
    Vec* const tag_;
    Vec now_ = 0;
    Vec seen_ = 0;
    Vec hits_ = 0;
    Vec events_ = 0;
    Vec weighted_hits_ = 0;
    Vec log_ratio_ = 0;
};

}  // namespace rq::RQ_ISA
