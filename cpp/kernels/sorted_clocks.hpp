// A plain long run of a network of first-come-first-served stations in every lane. A step is one
// event. Each station keeps the ends of its services in rising order, so the next event is among
// the stations' first rows, and a pass of minima and maxima puts a new service in its place.
#pragma once

#include <vector>

#include "kernels/draw_buffer.hpp"
#include "kernels/network_plan.hpp"
#include "kernels/waiting_line.hpp"

namespace rq::RQ_ISA {

template <NetworkScore Score>
class SortedClocks {
public:
    SortedClocks(const NetworkRun& run, Stream& stream)
        : run_(run), generator_(stream), nodes_(run.node_count) {
        for (int index = run.station_count; index < run.node_count; ++index) {
            for (int source = 0; source < run.source_count; ++source) {
                start_phase(index, reinterpret_cast<const Vec*>(run.first_phases)[source] == index);
            }
        }
    }

    void run() {
        if (advance(run_.warm_up, false)) {
            score_ = base_ = 0;
            advance(run_.window, true);
        }
        *reinterpret_cast<Vec*>(run_.scores) = score_;
        *reinterpret_cast<Vec*>(run_.bases) = base_;
    }

private:
    static constexpr int kStretch = 256;
    static constexpr bool kStays = Score == NetworkScore::kStays;
    static constexpr bool kDelays = kStays || Score == NetworkScore::kWaits;

    struct Service {
        Vec end = kNever;
        Vec born = 0;  // when its customer came to the network
    };

    struct Node {
        // As many as have ever been under way at once in a lane, and then one that never ends. The
        // end of the first is a phase's clock.
        std::vector<Service> services{2};
        Vec content = 0;
        // When each who waits came to the network, or for a wait to this station.
        WaitingLine line;
        DrawBuffer<256> draws;
    };

    // The customer who moves in an event.
    struct Move {
        Vec from;
        Vec to;
        Vec born;
    };

    bool advance(std::uint64_t events, bool counted) {
        while (events > 0) {
            const int steps = events < kStretch ? static_cast<int>(events) : kStretch;
            events -= steps;
            rows_ = 0;
            for (int done = 0; done < steps; ++done) {
                step();
            }
            const std::uint64_t bytes = count_from_now();
            if (!run_.report(run_.context, std::uint64_t{kLanes} * steps, bytes, delays_[0].data(),
                             counted ? rows_ : 0)) {
                return false;
            }
        }
        return true;
    }

    RQ_INLINE void step() {
        const Vec before = now_;
        Move move = next_event();
        if constexpr (Score == NetworkScore::kTime) {
            base_ = base_ + (now_ - before);
            score_ = add_where(Vec(run_.level) <= content_, score_, now_ - before);
        }
        const Vec chance = generator_.uniform();
        Vec next_phase = -1;
        for (const NetworkEdge* edge = run_.edges; edge != run_.edges + run_.edge_count; ++edge) {
            const Mask taken = (move.from == edge->node) & (edge->threshold <= chance);
            move.to = select(taken, edge->to, move.to);
            if (edge->next >= 0) {
                next_phase = select(taken, edge->next, next_phase);
            }
        }
        Mask admitted = except(all_lanes(), all_lanes());
        delay_ = -1;
        for (int index = 0; index < run_.station_count; ++index) {
            admitted = admitted | serve(index, move);
        }
        for (int index = run_.station_count; index < run_.node_count; ++index) {
            Vec& end = nodes_[index].services[0].end;
            end = select(move.from == run_.nodes[index].index, kNever, end);
            start_phase(index, next_phase == run_.nodes[index].index);
        }
        if constexpr (kStays) {
            const Mask ended = except(move.from < run_.station_count, admitted);
            base_ = add_where(ended, base_, 1);
            delay_ = select(ended, now_ - move.born, -1);
        }
        if constexpr (kDelays) {
            score_ = add_where(Vec(run_.late_after) < delay_, score_, 1);
            delays_[rows_] = delay_;
            rows_ += lanes_of(Vec(0) < delay_) != 0 ? 1 : 0;
        }
    }

