// The driver of one step under a tilt. It multiplies hazards, and the chances of branches.
//
// A step begins by drawing what is left of every running time anew, given its age. At its end, each
// time that is still running counts only for as long as it has lasted. With N events on a channel,
// after an exposure of L to the model's own hazard, the log likelihood ratio of a multiplier c is
// (c - 1) L - N ln c. A few steps follow the model's own laws instead, which bounds the ratio.
#pragma once

#include <cmath>
#include <vector>

#include "learned/channels.hpp"
#include "simulator/random_source.hpp"
#include "simulator/simulator.hpp"

namespace rq {

template <class Who>
class HazardDriver : public PlainDriver {
public:
    struct Account {
        double multiplier = 1;
        double events = 0;
        double exposure = 0;  // the events that the model's own law would have expected

        void add(double more_events, double more_exposure) {
            events += more_events;
            exposure += more_exposure;
        }
    };

    HazardDriver(RandomSource& rng, const Channels& channels)
        : PlainDriver(rng),
          accounts(channels.count()),
          channels_(channels),
          activities_(rng.model().activities.data()),
          exponentials_(rng.draws_of(make_gamma(1, 1))),
          rates_(rng.model().activities.size()) {}

    using PlainDriver::rng;

    // The rate of all events, were each time exponential.
    double survey(const Simulator<Who>& simulator) {
        std::fill(rates_.begin(), rates_.end(), 0.0);
        double total = 0;
        const auto add = [&](int activity, double speed) {
            rates_[activity] += speed * channels_[activity].rate;
            total += speed * channels_[activity].rate;
        };
        simulator.each_clock([&](Clock clock, double speed) { add(clock.activity, speed); });
        for (int buffer = 0; buffer < simulator.group_count(); ++buffer) {
            add(simulator.service_of(buffer),
                simulator.buffer(buffer).timed * simulator.speed_of(buffer));
        }
        return total;
    }

    // Sets the tilt of a step of about that many `events` and that much `time`, in the state that
    // was last surveyed. No channel expects fewer events than its part of the share `boost`, so
    // that a rare cause is met even if the tilt knows nothing of it. That is also the chance that
    // the step has no tilt.
    void tilt(const float* log_multipliers, double events, double time, double boost) {
        plain_share_ = boost;
        tilted_ = rng().uniform() >= plain_share_;
        const double least = boost / static_cast<double>(accounts.size());
        constexpr double kLeastExpected = 1e-35;  // so that a multiplier fits into a float
        const auto set = [&](int channel, double expected) {
            const double learned = std::exp(log_multipliers[channel]);
            accounts[channel] = {std::max(learned, least / std::max(expected, kLeastExpected))};
            return accounts[channel].multiplier;
        };
        for (int activity = 0; activity < static_cast<int>(rates_.size()); ++activity) {
            const Channels::OfActivity& own = channels_[activity];
            if (!own.first && rates_[activity] == 0) {
                continue;
            }
            const double expected =
                own.rate > 0 ? std::max(rates_[activity], own.rate) * time : events;
            for (int rank = 0; rank < own.ranks; ++rank) {
                set(own.first_rank + rank, expected);
            }
            for (const int channel : {own.oldest, own.leading}) {
                if (channel >= 0) {
                    set(channel, kInfinity);
                }
            }
            double sum = 0;
            for (int group = 0; group < own.groups; ++group) {
                const double chance = own.edges[group + 1] - own.edges[group];
                sum += chance * set(own.first_group + group, chance * std::max(expected, 1.0));
            }
            for (int group = 0; group < own.groups; ++group) {
                accounts[own.first_group + group].multiplier /= sum;
            }
        }
    }

    // Sets the simulator that it draws for.
    void attach(const Simulator<Who>& simulator) { simulator_ = &simulator; }

    // The `leader` is the time at which the leading request came.
    void redraw(Simulator<Who>& simulator, double leader) {
        leader_ = leader;
        find_oldest(simulator);
        simulator.set_running([&](Clock clock, double speed) {
            const Channels::OfActivity& own = channels_[clock.activity];
            if (activities_[clock.activity].memoryless) {
                return duration(clock, 0) / speed;
            }
            if (own.constant) {
                return simulator.until(clock.slot);
            }
            const double age = simulator.age(clock.slot, speed);
            Drawn& drawn = simulator.drawn(clock.slot);
            if (own.hazard) {
                const int channel = is_awaited(own, clock.slot) ? own.leading
                                    : clock.slot == oldest_[clock.activity].second
                                        ? own.oldest
                                        : own.channel(clock.rank);
                drawn = beyond(own, channel, age,
                               drawn.hazard < 0 ? own.hazard->at_age(age) : drawn.hazard);
            } else if (const double length = untilted_beyond(clock.activity, age); length >= 0) {
                drawn = {length};
            } else {
                return simulator.until(clock.slot);
            }
            return std::max(drawn.length - age, 0.0) / speed;
        });
    }

