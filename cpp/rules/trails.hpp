// Where the time of each request has gone, along its critical path.
//
// A trail has the time of waiting and of being served at each service. Then it has two numbers for
// each call: the time that went to its backoffs and to waiting to hedge, and 1 if it caused a
// failure. A copy takes over the trail of each attempt, even one that timed out. A call takes over
// that of the copy which decided it, and a caller that of the call which ended its step.
#pragma once

#include <algorithm>
#include <functional>
#include <numeric>
#include <vector>

namespace rq {

class Trails {
public:
    using Trail = std::vector<double>;

    void open(int services, int calls) {
        first_call_ = 2 * services;
        width_ = first_call_ + 2 * calls;
    }
    [[nodiscard]] bool is_open() const { return width_ > 0; }

    void begin_try(int handle) { is_open() ? renew(handles_, handle) : void(); }
    void begin_copy(int copy) { is_open() ? renew(copies_, copy) : void(); }
    void begin_call(int call) { is_open() ? renew(calls_, call) : void(); }

    // From now on the customer waits at that service, or is served there.
    void wait(int handle, int service, double now) { move(handle, 2 * service, now); }
    void serve(int handle, int service, double now) { move(handle, 2 * service + 1, now); }
    void leave(int handle, double now) { move(handle, -1, now); }

    // Only the last attempt can be to blame.
    void end_attempt(int copy, const Trail& attempt) {
        Trail& trail = copies_[copy].trail;
        forgive(trail);
        add(trail, attempt);
    }

    // The call of that `number` has been decided by that copy, after so long.
    void end_call(int call, int number, int copy, double time, bool fails_caller) {
        Trail& decisive = copies_[copy].trail;
        Trail times = decisive;
        forgive(times);
        const double rest = time - std::accumulate(times.begin(), times.end(), 0.0);
        Trail& trail = calls_[call].trail;
        add(trail, fails_caller ? decisive : times);
        trail[first_call_ + 2 * number] += std::max(rest, 0.0);
        trail[first_call_ + 2 * number + 1] += fails_caller && times == decisive ? 1 : 0;
    }

    void end_step(int handle, int call) { add(handles_[handle].trail, calls_[call].trail); }

    // Adds a call that is still waiting for an `attempt` of that copy.
    void add_open_call(Trail& trail, int call, int copy, const Trail& attempt) const {
        for (const Trail* part : {&calls_[call].trail, &copies_[copy].trail, &attempt}) {
            add(trail, *part);
        }
        forgive(trail);
    }

    [[nodiscard]] Trail until(int handle, double now) const {
        Kept kept = handles_[handle];
        kept.move(-1, now);
        return kept.trail;
    }

private:
    struct Kept {
        Trail trail;
        int place = -1;
        double since = 0;

        void move(int to, double now) {
            if (place >= 0) {
                trail[place] += now - since;
            }
            place = to;
            since = now;
        }
    };

    static void add(Trail& trail, const Trail& more) {
        std::transform(trail.begin(), trail.end(), more.begin(), trail.begin(), std::plus<>());
    }
    void forgive(Trail& trail) const {
        for (int place = first_call_ + 1; place < width_; place += 2) {
            trail[place] = 0;
        }
    }

    [[gnu::noinline]] void renew(std::vector<Kept>& kept, int number) const {
        kept.resize(std::max<std::size_t>(kept.size(), number + 1));
        kept[number] = {Trail(width_)};
    }
    void move(int handle, int place, double now) {
        if (is_open()) {
            handles_[handle].move(place, now);
        }
    }

    int first_call_ = 0;
    int width_ = 0;
    std::vector<Kept> handles_;
    std::vector<Kept> copies_;
    std::vector<Kept> calls_;
};

}  // namespace rq