    // Moves time on to it. Its customer has no destination yet.
    RQ_INLINE Move next_event() {
        Vec earliest = kNever;
        Move move{0, -1, 0};
        for (int index = 0; index < run_.node_count; ++index) {
            const Service& first = nodes_[index].services[0];
            const Mask sooner = first.end < earliest;
            earliest = min(earliest, first.end);
            move.from = select(sooner, run_.nodes[index].index, move.from);
            if constexpr (kStays) {
                const Vec& born = index < run_.station_count ? first.born : first.end;
                move.born = select(sooner, born, move.born);
            }
        }
        now_ = earliest;
        return move;
    }

    RQ_INLINE void start_phase(int index, const Mask& lanes) {
        Node& node = nodes_[index];
        const Vec gap = node.draws.take(lanes, run_.nodes[index].law, generator_);
        node.services[0].end = select(lanes, now_ + gap, node.services[0].end);
    }

    // One station's part in the event. Returns the lanes in which the customer is let in here.
    RQ_INLINE Mask serve(int index, const Move& move) {
        const NetworkNode& rules = run_.nodes[index];
        Node& station = nodes_[index];
        const Mask leaves = move.from == rules.index;
        const Mask offered = move.to == rules.index;
        if (lanes_of(leaves | offered) == 0) {
            return offered;
        }
        const Vec others = add_where(leaves, station.content, -1);
        const Mask enters = offered & (others < rules.capacity);
        station.content = add_where(enters, others, 1);
        const Mask free = others < rules.servers;
        const Mask follows = except(leaves, free);  // the first in line takes the server
        const Mask begins = follows | (enters & free);

        Service begun{now_ + station.draws.take(begins, rules.law, generator_), move.born};
        begun.end = select(begins, begun.end, kNever);
        if constexpr (Score == NetworkScore::kTime) {
            content_ =
                add_where(enters, add_where(leaves, content_, -rules.watched), rules.watched);
        } else if constexpr (Score == NetworkScore::kLosses) {
            base_ = add_where(offered, base_, rules.watched);
            score_ = add_where(except(offered, enters), score_, rules.watched);
        } else if constexpr (kStays) {
            begun.born = station.line.exchange(follows, except(enters, free), move.born);
        } else if (rules.watched > 0) {
            const Vec came = station.line.exchange(follows, except(enters, free), now_);
            base_ = add_where(begins, base_, 1);
            delay_ = select(follows, now_ - came, delay_);
        }
        const auto rows = static_cast<double>(station.services.size() - 1);
        if (rows < rules.servers && lanes_of(Vec(rows) < station.content) != 0) {
            station.services.emplace_back();
        }
        reorder(station.services, leaves, begun);
        return enters;
    }

    // Takes the first service out where it `ends`, and puts the one that has `begun` in its place.
    RQ_INLINE static void reorder(std::vector<Service>& services, const Mask& ends,
                                  const Service& begun) {
        Service carried = begun;
        Service* const last = &services.back();
        for (Service* row = services.data(); row != last; ++row) {
            const Vec end = select(ends, row[1].end, row[0].end);
            row->end = min(end, carried.end);
            carried.end = max(end, begun.end);
            if constexpr (kStays) {
                const Vec born = select(ends, row[1].born, row[0].born);
                const Mask sooner = end <= begun.end;
                row->born = select(sooner, born, carried.born);
                carried.born = select(sooner, begun.born, born);
            }
        }
    }

    // Times count from a recent moment, so that they keep their precision. Returns the bytes in
    // use.
    std::uint64_t count_from_now() {
        std::uint64_t bytes = 0;
        for (Node& node : nodes_) {
            for (Service& service : node.services) {
                service.end = service.end - now_;
                service.born = service.born - now_;
            }
            node.line.count_from(now_);
            bytes += node.services.size() * sizeof(Service) + node.line.bytes();
        }
        now_ = 0;
        return bytes;
    }

    // A copy, so that the compiler need not fear that a store to the state changes it.
    const NetworkRun run_;
    Generator generator_;
    std::vector<Node> nodes_;
    Vec now_ = 0;
    Vec content_ = 0;
    Vec score_ = 0;
    Vec base_ = 0;
    Vec delay_ = -1;
    Vec delays_[kStretch];
    int rows_ = 0;
};

}  // namespace rq::RQ_ISA