    // A time that does not end within the step counts only for as long as it has lasted. Returns
    // its cumulative hazard so far, or -1 if it has none.
    double cuts_short(Clock clock, double speed) {
        const Channels::OfActivity& own = channels_[clock.activity];
        const Drawn& drawn = simulator_->drawn(clock.slot);
        if (own.ranks == 0 || drawn.origin == Drawn::kResumed) {
            return -1;
        }
        if (!own.hazard) {
            accounts[own.channel(clock.rank)].add(
                -1, -simulator_->until(clock.slot) * speed * own.rate);
            return -1;
        }
        const double passed = own.hazard->at_age(simulator_->age(clock.slot, speed));
        if (drawn.origin >= 0) {
            accounts[drawn.origin].add(-1, passed - drawn.hazard);
        } else {
            const bool leading = own.leading >= 0 && leads(simulator_->served(clock.slot));
            accounts[leading ? own.leading : own.channel(clock.rank)].add(
                -1, passed - own.hazard->at_age(drawn.length));
        }
        return passed;
    }

    // Ends the step, and returns its likelihood ratio: the model's over the tilt's. Each clock
    // keeps its cumulative hazard, from which the next step goes on.
    double close(Simulator<Who>& simulator) {
        simulator.each_running([&](Clock clock, double speed) {
            simulator.drawn(clock.slot).hazard = cuts_short(clock, speed);
        });
        // Over the branches of an activity, the terms in the exposure add up to 0.
        double log_ratio = std::exchange(log_ratio_, 0);
        for (const Account& account : accounts) {
            log_ratio += (account.multiplier - 1) * account.exposure -
                         (account.events > 0 ? account.events * std::log(account.multiplier) : 0);
        }
        constexpr double kLargestLog = 600;
        return 1 / (plain_share_ + (1 - plain_share_) *
                                       std::exp(std::clamp(-log_ratio, -kLargestLog, kLargestLog)));
    }

    [[gnu::always_inline]] double duration(Clock clock, double /*time*/) {
        const Channels::OfActivity& own = channels_[clock.activity];
        if (!clock.runs) {
            return amount(clock.activity);
        }
        if (own.ranks == 0) {
            return rng().duration(clock.activity);
        }
        if (own.hazard) {
            return beyond(own, own.channel(clock.rank), 0, 0).length;
        }
        Account& account = accounts[own.channel(clock.rank)];
        const double exposure = exponentials_.next() / followed(account);
        account.add(1, exposure);
        return exposure / own.rate;
    }

    [[gnu::always_inline]] double duration(const CustomerClock<Who>& clock, double time) {
        const Channels::OfActivity& own = channels_[clock.activity];
        return own.leading >= 0 && leads(clock.customer)
                   ? beyond(own, own.leading, 0, 0).length
                   : duration(static_cast<Clock>(clock), time);
    }

    [[gnu::always_inline]] int outcome(Clock clock) {
        return channels_[clock.activity].groups == 0 ? 0 : tilted_outcome(clock.activity);
    }

    // Of those who share a clock of service, the leading request ends at its own multiple of the
    // others' rate.
    int anyone(int buffer, int first, int count) {
        if constexpr (Simulator<Who>::kIdentified) {
            const int channel = channels_[simulator_->service_of(buffer)].oldest;
            int place = first == 0 && channel >= 0 ? 0 : count;
            while (place < count && !leads(simulator_->line(buffer).at(place))) {
                ++place;
            }
            if (place < count) {
                Account& account = accounts[channel];
                const double others = count - 1;
                const bool ends =
                    rng().uniform() * (followed(account) + others) < followed(account);
                account.add(ends ? 1 : 0, 1.0 / count);
                // This replaces the term in the exposure that `close` will add.
                log_ratio_ += std::log((account.multiplier + others) / count) -
                              (account.multiplier - 1) / count;
                return ends ? place : (place + 1 + rng().one_of(count - 1)) % count;
            }
        }
        return rng().one_of(count);
    }

    std::vector<Account> accounts;  // of the step, by channel

    [[nodiscard]] double followed(const Account& account) const {
        return tilted_ ? account.multiplier : 1;
    }

private:
    [[nodiscard]] bool leads(const Who& customer) const {
        if constexpr (Simulator<Who>::kIdentified) {
            return customer.born == leader_;
        }
        return false;
    }

    // Whether the leading request still waits for the service in that slot.
    [[nodiscard]] bool is_awaited(const Channels::OfActivity& own, int slot) const {
        return own.leading >= 0 && leads(simulator_->served(slot)) &&
               !simulator_->is_forgotten(simulator_->served(slot));
    }

