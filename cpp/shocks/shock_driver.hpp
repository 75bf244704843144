// A driver that holds each shock back, lets it come as it would, or forces it.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "shocks/shocks.hpp"
#include "simulator/random_source.hpp"
#include "simulator/strata.hpp"

namespace rq {

// The time of a clock whose only outcomes are held back.
constexpr double kParked = 1e100;

class ShockDriver : public PlainDriver {
public:
    // What belongs to one path, and is copied with it.
    struct Path {
        const Band* forced = nullptr;   // comes at the next draw of its activity
        const Band* sizing = nullptr;   // whose size is yet to be drawn
        double stays = 0;               // that are left, under a band with a decay
        double hazard = 0;              // of the shocks that have been held back
        double draws_left = kInfinity;  // events with a draw of the `counted` shock, until a halt
        int draws = 0;                  // of that shock, in the latest event
        bool halted = false;
    };

    ShockDriver(RandomSource& rng, const Shocks& shocks)
        : PlainDriver(rng),
          model_(rng.model()),
          shocks_(shocks.shocks),
          codes_(shocks.codes),
          watches_(model_.activities.size()),
          free_(shocks_.size(), 1) {
        for (int activity = 0; activity < model_.activity_count(); ++activity) {
            watches_[activity].shock_of.assign(model_.activities[activity].branches.size(), -1);
            watches_[activity].watched = model_.activities[activity].role == Role::kPhase;
        }
        for (int index = 0; index < static_cast<int>(shocks_.size()); ++index) {
            const Shock& shock = shocks_[index];
            Watch& watch = watches_[shock.activity];
            watch.watched = true;
            watch.shocks.push_back(index);
            for (const int branch : shock.branches) {
                watch.shock_of[branch] = index;
            }
        }
        for (const Band& band : shocks.bands) {
            if (band.sized >= 0) {
                watches_[band.sized].watched = true;
            }
        }
    }

    // Holds every shock back, and has the next start fall into that regime.
    void calm(const Regime& regime) {
        regime_ = &regime;
        path = {};
        met.clear();
        counted = -1;
        for (std::size_t index = 0; index < shocks_.size(); ++index) {
            if (is_free(index)) {
                set_free(index, false);
            }
        }
    }

    [[nodiscard]] bool is_free(std::size_t shock) const { return free_[shock] != 0; }
    void set_free(std::size_t shock, bool free) {
        free_[shock] = free ? 1 : 0;
        const int activity = shocks_[shock].activity;
        double left = 0;
        for (std::size_t branch = 0; branch < watches_[activity].shock_of.size(); ++branch) {
            const int own = watches_[activity].shock_of[branch];
            const bool ends = own < 0 || is_free(own) || !shocks_[own].timed;
            left += ends ? model_.activities[activity].branches[branch].probability : 0;
        }
        watches_[activity].left = left;
    }

    // It is asked before each event.
    bool halts() {
        path.draws = path.halted ? path.draws : 0;
        return path.halted;
    }
    [[nodiscard]] bool keeps(int activity) const {
        const Watch& watch = watches_[activity];
        return std::any_of(watch.shocks.begin(), watch.shocks.end(),
                           [this](int shock) { return shocks_[shock].timed; });
    }

    [[gnu::always_inline]] double duration(Clock clock, double /*time*/) {
        const Watch& watch = watches_[clock.activity];
        return !watch.shocks.empty() || (watch.watched && path.sizing != nullptr)
                   ? watched_duration(clock.activity)
                   : rng().duration(clock.activity);
    }

    [[gnu::always_inline]] int outcome(Clock clock) {
        return watches_[clock.activity].watched ||
                       model_.activities[clock.activity].role == Role::kChoice
                   ? watched_outcome(clock.activity)
                   : rng().outcome(clock.activity);
    }

    int step(int activity, int step) {
        for (const int index : watches_[activity].shocks) {
            const Shock& shock = shocks_[index];
            if (std::find(shock.steps.begin(), shock.steps.end(), step) != shock.steps.end()) {
                if (!is_free(index)) {
                    return shock.stand_in;
                }
                if (step == shock.steps.front()) {
                    meet(index);
                }
            }
        }
        return step;
    }

    Path path;
    std::vector<int> met;  // the shocks that came by themselves; the caller clears it
    int counted = -1;      // a shock, whose activity's draws are counted

private:
    struct Watch {
        bool watched = false;
        std::vector<int> shocks;
        std::vector<int> shock_of;  // each branch's, or -1
        double left = 1;            // the chance of the branches that can end its time
    };

    void meet(int shock) {
        met.push_back(shock);
        path.halted = true;
    }

