// The observables of a state: the counts and ages from which splitting learns. None is negative.
// The first is the measure's own, which is large where something scores.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "learned/channels.hpp"
#include "simulator/measure.hpp"

namespace rq {

// The *leading request* is the one that can expect the longest stay. There is none once it is late,
// or if the measure is not of stays.
struct Leader {
    double born = -kInfinity;
    // The time until it is late or one of its calls times out, after which it no longer matters how
    // slow those services are.
    double time_left = kInfinity;
};

// The observables come in three groups, each of which ends after so many.
struct ObservableCounts {
    std::size_t of_network = 0;    // those of the whole network
    std::size_t of_customers = 0;  // those of each queue's customers, and of each call
    // The clocks of the sources and of the rules, which may move far more slowly.
    std::size_t all = 0;
};

template <class Who>
class Observer {
public:
    Observer(const CompiledModel& model, const Measure& measure)
        : measure_(measure), firsts_(first_alike(model)) {
        for (int service = 0; service < model.service_count(); ++service) {
            means_.push_back(model.mean_of(service));
            onward_.push_back(0);
            for (const Branch& branch : model.activities[service].branches) {
                routes_ = routes_ || branch.to >= 0;
            }
        }
    }

    // It also ranks each queue's stations by their contents.
    void observe(Trajectory<Who>& trajectory, std::vector<float>& values) {
        Simulator<Who>& simulator = trajectory.simulator;
        const CompiledModel& model = simulator.model();
        values_ = &values;
        values.assign(1, static_cast<float>(trajectory.progress()));
        lateness_ = {};
        add(simulator.population());
        if (measure_.by < kInfinity) {
            add(std::max(measure_.by - simulator.time(), 0.0));
        }
        // Room is left for the observables of the whole network, which are known only at the end.
        const std::size_t summary = values.size();
        const bool delays = measure_.is_delay() || measure_.is_of_stays();
        counts_.of_network = summary + (measure_.is_of_stays() ? kOfLateness : delays ? 1 : 0);
        values.resize(counts_.of_network);
        if (measure_.is_of_stays() && routes_) {
            look_ahead(simulator);
        }
        for (int queue = 0; queue < static_cast<int>(model.queues.size()); ++queue) {
            observe_stations(simulator, model.queues[queue]);
            for (int kind = 0; kind < model.classes; ++kind) {
                observe_service(simulator, queue * model.classes + kind);
            }
        }
        if constexpr (Simulator<Who>::kHasRules) {
            observe_rules(simulator);
        }
        if (measure_.score == Score::kLosses) {
            values[0] = fullness(simulator);
        } else if (delays) {
            values[0] = static_cast<float>(std::log(1 + lateness_.latest));
            values[summary] = static_cast<float>(std::log(1 + lateness_.crowd));
        }
        if (measure_.is_of_stays()) {
            values[summary + 1] = static_cast<float>(std::clamp(lateness_.longest, 0.0, 1e30));
            values[summary + 2] = lateness_.parts > 0 ? 1 / static_cast<float>(lateness_.parts) : 0;
            values[summary + 3] = static_cast<float>(lateness_.nearest_failure);
            values[summary + 4] = 1 / static_cast<float>(lateness_.needed);
            find_leader(simulator.stamp());
        }
        observe_clocks(simulator);
        if constexpr (Simulator<Who>::kHasRules) {
            const auto visit = [&](double value) { add(value); };
            model.rules.each(RQ_HOOK(observe(simulator, visit)));
        }
        counts_.all = values.size();
    }

    // These two are of the state that was last observed.
    [[nodiscard]] Leader leader() const { return leader_; }
    [[nodiscard]] ObservableCounts counts() const { return counts_; }

private:
    static constexpr int kOfLateness = 5;
    static constexpr int kFullest = 3;  // of a queue's stations, which are observed one by one

    // A delay's own observable is the log of a sum over the customers, whose terms grow about as
    // exp(16 s) with the share s of `over` that each can expect to spend. The sum of the fourth
    // powers follows the latest customer, and the plain sum follows a crowd.
    struct Lateness {
        double crowd = 0;
        double latest = 0;
        // The longest stay that anyone can expect, and when that request came.
        double longest = -1;
        double leader = -kInfinity;
        // Of that request: its customers, such as the tries that it waits for; the most replies
        // that one of its calls lacks; and the stamp of its next timeout.
        int parts = 0;
        int needed = 1;
        double timeout = kInfinity;
        double nearest_failure = 0;  // the largest share of a way to failing that anyone has come

