// Follows one tagged customer from its arrival until it is done or late, with splitting.
#pragma once

#include <optional>

#include "simulator/plain_run.hpp"
#include "splitting/lateness.hpp"
#include "splitting/particle_stack.hpp"

namespace rq {

class TaggedRuns {
public:
    TaggedRuns(const Lateness& lateness, const Defence& defence, const Measure& measure, Dice& dice,
               EventBudget& budget, int segment_events, bool branching)
        : lateness_(lateness),
          defence_(defence),
          measure_(measure),
          dice_(dice),
          budget_(budget),
          segment_events_(segment_events),
          branching_(branching),
          particle_{{dice.model(), measure}},
          driver_(*this) {}

    // The log importance of a customer who is about to arrive; nothing if it will not wait at all.
    std::optional<double> promise(const Simulator<Customer>& simulator, int queue) {
        const Tag tag = tag_on_arrival(simulator, queue, simulator.stamp());
        if (measure_.score == Score::kWaits && !tag.waiting) {
            return std::nullopt;
        }
        return lateness_.evaluate(simulator, tag, measure_.over, driver_.mixture).log_importance;
    }

    // The weight is without the time that the arrival's event drew, and that is drawn anew.
    // `log_target()` is that of a weight times an importance, and `score(log_weight, points)` takes
    // each end of a path, with the number of the curve's points that its delay exceeds.
    template <class Target, class Scorer>
    void follow(const Trajectory<Customer>& trajectory, const Transfer<Customer>& arrival,
                double log_weight, Target log_target, Scorer score) {
        particle_.trajectory = trajectory;
        particle_.log_weight = log_weight;
        particle_.tag =
            tag_on_arrival(trajectory.simulator, arrival.to, trajectory.simulator.stamp());
        particle_.arrived = false;
        restarted_slot_ = arrival.slot;
        const auto weigh = [&](Particle& particle) -> std::optional<double> {
            driver_.prospect = lateness_.evaluate(particle.trajectory.simulator, particle.tag,
                                                  time_left(), driver_.mixture);
            return branching_ ? particle.log_weight + driver_.prospect.log_importance - log_target()
                              : 0;
        };
        const auto advance = [&](Particle& particle) {
            const std::optional<double> delay = segment();
            if (delay) {
                score(particle.log_weight, measure_.points_exceeded(*delay));
            }
            return !delay;
        };
        stack_.explore(particle_, dice_, budget_, weigh, advance);
    }

private:
    struct Particle {
        Trajectory<Customer> trajectory;
        double log_weight = 0;
        Tag tag{};
        bool arrived = false;

        [[nodiscard]] std::size_t bytes() const { return trajectory.simulator.bytes(); }
    };

    class Driver : public SegmentDriver {
    public:
        explicit Driver(TaggedRuns& runs)
            : SegmentDriver(runs.lateness_.proposals(), runs.dice_), runs_(runs) {}

        void begins(int queue, const Customer& customer, double stamp) {
            Tag& tag = runs_.particle_.tag;
            tag.ahead -= queue == tag.queue ? 1 : 0;
            if (customer.tagged) {
                tag.waiting = false;
                tag.service_end = stamp;
                moved = true;
            }
        }
        double tagged_duration(int queue, double age) {
            if (runs_.measure_.score == Score::kWaits) {
                return dice().duration(queue);
            }
            const double time = runs_.lateness_.draw_service(queue, runs_.measure_.over - age,
                                                             prospect, dice(), own_log_ratio);
            runs_.particle_.tag.service_end += time;
            return time;
        }
        int tagged_outcome(int queue, double age) {
            return runs_.lateness_.draw_route(queue, runs_.measure_.over - age, prospect, dice(),
                                              own_log_ratio);
        }

        bool moved = false;
        Prospect prospect;
        double own_log_ratio = 0;

    private:
        TaggedRuns& runs_;
    };

    static Tag tag_on_arrival(const Simulator<Customer>& simulator, int queue, double born) {
        const QueueState& state = simulator.queue(queue);
        return {queue, state.waiting(), state.content >= state.servers, born, -1};
    }

    [[nodiscard]] double time_left() const {
        return measure_.over - (particle_.trajectory.simulator.stamp() - particle_.tag.born);
    }

    // Returns the delay, or as much of it as makes the customer late, once that is known.
    std::optional<double> segment() {
        Trajectory<Customer>& trajectory = particle_.trajectory;
        Simulator<Customer>& simulator = trajectory.simulator;
        Tag& tag = particle_.tag;
        Totals unused;
        driver_.moved = false;
        driver_.own_log_ratio = 0;
        driver_.mixture.defend(defence_);
        driver_.open(simulator);
        if (!particle_.arrived) {
            particle_.arrived = true;
            simulator.restart(restarted_slot_, driver_);
            trajectory.arrive({0, tag.queue, {tag.born, true}}, driver_, unused);
        }
        std::optional<double> delay;
        const auto watch = [&](const Transfer<Customer>& transfer) {
            if (!transfer.customer.tagged) {
                return;
            }
            driver_.moved = true;
            if (trajectory.ends_stay(transfer)) {
                delay = simulator.stamp() - tag.born;
            } else {
                tag = tag_on_arrival(simulator, transfer.to, tag.born);
            }
        };
        const double deadline = tag.born + measure_.late_after();
        int events = 0;
        for (; events < segment_events_ && !driver_.moved && !driver_.stale(); ++events) {
            if (simulator.stamp() + simulator.until_next() > deadline) {
                simulator.idle(std::max(deadline - simulator.stamp(), 0.0));
                delay = kInfinity;
                break;
            }
            trajectory.step(driver_, unused, watch);
        }
        const std::vector<Branch>& routes = simulator.model().activities[tag.queue].branches;
        const bool last =
            measure_.score == Score::kWaits || (routes.size() == 1 && routes[0].to < 0);
        if (!delay && !tag.waiting && (last || tag.service_end > deadline)) {
            delay = tag.service_end - tag.born;
        }
        budget_.spend(events + kEventsPerSegment);
        particle_.log_weight += driver_.log_likelihood_ratio(simulator) + driver_.own_log_ratio;
        return delay;
    }

    const Lateness& lateness_;
    Defence defence_;
    const Measure& measure_;
    Dice& dice_;
    EventBudget& budget_;
    int segment_events_;
    bool branching_;
    int restarted_slot_ = -1;
    Particle particle_;
    Driver driver_;
    ParticleStack<Particle> stack_;
};

}  // namespace rq
