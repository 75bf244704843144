// Follows one tagged customer from its arrival until it is done or late, with splitting.
#pragma once

#include <optional>

#include "simulator/features.hpp"
#include "simulator/plain_run.hpp"
#include "splitting/lateness.hpp"
#include "splitting/particle_stack.hpp"

namespace rq {

template <class Who>
class TaggedRuns {
public:
    static constexpr bool kExtended = Simulator<Who>::kExtended;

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
    std::optional<double> log_importance_of(const Simulator<Who>& simulator,
                                            const Transfer<Who>& arrival) {
        const Tag tag = tag_on_arrival(simulator, arrival, simulator.stamp());
        if (measure_.score == Score::kWaits && !tag.waiting) {
            return std::nullopt;
        }
        return lateness_.evaluate(simulator, tag, measure_.over, driver_.mixture).log_importance;
    }

    // Follows an arriving customer and all its copies. `log_weight` must leave out the time in the
    // arrival's slot, which is drawn anew. `log_target()` gives the target for the log of a weight
    // times an importance. `score(log_weight, points, stays)` is called at the end of each path,
    // with the number of the curve's points that its delay exceeds. Its `stays` are as in
    // Genealogy::kStays, unless `stay_count` is 0.
    template <class Target, class Scorer>
    void follow(const Trajectory<Who>& trajectory, const Transfer<Who>& arrival, double log_weight,
                Target log_target, std::size_t stay_count, Scorer score) {
        const double born = trajectory.simulator.stamp();
        particle_.trajectory = trajectory;
        particle_.log_weight = log_weight;
        particle_.tag = tag_on_arrival(trajectory.simulator, arrival, born);
        particle_.arrived = particle_.alone = false;
        particle_.stays.assign(stay_count, 0);
        arrival_ = arrival;
        arrival_.customer = {born, true};
        const auto weigh = [&](Particle& particle) -> std::optional<double> {
            Simulator<Who>& simulator = particle.trajectory.simulator;
            const int station = simulator.buffer(particle.tag.buffer).station;
            if (!particle.alone) {
                rank_by_work(simulator, station);
                if (particle.alone = lateness_.is_decided_at(particle.tag.queue); particle.alone) {
                    stop_all_but(simulator, station);
                }
            }
            driver_.importance =
                lateness_.evaluate(simulator, particle.tag, time_left(), driver_.mixture);
            return branching_
                       ? particle.log_weight + driver_.importance.log_importance - log_target()
                       : 0;
        };
        const auto advance = [&](Particle& particle) {
            const Tag before = particle.tag;
            const double left = time_left();
            const std::optional<double> delay = segment();
            if (stay_count > 0) {
                stay_of(before) += left - time_left();
                stay_of(particle.tag) += delay ? time_left() : 0;
            }
            if (delay) {
                score(particle.log_weight, measure_.points_exceeded(*delay), particle.stays);
            }
            return !delay;
        };
        stack_.explore(particle_, rng_, budget_, weigh, advance);
    }

private:
    struct Particle {
        Trajectory<Who> trajectory;
        double log_weight = 0;
        Tag tag{};
        bool arrived = false;
        bool alone = false;  // whether only its own station is still simulated
        std::vector<double> stays{};

        [[nodiscard]] std::size_t bytes() const { return trajectory.simulator.bytes(); }
    };

    class Driver : public SegmentDriver {
    public:
        explicit Driver(TaggedRuns& runs)
            : SegmentDriver(runs.lateness_.proposals(), runs.rng_), runs_(runs) {}

