// First-come-first-served stations in tandem, for a kernel that runs one copy in each lane. Plain
// data, because the per-ISA objects include it.
//
// A station's state is the time at which each server will be free, in rising order (Kiefer and
// Wolfowitz, "On the theory of queues with many servers"). Every array here is made of *rows*, with
// a number for each lane, and is aligned for the widest register. Times count from the latest
// arrival.
#pragma once

#include <cstdint>

namespace rq {

constexpr int kMostLanes = 16;

// The rows with which a state begins. Each station's backlog follows, then the times of all their
// servers, and last any times of birth.
enum StateRow : std::uint8_t {
    kLogMixture,   // see workload/twisted_runs.cpp
    kNextArrival,  // these two only where customers are counted
    kWaiting,
    kBacklogs
};

// The rows of what a stretch of steps found.
enum FoundRow : std::uint8_t {
    kSeen,  // customers
    kHits,  // those of them who were late, or found the level reached
    kEvents,
    // The rest are only for a tilt. This is the log of its density over the model's, for the
    // stretch.
    kLogRatio,
    kLogMixtureBefore,  // as the stretch began, with 1 added to the mixture
    // At a station on its own: the hits, each over the likelihood ratio of the stretch until then.
    kWeightedHits,
    kStatistic,  // of the state that was reached
    kFoundRows
};

// The rows that follow one tagged customer. Its own service at each station comes after them.
enum TagRow : std::uint8_t {
    // Where it was last booked. It is -1 before it arrives, and the number of stations if it has
    // left the tandem early.
    kTagStation,
    kTagRank,   // the customers who will leave that station before it
    kTagEnd,    // of its service there
    kTagDelay,  // up to that end, or at the last station up to the start of its service
    kOwnServices
};

// A row of times for each step and, under a tilt, the log of each one's likelihood ratio.
struct DrawRows {
    const double* times;
    const double* log_ratios;
};

// A *mode* of a tilt builds a backlog at one station. It shortens the gaps, lengthens that
// station's services, and sends more customers there.
struct TandemMode {
    // A row with the chance that the stretch follows this mode. It is null if the station has none.
    const double* shares;
    // The log likelihood ratios of a step's routes, if they lead to the station and if they do not.
    double log_ratio_reached;
    double log_ratio_missed;
    // Added to the station's backlog, this gives about the total wait up to there.
    double offset;
};

struct TandemStation {
    int servers;
    int first_row;  // its servers have a row each from here
    double onward;  // the chance that a customer goes on to the next station
    DrawRows services;
    const double* uniforms;  // a row for each step, unless `onward` is 0 or 1
    // Where to write a row for each step with the delays that end here, or -1 for none. It is null
    // if no delay can end here.
    double* delays;
    TandemMode mode;
};

enum class TandemScore : std::uint8_t {
    kWaits,  // at the last station
    kStays,
    kContents,  // arrivals who find the level reached, at a station on its own
};

// What is known of the customers in service, at every station but the last.
enum class TandemCustomers : std::uint8_t {
    kTimed,  // each one's time of birth, or infinity for nobody
    kAnonymous,
    kTagged,  // only where the tagged one is
};

struct TandemStretch {
    TandemScore score;
    TandemCustomers customers;
    double late_after;
    double level;
    double waiting_room;

    int station_count;
    const TandemStation* stations;
    int births;  // how many rows after a server's time its customer's time of birth lies
    DrawRows gaps;
    const double* tilts_gaps;  // a row that is 0 where the modes leave the gaps alone, and else 1
    int steps;

    // For a tilt. A station's *backlog* is the mean of the times at which its servers will be free.
    // Each is taken to lie between the station's next arrival and a `horizon` later. The statistic
    // is `theta` times the largest wait that a mode's backlog gives, plus `gradient` for each who
    // waits unbooked, plus `gap_theta` times the time until the next arrival, if that has been
    // drawn.
    double theta;
    double horizon;
    double gradient;
    double gap_theta;

    double* state;
    double* found;
    double* tag;
};

}  // namespace rq
