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

    // It is to draw for that simulator. With `births`, it tells the oldest customer on a shared
    // clock from the others.
    void attach(const Simulator<Who>& simulator, bool births) {
        simulator_ = &simulator;
        births_ = births;
    }

    // The `leader` is the time at which the leading request came.
    void redraw(Simulator<Who>& simulator, double leader) {
        leader_ = leader;
        oldest_.assign(rates_.size(), {-1, -1});
        simulator.each_running([&](Clock clock, double speed) {
            const Channels::OfActivity& own = channels_[clock.activity];
            if (own.oldest >= 0 && own.hazard && !is_awaited(own, clock.slot)) {
                oldest_[clock.activity] = std::max(oldest_[clock.activity],
                                                   {simulator.age(clock.slot, speed), clock.slot});
            }
        });
        simulator.set_running([&](Clock clock, double speed) {
            if (activities_[clock.activity].memoryless) {
                return duration(clock, 0) / speed;
            }
            const Channels::OfActivity& own = channels_[clock.activity];
            const double age = simulator.age(clock.slot, speed);
            const int channel = is_awaited(own, clock.slot)                    ? own.leading
                                : clock.slot == oldest_[clock.activity].second ? own.oldest
                                                                               : own.channel(clock.rank);
            const double length = own.hazard ? length_beyond(own, accounts[channel], age) : untilted_beyond(clock.activity, age);
            if (length < 0) {
                return simulator.until(clock.slot);
            }
            simulator.drawn(clock.slot) = {length, std::max(channel, 0)};
            return std::max(length - age, 0.0) / speed;
        });
    }

    // A time that does not end within the step counts only for as long as it has lasted.
    void cuts_short(Clock clock, double speed) {
        const Channels::OfActivity& own = channels_[clock.activity];
        const Drawn& drawn = simulator_->drawn(clock.slot);
        if (own.ranks == 0 || drawn.origin == Drawn::kResumed) {
            return;
        }
        Account& account = accounts[own.hazard && drawn.origin >= 0 ? drawn.origin
                                    : own.leading >= 0 && leads(simulator_->served(clock.slot)) ? own.leading
                                                                    : own.channel(clock.rank)];
        account.events -= 1;
        account.exposure -= own.hazard
                                ? own.hazard->at_age(drawn.length) -
                                      own.hazard->at_age(simulator_->age(clock.slot, speed))
                                : simulator_->until(clock.slot) * speed * own.rate;
    }

    // Ends the step, and returns its log likelihood ratio: the model's over the tilt's.
    double close() {
        simulator_->each_running([&](Clock clock, double speed) { cuts_short(clock, speed); });
        // Over the branches of an activity, the terms in the exposure add up to 0.
        double log_ratio = std::exchange(log_ratio_, 0);
        for (const Account& account : accounts) {
            log_ratio += (account.multiplier - 1) * account.exposure -
                         (account.events > 0 ? account.events * std::log(account.multiplier) : 0);
        }
        return -log_add(std::log(plain_share_), std::log1p(-plain_share_) - log_ratio);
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
            return length_beyond(own, accounts[own.channel(clock.rank)], 0);
        }
        Account& account = accounts[own.channel(clock.rank)];
        const double exposure = exponentials_.next() / followed(account);
        account.events += 1;
        account.exposure += exposure;
        return exposure / own.rate;
    }

    [[gnu::always_inline]] double duration(const CustomerClock<Who>& clock, double time) {
        const Channels::OfActivity& own = channels_[clock.activity];
        return own.leading >= 0 && leads(clock.customer)
                   ? length_beyond(own, accounts[own.leading], 0)
                   : duration(static_cast<Clock>(clock), time);
    }

    [[gnu::always_inline]] int outcome(Clock clock) {
        return channels_[clock.activity].groups == 0 ? 0 : tilted_outcome(clock.activity);
    }

    // Of those who share a clock of service, the one who came to the network first ends at its own
    // multiple of the others' rate.
    int anyone(int buffer, int first, int count) {
        if constexpr (Simulator<Who>::kIdentified) {
            const int channel = channels_[simulator_->service_of(buffer)].oldest;
            if (births_ && first == 0 && channel >= 0) {
                const Line<Who>& line = simulator_->line(buffer);
                int oldest = 0;
                for (int place = 1; place < count; ++place) {
                    oldest = line.at(place).born < line.at(oldest).born ? place : oldest;
                }
                Account& account = accounts[channel];
                const double others = count - 1;
                const bool ends =
                    rng().uniform() * (followed(account) + others) < followed(account);
                account.events += ends ? 1 : 0;
                account.exposure += 1.0 / count;
                // This replaces the term in the exposure that `close` will add.
                log_ratio_ += std::log((account.multiplier + others) / count) -
                              (account.multiplier - 1) / count;
                return ends ? oldest : (oldest + 1 + rng().one_of(count - 1)) % count;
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

    // Draws a whole length, given that it exceeds `age`. Returns -1 where that says too little: at
    // an atom of the law, whether the time has passed depends on the order of simultaneous events.
    double untilted_beyond(int activity, double age) {
        const Law& law = *activities_[activity].law;
        if (is_constant(law)) {
            return -1;
        }
        const double rounding = 1e-7 / channels_[activity].rate;
        const double log_survival = law.log_survival(age + rounding);
        return log_survival == law.log_survival(age - rounding)
                   ? law.time_at(log_survival - exponentials_.next())
                   : -1;
    }

    // The same for a continuous law, under the multiplier of that account.
    double length_beyond(const Channels::OfActivity& own, Account& account, double age) {
        // An age is a length less what is left, so a far longer time would round it away. No step
        // lasts that long, and the next one draws the time anew.
        constexpr double kFar = 1e6;
        const double passed = age > 0 ? own.hazard->at_age(age) : 0;
        double reached = passed + exponentials_.next() / followed(account);
        double length = own.hazard->age_at(reached);
        if (const double far = kFar * (age + 1 / own.rate);
            length > far || reached >= own.hazard->age_at.end()) {
            length = std::min(length, far);
            reached = own.hazard->at_age(length);
        }
        account.events += 1;
        account.exposure += reached - passed;
        return length;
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
            account.events += 1;
            account.exposure += exposure;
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
    bool births_ = false;
    double leader_ = -kInfinity;
    double log_ratio_ = 0;
    double plain_share_ = 0;
    bool tilted_ = true;
};

}  // namespace rq