        void expect(double stay, double born, double per_delay) {
            parts = born == leader ? parts + 1 : stay > longest ? 1 : parts;
            leader = stay > longest ? born : leader;
            longest = std::max(longest, stay);
            add(stay * per_delay);
        }
        void add_failure(double share) {
            add(share);
            nearest_failure = std::max(nearest_failure, share);
        }
        void add(double share) {
            double term = 1 + 0.3 * (share < 1 ? share : 1);
            for (int squarings = 0; squarings < 6; ++squarings) {
                term *= term;
            }
            crowd += term;
            latest += (term * term) * (term * term);
        }
    };

    [[gnu::always_inline]] void add(double value) {
        const auto bounded = static_cast<float>(std::min(value, 1e30));
        values_->push_back(bounded);
    }

    // The share of `over` that a delay is.
    [[nodiscard]] double per_delay() const { return measure_.timed ? 1 / measure_.over : 0; }

    void observe_rules(const Simulator<Who>& simulator) {
        const Rules rules = simulator.model().rules;
        const auto visit = [&](double value) { add(value); };
        rules.each(RQ_HOOK(observe_customers(simulator, visit)));
        const auto detained = [&](const Who& customer) {
            if (measure_.is_of_stays() && measure_.watched[customer.service] != 0) {
                const double age = simulator.stamp() - customer.born;
                lateness_.expect(age + onward_[customer.service], customer.born, per_delay());
            }
        };
        rules.each(RQ_HOOK(each_detained(simulator, detained)));
        if (measure_.failures) {
            lateness_.add_failure(fullness(simulator));
        }
        const auto awaited = [&, now = simulator.stamp()](const Awaited& reply) {
            if (measure_.failures && reply.attempts_used > 0) {
                lateness_.add_failure(reply.attempts_used);
            }
            if (reply.born == lateness_.leader) {
                lateness_.needed = std::max(lateness_.needed, reply.needed);
                lateness_.timeout =
                    std::min(lateness_.timeout, reply.timeout >= now ? reply.timeout : kInfinity);
            }
        };
        if (measure_.is_of_stays()) {
            rules.each(RQ_HOOK(each_awaited(simulator, awaited)));
        }
    }

    void find_leader(double now) {
        const double born = lateness_.leader;
        const double late = measure_.timed ? born + measure_.late_after() : kInfinity;
        leader_ = std::isfinite(born) && now <= late
                      ? Leader{born, std::min(late, lateness_.timeout) - now}
                      : Leader{};
    }

    // The content of the watched station that is fullest, as a share of its capacity.
    [[nodiscard]] float fullness(const Simulator<Who>& simulator) const {
        double most = 0;
        for (int index = 0; index < simulator.model().buffer_count(); ++index) {
            const Buffer& buffer = simulator.buffer(index);
            double content = buffer.content;
            if constexpr (Simulator<Who>::kHasRules) {
                content = simulator.station_of(index).content;
            }
            const int watched = measure_.watched[simulator.service_of(index)];
            most = std::max(most, watched * std::max(content / std::max(buffer.capacity, 1),
                                                     simulator.fullness(index)));
        }
        return static_cast<float>(most);
    }

    // Finds the time that a customer would still spend after each service, if the lines stayed as
    // they are. One pass is exact where each queue sends only to later ones.
    void look_ahead(const Simulator<Who>& simulator) {
        constexpr int kPasses = 3;
        const CompiledModel& model = simulator.model();
        stays_.assign(means_.size(), 0);
        for (int pass = 0; pass < kPasses; ++pass) {
            for (int service = model.service_count(); service-- > 0;) {
                onward_[service] = 0;
                for (const Branch& branch : model.activities[service].branches) {
                    onward_[service] += branch.to >= 0 ? branch.probability * stays_[branch.to] : 0;
                }
                const double ahead = simulator.buffer(simulator.buffer_of(service)).waiting();
                stays_[service] = onward_[service] +
                                  means_[service] * (1 + ahead / model.rules_of(service).servers);
            }
        }
    }

    void observe_stations(Simulator<Who>& simulator, const QueueRules& queue) {
        if constexpr (Simulator<Who>::kHasRules) {
            const auto at = [&](int rank) -> const Station& {
                return simulator.station(simulator.station_at(queue.first_station, rank));
            };
            if (queue.stations > 1) {
                simulator.rank_stations(queue, [&](int one, int other) {
                    const int lead =
                        simulator.station(one).content - simulator.station(other).content;
                    return lead > 0 || (lead == 0 && one < other);
                });
                for (int rank = 0; rank < std::min(queue.stations - 1, kFullest); ++rank) {
                    add(at(rank).content);
                }
                add(at(queue.stations - 1).content);
            }
            // Each count of the rules: that of the fullest station, and the sum over the others.
            const std::size_t first = values_->size();
            for (int rank = 0; rank < queue.stations; ++rank) {
                std::size_t place = first;
                const auto visit = [&](const char* /*name*/, double value) {
                    if (rank == 0) {
                        add(value);
                        add(0);
                    } else {
                        (*values_)[(place += 2) - 1] += static_cast<float>(value);
                    }
                };
                simulator.model().rules.each(RQ_HOOK(each_count(at(rank), visit)));
            }
        }
    }