        void begins(int service, const Who& customer, double stamp) {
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
        [[gnu::always_inline]] double duration(CustomerClock<Who> clock, double time) {
            return clock.customer.tagged ? own_duration(clock.activity)
                                         : duration(Clock{clock}, time);
        }
        [[gnu::always_inline]] int outcome(CustomerClock<Who> clock) {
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
            if (rng().model().activities[activity].role == Role::kDeadline) {
                return lateness.draw_deadline(tag.queue, runs_.time_left(), rng(), own_log_ratio);
            }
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

    [[nodiscard]] Tag tag_on_arrival(const Simulator<Who>& simulator, const Transfer<Who>& arrival,
                                     double born) const {
        const Buffer& state = simulator.buffer(arrival.buffer);
        Tag tag{arrival.to, 1.0 * state.waiting(), state.content >= state.servers, born};
        tag.buffer = arrival.buffer;
        if constexpr (kExtended) {
            const ExtendedView seen = lateness_.view_of(simulator, tag);
            const QueueView view = seen.queue(tag.queue);
            tag.waiting = view.down || view.busy >= state.servers;
            tag.ahead = seen.ahead_of_tagged();
        }
        return tag;
    }

    // Stops the sources, and every other station.
    static void stop_all_but(Simulator<Who>& simulator, int station) {
        for (int source = 0; source < simulator.model().source_count(); ++source) {
            simulator.stop_clock(source);
        }
        for (int buffer = 0; buffer < simulator.model().buffer_count(); ++buffer) {
            if (simulator.buffer(buffer).station != station) {
                simulator.stop_buffer(buffer);
            }
        }
    }

    [[nodiscard]] bool all_leave(int service) const {
        const std::vector<Branch>& routes = rng_.model().activities[service].branches;
        return routes.size() == 1 && routes[0].to < 0;
    }

    // Updates the tag from the state, since others may overtake the customer, and its service may
    // be slowed, preempted or blocked.
    void look_for_tagged() {
        const Simulator<Who>& simulator = particle_.trajectory.simulator;
        Tag& tag = particle_.tag;
        const Buffer& state = simulator.buffer(tag.buffer);
        const Line<Who>& line = simulator.line(tag.buffer);
        tag.work = 0;
        for (int slot = state.first_slot; slot < state.first_slot + state.slots; ++slot) {
            if (simulator.served(slot).tagged && simulator.until(slot) < kInfinity) {
                tag.work = simulator.until(slot) * simulator.speed_of(tag.buffer);
                tag.ticket = simulator.served(slot).ticket;
            }
        }
        const int last = tag.waiting ? line.size() : state.pool.members + state.preempted;
        for (int place = state.pool.members; place < last; ++place) {
            if (const Who& customer = line.at(place); customer.tagged) {
                tag.work = customer.begun ? customer.work : 0;
                tag.ticket = customer.ticket;
                tag.deadline = customer.deadline;
            }
        }
        tag.service_end = tag.waiting ? -1 : simulator.stamp() + tag.work;
        tag.ahead = lateness_.view_of(simulator, tag).ahead_of_tagged();
    }

    [[nodiscard]] double time_left() const {
        return measure_.over - (particle_.trajectory.simulator.stamp() - particle_.tag.born);
    }

    double& stay_of(const Tag& tag) {
        return particle_.stays[2 * tag.queue + (tag.waiting ? 0 : 1)];
    }

    void end_delay(double stamp) { delay_ = delay_.value_or(stamp - particle_.tag.born); }

    void watch(const Transfer<Who>& transfer) {
        if (!transfer.customer.tagged) {
            return;
        }
        const Trajectory<Who>& trajectory = particle_.trajectory;
        driver_.moved = true;
        if (trajectory.ends_stay(transfer) || measure_.score == Score::kWaits) {
            end_delay(trajectory.simulator.stamp());
        } else {
            particle_.tag = tag_on_arrival(trajectory.simulator, transfer, particle_.tag.born);
        }
    }

    // Ends the customer's delay now if its present service already decides it.
    void foresee(double deadline) {
        const Simulator<Who>& simulator = particle_.trajectory.simulator;
        const Tag& tag = particle_.tag;
        const QueueRules& rules = simulator.model().rules_of(tag.queue);
        double soonest = tag.service_end;
        if (!rules.speeds.empty()) {
            soonest = simulator.stamp() +
                      tag.work / *std::max_element(rules.speeds.begin(), rules.speeds.end());
        }
        if (soonest > deadline || (rules.steady && all_leave(tag.queue))) {
            end_delay(soonest);
        }
    }

    // Returns the delay, or as much of it as makes the customer late, once that is known.
    std::optional<double> segment() {
        Trajectory<Who>& trajectory = particle_.trajectory;
        Simulator<Who>& simulator = trajectory.simulator;
        const auto between = [this](const Transfer<Who>& transfer) { watch(transfer); };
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
            // A deadline that has just been drawn changes the importance.
            driver_.moved = driver_.moved || simulator.buffer(arrival_.buffer).deadline >= 0;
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
        if constexpr (kExtended) {
            look_for_tagged();
        }
        if (!delay_ && !particle_.tag.waiting) {
            foresee(deadline);
        }
        // Copying and reading a state takes about as long as an event at each further station.
        const CompiledModel& model = simulator.model();
        budget_.spend(events + kEventsPerSegment + model.station_count - model.queues.size());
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
    Transfer<Who> arrival_{};
    std::optional<double> delay_;
    Particle particle_;
    Driver driver_;
    ParticleStack<Particle> stack_;
};

}  // namespace rq
