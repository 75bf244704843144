// Where the time of each request has gone, along its critical path.
//
// A trail has the time of waiting and of being served at each service. Then it has two numbers for
// each call: the time that went to its timeouts, backoffs and hedges, and 1 if it caused a failure.
// A call takes over the trail of the try that decided it, and a caller that of the call which ended
// its step.
#pragma once

#include <algorithm>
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

    void begin_errand(int errand) { is_open() ? renew(errands_, errand) : void(); }
    void begin_call(int call) { is_open() ? renew(calls_, call) : void(); }

    // From now on the customer waits at that service, or is served there.
    void wait(int errand, int service, double now) { move(errand, 2 * service, now); }
    void serve(int errand, int service, double now) { move(errand, 2 * service + 1, now); }
    void leave(int errand, double now) { move(errand, -1, now); }

    // The call of that `number` has been decided after so long, by that errand's reply or by none.
    void end_call(int call, int number, int errand, double time, bool fails_caller) {
        Trail& trail = calls_[call].trail;
        bool blamed = false;
        for (int place = 0; errand >= 0 && place < width_; ++place) {
            const double part = errands_[errand].trail[place];
            const bool blame = place >= first_call_ && place % 2 == 1;
            trail[place] += blame && !fails_caller ? 0 : part;
            time -= blame ? 0 : part;
            blamed = blamed || (blame && part > 0);
        }
        trail[first_call_ + 2 * number] += std::max(time, 0.0);
        trail[first_call_ + 2 * number + 1] += fails_caller && !blamed ? 1 : 0;
    }

    void end_step(int errand, int call) {
        Trail& trail = errands_[errand].trail;
        std::transform(trail.begin(), trail.end(), calls_[call].trail.begin(), trail.begin(),
                       std::plus<>());
    }

    [[nodiscard]] Trail until(int errand, double now) const {
        Kept kept = errands_[errand];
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

    [[gnu::noinline]] void renew(std::vector<Kept>& kept, int number) const {
        kept.resize(std::max<std::size_t>(kept.size(), number + 1));
        kept[number] = {Trail(width_)};
    }
    void move(int errand, int place, double now) {
        if (is_open()) {
            errands_[errand].move(place, now);
        }
    }

    int first_call_ = 0;
    int width_ = 0;
    std::vector<Kept> errands_;
    std::vector<Kept> calls_;
};

}  // namespace rq