    // Notes a draw at which that shock could have come.
    void expose(int shock) {
        path.hazard += is_free(shock) ? 0 : shocks_[shock].hazard;
        if (shock == counted && path.draws++ == 0 && --path.draws_left <= 0) {
            path.halted = true;
        }
    }

    [[nodiscard]] bool is_forced(int activity, bool by_branch) const {
        return path.forced != nullptr && shocks_[path.forced->shock].activity == activity &&
               path.forced->branches.empty() != by_branch;
    }

    void begin_sizing(const Band& band) {
        path.forced = nullptr;
        path.halted = true;
        path.sizing = band.sized >= 0 ? &band : nullptr;
        if (band.decay > 0) {
            const double share = -std::expm1(-band.decay * (band.high - band.low));
            path.stays = std::floor(band.low - std::log1p(-share * rng().uniform()) / band.decay);
        }
    }

    [[gnu::noinline]] double watched_duration(int activity) {
        if (is_forced(activity, false)) {
            begin_sizing(*path.forced);
        }
        if (path.sizing != nullptr && path.sizing->sized == activity && path.sizing->decay == 0) {
            const Band& band = *std::exchange(path.sizing, nullptr);
            std::vector<double> edges{0, band.low, band.high};
            edges.resize(band.high < kInfinity ? 3 : 2);
            return Strata(model_, activity, std::move(edges)).draw(1, 2, rng());
        }
        double time = rng().duration(activity);
        for (const int index : watches_[activity].shocks) {
            if (const double cut = shocks_[index].cut; cut < kInfinity) {
                expose(index);
                if (is_free(index) && time >= cut) {
                    meet(index);
                }
                while (!is_free(index) && time >= cut) {
                    time = rng().duration(activity);
                }
            }
        }
        // Holding back some outcomes of a memoryless time lowers its rate by their share.
        const double left = model_.activities[activity].memoryless ? watches_[activity].left : 1;
        return left > 0 ? time / left : kParked;
    }

    [[gnu::noinline]] int watched_outcome(int activity) {
        const Activity& own = model_.activities[activity];
        const int taken = choose(activity);
        if (own.role == Role::kPhase && codes_[own.branches[taken].next] != codes_[activity]) {
            path.halted = true;
        }
        return taken;
    }

    int choose(int activity) {
        const Activity& own = model_.activities[activity];
        const Watch& watch = watches_[activity];
        if (is_forced(activity, true)) {
            const Band& band = *path.forced;
            begin_sizing(band);
            return pick(own, [&](int branch) {
                return std::count(band.branches.begin(), band.branches.end(), branch) > 0;
            });
        }
        if (own.opens()) {
            const int source = model_.activities[own.branches[0].next].source;
            return rng().pick(activity == model_.first_arrival ? regime_->openings.back()
                                                               : regime_->openings[source]);
        }
        for (const int index : watch.shocks) {
            if (!shocks_[index].timed && !shocks_[index].branches.empty()) {
                expose(index);
            }
        }
        // A clock that is not memoryless is held back by parking it, and not here.
        const auto allowed = [&](int branch) {
            const int shock = watch.shock_of[branch];
            return shock < 0 || is_free(shock) || (shocks_[shock].timed && !own.memoryless);
        };
        int taken = rng().outcome(activity);
        if (path.sizing != nullptr && path.sizing->sized == activity && path.sizing->decay > 0) {
            const bool stays = path.stays-- > 0;
            path.sizing = stays ? path.sizing : nullptr;
            const auto fits = [&](int branch) {
                return allowed(branch) && (own.branches[branch].next == activity) == stays;
            };
            taken = fits(taken) ? taken : pick(own, fits);
        } else if (!allowed(taken)) {
            taken = pick(own, allowed);
        }
        if (watch.shock_of[taken] >= 0) {
            meet(watch.shock_of[taken]);
        }
        return taken;
    }

    // A branch, given that it is one that `fits`.
    template <class Fits>
    int pick(const Activity& activity, Fits fits) {
        int taken = 0;
        double total = 0;
        for (int branch = 0; branch < static_cast<int>(activity.branches.size()); ++branch) {
            const double chance = activity.branches[branch].probability;
            if (fits(branch) && rng().uniform() * (total += chance) < chance) {
                taken = branch;
            }
        }
        return taken;
    }

    const CompiledModel& model_;
    const std::vector<Shock>& shocks_;
    const std::vector<int>& codes_;
    std::vector<Watch> watches_;
    std::vector<char> free_;
    const Regime* regime_ = nullptr;
};

}  // namespace rq
