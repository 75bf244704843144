// Follows one tagged customer from its arrival until it is done or late, with splitting.
#pragma once

#include <optional>

#include "simulator/plain_run.hpp"
#include "splitting/lateness.hpp"
#include "splitting/particle_stack.hpp"

namespace rq {

class TaggedRuns {
public:
    TaggedRuns(const Lateness& lateness, const Defence& defence, const Measure& measure,
               RandomSource& rng, EventBudget& budget, int segment_events, bool branching)
        : lateness_(lateness),
          defence_(defence),
          measure_(measure),
          rng_(rng),
          budget_(budget),
          segment_events_(segment_events),
          branching_(branching),
          particle_{{rng.model(), measure}},
          driver_(*this) {}

    // The log importance of a customer who is about to arrive; nothing if it will not wait at all.
    std::optional<double> log_importance_of(const Simulator<Customer>& simulator,
                                            const Transfer<Customer>& arrival) {
        const Tag tag = tag_on_arrival(simulator, arrival, simulator.stamp());
        if (measure_.score == Score::kWaits && !tag.waiting) {
            return std::nullopt;
        }
        return lateness_.evaluate(simulator, tag, measure_.over, driver_.mixture).log_importance;
    }

    // Follows an arriving customer and all its copies. `log_weight` must leave out the time in the
    // arrival's slot, which is drawn anew. `log_target()` gives the target for the log of a weight
    // times an importance. `score(log_weight, points)` is called at the end of each path, with the
    // number of the curve's points that its delay exceeds.
    template <class Target, class Scorer>
    void follow(const Trajectory<Customer>& trajectory, const Transfer<Customer>& arrival,
                double log_weight, Target log_target, Scorer score) {
        const double born = trajectory.simulator.stamp();
        particle_.trajectory = trajectory;
        particle_.log_weight = log_weight;
        particle_.tag = tag_on_arrival(trajectory.simulator, arrival, born);
        particle_.arrived = particle_.alone = false;
        arrival_ = arrival;
        arrival_.customer = {born, true};
        const auto weigh = [&](Particle& particle) -> std::optional<double> {
            Simulator<Customer>& simulator = particle.trajectory.simulator;
            if (!particle.alone && lateness_.is_decided_at(particle.tag.queue)) {
                particle.alone = true;
                stop_all_but(simulator, particle.tag.queue);
            }
            driver_.importance =
                lateness_.evaluate(simulator, particle.tag, time_left(), driver_.mixture);
            return branching_
                       ? particle.log_weight + driver_.importance.log_importance - log_target()
                       : 0;
        };
        const auto advance = [&](Particle& particle) {
            const std::optional<double> delay = segment();
            if (delay) {
                score(particle.log_weight, measure_.points_exceeded(*delay));
            }
            return !delay;
        };
        stack_.explore(particle_, rng_, budget_, weigh, advance);
    }

private:
    struct Particle {
        Trajectory<Customer> trajectory;
        double log_weight = 0;
        Tag tag{};
        bool arrived = false;
        bool alone = false;  // whether only its own queue is still simulated

        [[nodiscard]] std::size_t bytes() const { return trajectory.simulator.bytes(); }
    };

    class Driver : public SegmentDriver {
    public:
        explicit Driver(TaggedRuns& runs)
            : SegmentDriver(runs.lateness_.proposals(), runs.rng_), runs_(runs) {}

        void begins(int service, const Customer& customer, double stamp) {
            Tag& tag = runs_.particle_.tag;
            tag.ahead -= service == tag.queue ? 1 : 0;
            if (customer.tagged) {
                tag.waiting = false;
                tag.service_end = stamp;
                moved = true;
                if (runs_.measure_.score == Score::kWaits) {
                    runs_.end_delay(stamp);
                }
            }
        }

        using SegmentDriver::duration;
        using SegmentDriver::outcome;
        [[gnu::always_inline]] double duration(CustomerClock<Customer> clock, double time) {
            return clock.customer.tagged ? own_duration(clock.activity)
                                         : duration(Clock{clock}, time);
        }
        [[gnu::always_inline]] int outcome(CustomerClock<Customer> clock) {
            return clock.customer.tagged
                       ? runs_.lateness_.draw_route(clock.activity, runs_.time_left(), importance,
                                                    rng(), own_log_ratio)
                       : outcome(Clock{clock});
        }

