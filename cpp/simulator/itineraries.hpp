// Where the customers in a network have spent their time, up to the moment that they are late.
#pragma once

#include <algorithm>
#include <vector>

#include "simulator/simulator.hpp"

namespace rq {

// A customer is known by its times of birth and of entry to its queue. Those who share both have
// come the same way so far, and are taken to leave in the order in which their services began.
class Itineraries {
public:
    // A rule may keep the account in its place.
    template <class Who>
    void open(Simulator<Who>& simulator, double over) {
        places_ = 2 * static_cast<std::size_t>(simulator.model().service_count());
        over_ = over;
        if constexpr (Simulator<Who>::kHasRules) {
            by_rule_ = simulator.model().rules.any(RQ_HOOK(opens_trails(simulator)));
        }
    }
    [[nodiscard]] bool is_open() const { return places_ > 0; }
    void clear() { present_.clear(); }

    template <class Who>
    [[gnu::noinline]] void begin_service(const Who& customer, double stamp) {
        if (!by_rule_) {
            find(customer.born, customer.entered, false).began = stamp;
        }
    }

    // Notes a customer's move. If that `ends` a stay, it returns the stay's times by service, first
    // of waiting and then of being served.
    template <class Who>
    [[gnu::noinline]] std::vector<double> move(const Simulator<Who>& simulator,
                                               const Transfer<Who>& transfer, bool ends) {
        if constexpr (Simulator<Who>::kHasRules) {
            if (std::vector<double> trail; by_rule_) {
                if (ends) {
                    simulator.model().rules.any(
                        RQ_HOOK(gives_trail(simulator, transfer.customer, trail)));
                }
                return trail;
            }
        }
        const double stamp = simulator.stamp();
        if (transfer.cause == Cause::kArrival || (transfer.cause == Cause::kTurnedAway && !ends)) {
            return {};
        }
        const bool left = transfer.cause != Cause::kTurnedAway;
        Itinerary& own = find(transfer.customer.born, left ? transfer.customer.entered : stamp,
                              transfer.cause == Cause::kServed);
        if (left) {
            const auto until = [&](double time) { return std::min(time, own.born + over_); };
            const double began = until(std::min(own.began, stamp));
            own.times[2 * transfer.from] += began - until(own.entered);
            own.times[2 * transfer.from + 1] += until(stamp) - began;
        }
        own.entered = stamp;
        own.began = kInfinity;
        if (!ends) {
            return {};
        }
        std::vector<double> times = std::move(own.times);
        present_.erase(present_.begin() + (&own - present_.data()));
        return times;
    }

private:
    struct Itinerary {
        double born;
        double entered;
        double began;
        std::vector<double> times;
    };

    Itinerary& find(double born, double entered, bool served) {
        for (Itinerary& own : present_) {
            if (own.born == born && own.entered == entered && (own.began < kInfinity) == served) {
                return own;
            }
        }
        return present_.emplace_back(
            Itinerary{born, entered, kInfinity, std::vector<double>(places_)});
    }

    std::vector<Itinerary> present_;
    std::size_t places_ = 0;
    double over_ = 0;
    bool by_rule_ = false;
};

}  // namespace rq