    void observe_service(const Simulator<Who>& simulator, int service) {
        const int stations = simulator.model().rules_of(service).stations;
        int content = 0;
        int waiting = 0;
        for (int rank = 0; rank < stations; ++rank) {
            content += simulator.buffer(simulator.buffer_of(service, rank)).content;
            waiting += simulator.buffer(simulator.buffer_of(service, rank)).waiting();
        }
        add(content);
        add(waiting);
        if constexpr (Simulator<Who>::kIdentified) {
            observe_customers(simulator, service, stations);
        }
    }

    // The largest age of those in service, and of those who wait. Then the largest that one who
    // waits will reach, if the line moves at its usual pace, and at half of that.
    void observe_customers(const Simulator<Who>& simulator, int service, int stations) {
        const bool stays = measure_.is_of_stays();
        const double now = simulator.stamp();
        const auto age = [&](const Who& customer) {
            return !stays                             ? now - customer.entered
                   : simulator.is_forgotten(customer) ? -kInfinity
                                                      : now - customer.born;
        };
        const double gap = means_[service] / simulator.model().rules_of(service).servers;
        Lateness lateness = lateness_;
        const auto expect = [&, onward = onward_[service], scale = per_delay()](const Who& customer,
                                                                                double delay) {
            if (delay >= 0) {
                lateness.expect(delay + onward, customer.born, scale);
            }
        };
        double served = 0;
        const auto serve = [&](const Who& customer) {
            const double own = age(customer);
            served = std::max(served, own);
            expect(customer, own);
        };
        std::array<double, 3> waiting{};
        for (int rank = 0; rank < stations; ++rank) {
            const int buffer = simulator.buffer_of(service, rank);
            const Line<Who>& line = simulator.line(buffer);
            const int members = simulator.buffer(buffer).shared.members;
            for (int place = members; place < line.size(); ++place) {
                const double own = age(line.at(place));
                const double ahead = (place - members + 1) * gap;
                waiting = {std::max(waiting[0], own), std::max(waiting[1], own + ahead),
                           std::max(waiting[2], own + 2 * ahead)};
                expect(line.at(place), own + ahead);
            }
            if (stays) {
                for (int place = 0; place < members; ++place) {
                    serve(line.at(place));
                }
                simulator.each_slot_taken(buffer, [&](int slot) { serve(simulator.served(slot)); });
            }
        }
        lateness_ = measure_.watched[service] != 0 ? lateness : lateness_;
        add(served);
        for (const double longest : waiting) {
            add(longest);
        }
    }

    // For each activity, the sum of its clocks' speeds. Unless it is memoryless, also their largest
    // age and the sum of their ages. Phases that are alike count as one, and their source shows its
    // rate of events instead.
    void observe_clocks(const Simulator<Who>& simulator) {
        const std::vector<Activity>& activities = simulator.model().activities;
        clocks_.assign(activities.size(), {});
        source_rates_.assign(simulator.model().source_count(), 0);
        simulator.each_running([&](Clock clock, double speed) {
            Clocks& own = clocks_[firsts_[clock.activity]];
            own.speed += speed;
            if (const Activity& phase = activities[clock.activity]; phase.role == Role::kPhase) {
                source_rates_[phase.source] = speed / phase.mean;
            }
            if (!activities[clock.activity].memoryless) {
                const double age = simulator.age(clock.slot, speed);
                own.oldest = std::max(own.oldest, age);
                own.ages += age;
            }
        });
        for (int activity = 0; activity < simulator.model().activity_count(); ++activity) {
            if (activity == simulator.model().service_count()) {
                counts_.of_customers = values_->size();
            }
            if (firsts_[activity] != activity) {
                if (double& rate = source_rates_[activities[activity].source]; rate >= 0) {
                    add(std::exchange(rate, -1));
                }
            } else if (activities[activity].law) {
                add(clocks_[activity].speed);
                if (!activities[activity].memoryless) {
                    add(clocks_[activity].oldest);
                    add(clocks_[activity].ages);
                }
            }
        }
    }

    struct Clocks {
        double speed = 0;
        double oldest = 0;
        double ages = 0;
    };

    const Measure& measure_;
    std::vector<int> firsts_;  // by activity
    std::vector<double> source_rates_;
    std::vector<double> means_;  // of the services
    bool routes_ = false;        // whether any service leads to another
    std::vector<double> onward_;
    std::vector<double> stays_;  // the same, from the moment of entry
    std::vector<float>* values_ = nullptr;
    std::vector<Clocks> clocks_;
    Lateness lateness_;
    Leader leader_;
    ObservableCounts counts_;
};

}  // namespace rq