        bool moved = false;
        TaggedImportance importance;
        double own_log_ratio = 0;

    private:
        double own_duration(int activity) {
            const Lateness& lateness = runs_.lateness_;
            Tag& tag = runs_.particle_.tag;
            if (runs_.measure_.score == Score::kWaits) {
                return rng().duration(activity);
            }
            const double time = lateness.draw_service(activity, runs_.time_left(), importance,
                                                      rng(), own_log_ratio);
            tag.service_end += time;
            return time;
        }

        TaggedRuns& runs_;
    };

    static Tag tag_on_arrival(const Simulator<Customer>& simulator,
                              const Transfer<Customer>& arrival, double born) {
        const Buffer& state = simulator.buffer(arrival.to);
        return {arrival.to, state.waiting(), state.content >= state.servers, born};
    }

    // Stops the sources, and every other queue.
    static void stop_all_but(Simulator<Customer>& simulator, int queue) {
        for (int source = 0; source < simulator.model().source_count(); ++source) {
            simulator.stop_clock(source);
        }
        for (int buffer = 0; buffer < simulator.model().buffer_count(); ++buffer) {
            if (buffer != queue) {
                simulator.stop_buffer(buffer);
            }
        }
    }

    [[nodiscard]] bool all_leave(int service) const {
        const std::vector<Branch>& routes = rng_.model().activities[service].branches;
        return routes.size() == 1 && routes[0].to < 0;
    }

    [[nodiscard]] double time_left() const {
        return measure_.over - (particle_.trajectory.simulator.stamp() - particle_.tag.born);
    }

    void end_delay(double stamp) { delay_ = delay_.value_or(stamp - particle_.tag.born); }

    void watch(const Transfer<Customer>& transfer) {
        if (!transfer.customer.tagged) {
            return;
        }
        const Trajectory<Customer>& trajectory = particle_.trajectory;
        driver_.moved = true;
        if (trajectory.ends_stay(transfer) || measure_.score == Score::kWaits) {
            end_delay(trajectory.simulator.stamp());
        } else {
            particle_.tag = tag_on_arrival(trajectory.simulator, transfer, particle_.tag.born);
        }
    }

    // Returns the delay, or as much of it as makes the customer late, once that is known.
    std::optional<double> segment() {
        Trajectory<Customer>& trajectory = particle_.trajectory;
        Simulator<Customer>& simulator = trajectory.simulator;
        const auto between = [this](const Transfer<Customer>& transfer) { watch(transfer); };
        Totals unused;
        delay_.reset();
        driver_.moved = false;
        driver_.own_log_ratio = 0;
        driver_.mixture.defend(defence_);
        driver_.open(simulator);
        if (!particle_.arrived) {
            particle_.arrived = true;
            simulator.restart(arrival_.slot, driver_);
            trajectory.complete(arrival_, driver_, unused, between);
        }
        const double deadline = particle_.tag.born + measure_.late_after();
        int events = 0;
        for (; events < segment_events_ && !driver_.moved && !driver_.stale(); ++events) {
            if (simulator.stamp() + simulator.until_next() > deadline) {
                simulator.idle(std::max(deadline - simulator.stamp(), 0.0));
                delay_ = kInfinity;
                break;
            }
            trajectory.step(driver_, unused, between);
        }
        // Its present service may already decide the delay.
        if (const Tag& tag = particle_.tag;
            !tag.waiting && (tag.service_end > deadline || all_leave(tag.queue))) {
            end_delay(tag.service_end);
        }
        budget_.spend(events + kEventsPerSegment);
        particle_.log_weight += driver_.log_likelihood_ratio(simulator) + driver_.own_log_ratio;
        return delay_;
    }

    const Lateness& lateness_;
    Defence defence_;
    const Measure& measure_;
    RandomSource& rng_;
    EventBudget& budget_;
    int segment_events_;
    bool branching_;
    Transfer<Customer> arrival_{};
    std::optional<double> delay_;
    Particle particle_;
    Driver driver_;
    ParticleStack<Particle> stack_;
};

}  // namespace rq
