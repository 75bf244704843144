// The keys of one call, and the records of the calls that are under way.
//
// A *caller* makes *calls*. A call has *copies*, a copy makes *attempts*, and an attempt sends one
// or two *tries*. A try is a customer, who may become a caller itself.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "simulator/customers.hpp"
#include "simulator/listing.hpp"

namespace rq {

enum CallTimer : std::uint8_t { kTimeout, kHedge, kBackoff, kCallTimers };

struct CallKeys {
    int number;  // among all the calls of the model
    int queue;
    bool joins;  // whether it is made at once with the one before it
    int chance;  // the activity whose first branch makes it, or -1 if it is always made
    int times;
    int fanout;
    int quorum;
    int retries;
    std::array<int, kCallTimers> timers;  // the activity of each, or -1
    double backoff_factor;
    double budget;  // the tokens that a first attempt adds, or -1 if retries need none
    bool cancel;
    bool optional;
};

// What a census counts of each call. The work of a try lasts from its first service to its end.
enum class CallCount : std::uint8_t {
    kMade,
    kTries,
    kRetries,
    kEnded,
    kFailed,
    kLatency,
    kWork,
    kWastedWork,
    kKinds
};

// Records that keep their numbers for as long as they are in use.
template <class Record>
class Records {
public:
    [[gnu::always_inline]] int add() {
        if (entries_.begin() + used_ == entries_.end()) {
            entries_.push_back({{used_, used_}, {}});
        }
        return entries_[used_++].listed;
    }
    void remove(int number) { list_at(entries_, number, --used_); }
    void clear() {
        entries_.clear();
        used_ = 0;
    }

    Record& operator[](int number) { return entries_[number].record; }
    const Record& operator[](int number) const { return entries_[number].record; }
    [[nodiscard]] std::size_t bytes() const { return 2 * entries_.size() * sizeof(Entry); }

    template <class Visit>
    void each(Visit visit) const {
        for (int place = 0; place < used_; ++place) {
            const int number = entries_[place].listed;
            visit(number, entries_[number].record);
        }
    }

private:
    struct Entry : Listing {
        Record record;
    };

    std::vector<Entry> entries_;
    int used_ = 0;
};

// A customer's `handle` is the number of its try. While trails are kept, an outside customer has
// one too, with no keys.
struct Try {
    const CallKeys* keys = nullptr;
    double born = 0;   // its request
    int copy = -1;     // that waits for its reply
    int caller = -1;   // while it makes calls of its own
    int station = -1;  // that it is sent to, unless the balancer chooses
    int service = 0;
    double began = kInfinity;  // its first service
    std::uint64_t ticket = 0;
    int buffer = -1;  // these two find it at its present queue
    std::int16_t depth = 0;
    bool wasted = false;  // whether no outside customer waits for it
    bool gone = false;    // whether it has left, and only its reply is to come
};

struct Caller {
    FullCustomer customer;
    int buffer;
    int next;  // of its queue's calls
    int first_call;
    int open;  // of the calls in its present step
};

// One that is made several times stays the same record.
struct Call {
    const CallKeys* keys;
    double began;
    int caller;
    int next;  // of the same caller
    int first_copy;
    int times_left;
    int needed;  // the copies that have yet to succeed
    int spare;   // those that may still fail
};

struct Copy {
    const CallKeys* keys;
    double began;  // its present attempt
    int call;
    int next;     // of the same call
    int station;  // that it stays with, or -1
    int attempts;
    std::array<int, 2> tries;
    std::array<int, kCallTimers> timers;  // those that run, and otherwise -1
    bool ended;
    bool wasted;  // as its caller is
};

}  // namespace rq