    void find_oldest(const Simulator<Who>& simulator) {
        oldest_.assign(rates_.size(), {-1, -1});
        for (int buffer = 0; buffer < simulator.model().buffer_count(); ++buffer) {
            const int service = simulator.service_of(buffer);
            if (const Channels::OfActivity& own = channels_[service];
                own.oldest >= 0 && own.hazard) {
                double most = oldest_[service].first;
                int its_slot = oldest_[service].second;
                simulator.each_timed(buffer, [&](Clock clock, double speed) {
                    const double age =
                        is_awaited(own, clock.slot) ? -1 : simulator.age(clock.slot, speed);
                    its_slot = age > most ? clock.slot : its_slot;
                    most = std::max(most, age);
                });
                oldest_[service] = {most, its_slot};
            }
        }
    }

    // Draws a whole length, given that it exceeds `age`. Returns -1 where that says too little: at
    // an atom of the law, whether the time has passed depends on the order of simultaneous events.
    double untilted_beyond(int activity, double age) {
        const Law& law = *activities_[activity].law;
        const double rounding = 1e-7 / channels_[activity].rate;
        const double log_survival = law.log_survival(age + rounding);
        return log_survival == law.log_survival(age - rounding)
                   ? law.time_at(log_survival - exponentials_.next())
                   : -1;
    }

    // The same for a continuous law, whose cumulative hazard has `passed`, under the multiplier of
    // that channel.
    [[gnu::always_inline]] Drawn beyond(const Channels::OfActivity& own, int channel, double age,
                                        double passed) {
        // An age is a length less what is left, so a far longer time would round it away. No step
        // lasts that long, and the next one draws the time anew.
        constexpr double kFar = 1e6;
        Account& account = accounts[channel];
        double reached = passed + exponentials_.next() / followed(account);
        double length = own.hazard->age_at(reached);
        if (length * own.rate > kFar * (age * own.rate + 1) ||
            reached >= own.hazard->age_at.end()) {
            length = std::min(length, kFar * (age + 1 / own.rate));
            reached = own.hazard->at_age(length);
        }
        account.add(1, reached - passed);
        return {length, channel, reached};
    }

    // An amount is drawn once, whole, so no copying can lengthen it. A few draws therefore come
    // from a far longer law, which gives each part of the tail a chance. Those count for no
    // channel.
    [[gnu::noinline]] double amount(int activity) {
        constexpr double kShare = 0.02;
        constexpr double kFarMultiplier = 0.04;
        const Channels::OfActivity& own = channels_[activity];
        Account untilted;
        Account& account = own.ranks > 0 ? accounts[own.first_rank] : untilted;
        const bool far = tilted_ && rng().uniform() < kShare;
        const double exposure = exponentials_.next() / (far ? kFarMultiplier : followed(account));
        const auto log_gain = [&](double multiplier) {
            return std::log(multiplier) - (multiplier - 1) * exposure;
        };
        const double usual = log_gain(account.multiplier);
        log_ratio_ -=
            log_add(std::log1p(-kShare) + usual, std::log(kShare) + log_gain(kFarMultiplier));
        if (!far) {
            account.add(1, exposure);
            log_ratio_ += usual;  // which `close` will take off again
        }
        return own.hazard ? own.hazard->age_at(std::min(exposure, own.hazard->age_at.end()))
                          : activities_[activity].law->time_at(-exposure);
    }

    int tilted_outcome(int activity) {
        const Channels::OfActivity& own = channels_[activity];
        double left = rng().uniform();
        // Shared multipliers make the chances add up to 1 only in the phase for which they were
        // set.
        if (own.shared) {
            double sum = 0;
            for (int group = 0; group < own.groups; ++group) {
                sum += (own.edges[group + 1] - own.edges[group]) *
                       accounts[own.first_group + group].multiplier;
            }
            left *= tilted_ ? sum : 1;
            // This replaces the terms in the exposure that `close` will add.
            log_ratio_ += std::log(sum) - (sum - 1);
        }
        int taken = -1;
        for (int group = 0; group < own.groups; ++group) {
            const double chance = own.edges[group + 1] - own.edges[group];
            Account& account = accounts[own.first_group + group];
            account.exposure += chance;
            taken = left >= 0 && chance > 0 ? group : taken;
            left -= chance * followed(account);
        }
        accounts[own.first_group + taken].events += 1;
        const std::vector<double>& cumulative = activities_[activity].cumulative;
        if (static_cast<int>(cumulative.size()) == own.groups) {
            return taken;
        }
        const double within =
            own.edges[taken] + rng().uniform() * (own.edges[taken + 1] - own.edges[taken]);
        return static_cast<int>(std::upper_bound(cumulative.begin(), cumulative.end(), within) -
                                cumulative.begin());
    }

    const Channels& channels_;
    const Activity* activities_;
    Draws exponentials_;
    std::vector<double> rates_;                   // by activity, as last surveyed
    std::vector<std::pair<double, int>> oldest_;  // by activity: the age, and the slot
    const Simulator<Who>* simulator_ = nullptr;
    double leader_ = -kInfinity;
    double log_ratio_ = 0;
    double plain_share_ = 0;
    bool tilted_ = true;
};

}  // namespace rq
