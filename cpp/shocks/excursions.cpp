#include "shocks/excursions.hpp"

#include <bitset>
#include <cmath>
#include <deque>
#include <numeric>

#include "shocks/progress.hpp"
#include "shocks/shocked_run.hpp"

namespace rq {
namespace {

// None of these three can change the mean. A shock is held back if an excursion would meet fewer.
constexpr double kSeldom = 0.3;
// The fewest draws of an activity by which its rate is measured.
constexpr double kFewestDraws = 16;
// A shock on the calendar is set free so long before it is due, in warm-ups.
constexpr double kLead = 1e-3;

constexpr int kMostThresholds = 255;
constexpr std::size_t kBins = kProgressBins + 1;
constexpr std::size_t kHistograms = 3;

template <class Who>
class ExcursionRuns {
public:
    ExcursionRuns(const Measure& measure, const Shocks& shocks, const Excursions& plan,
                  RandomSource& rng, EventBudget& budget, std::vector<double>& visits)
        : measure_(measure),
          shocks_(shocks),
          plan_(plan),
          rng_(rng),
          budget_(budget),
          visits_(visits),
          run_(measure, shocks, rng, budget) {
        visits_.resize(kHistograms * kBins + shocks.regimes.size() * shocks.shocks.size());
        if (plan.census) {
            run_.record.census.open(rng.model());
        }
        row_.resize(first_sum() + (plan.census ? run_.record.census.sums.size() : 2));
        for (const Regime& regime : shocks.regimes) {
            earliest_ = std::max(earliest_, 2 * regime.warm_up);
        }
    }

    std::vector<double> replicate() {
        Openings openings(shocks_.period, rng_);
        for (int repeat = 0; repeat < plan_.repeats && !budget_.stopped(); ++repeat) {
            began_ = budget_.events();
            const double time = earliest_ + openings.next();
            plan_.band < 0 ? calm_window(time) : excursion(time);
        }
        return std::move(row_);
    }

private:
    // One of RESTART's trials. It ends when it falls below the threshold at which it was `born`.
    struct Trial {
        double hazard_left;
        std::bitset<kMostThresholds + 1> splits{};
        int born = 0;
        int level = 0;
    };

    [[nodiscard]] std::size_t first_sum() const { return kLegSums + 2 * shocks_.regimes.size(); }
    double exponential() { return -std::log1p(-rng_.uniform()); }

    // The warm-up varies, so that no run keeps step with a periodic model.
    void settle(int regime, double time) {
        const Regime& own = shocks_.regimes[regime_ = regime];
        in_regime_ = true;
        run_.settle(own, own.warm_up * (1 + rng_.uniform() / 2), time);
    }

    void calm_window(double time) {
        settle(plan_.regime, time);
        const double began = run_.time();
        row_[kWeight] += 1;
        visits_[2 * kBins + bin()] += 1;
        counted([&] { return follow_calm(plan_.window, 1); });
        row_[kDuration] += run_.time() - began;
    }

    void excursion(double time) {
        horizon_ = 0;
        double weight = force_first(shocks_.bands[plan_.band], time);
        for (int further = 0; further < plan_.further && weight > 0; ++further) {
            weight *= force_further();
        }
        if (!(weight > 0)) {
            return;
        }
        if (plan_.further > 0) {
            note_shock(latest_.shock, weight);
        }
        // The leg begins with the wait for the event that brought its shock.
        const double began = latest_.began;
        row_[kLegSums + regime_] += in_regime_ ? weight * (run_.time() - began) : 0;
        const int twin = run_.regime() >= 0 ? run_.regime() : regime_;
        follow_leg(weight);
        const double duration = run_.time() - began;
        row_[kWeight] += weight;
        row_[kDuration] += weight * duration;
        if (!measure_.ends_at_level()) {
            // Without a calendar, all calm times are alike, and the twin need only match the ends.
            const double ends = 2 * shocks_.regimes[twin].warm_up;
            settle(twin, began);
            follow_calm(shocks_.period > 0 ? duration : std::min(duration, ends), -weight);
            row_[kLegSums + twin] -= weight * (run_.time() - began);
        }
    }

    // Returns the rate at which such shocks come to the calm network.
    double force_first(const Band& band, double time) {
        const Shock& shock = shocks_.shocks[band.shock];
        const double warm_up = shocks_.regimes[plan_.regime].warm_up;
        if (shock.periodic()) {
            const double periods = std::ceil((time - shock.first) / shock.period);
            settle(plan_.regime, shock.first + periods * shock.period - kLead * warm_up);
            widen_horizon(band);
            // It comes by itself, and is no shock within its own excursion.
            run_.path().sizing = band.sized >= 0 ? &band : nullptr;
            latest_ = {band.shock, run_.time(), true};
            return run_.going() ? shock.rate * band.chance : 0;
        }
        settle(plan_.regime, time);
        double exposure = 1;
        if (!shock.timed) {
            // The state at the n-th draw from now is that of a typical draw, which the state at the
            // next draw is not.
            const double span = std::max(warm_up, kFewestDraws * shock.hazard / shock.rate);
            run_.driver().count_draws(band.shock, kInfinity);
            run_.pass(span);
            exposure = run_.driver().draws / span;
            run_.driver().count_draws(band.shock, kFewestDraws + rng_.one_of(kFewestDraws));
            while (exposure > 0 && !run_.driver().has_counted() && run_.going()) {
                run_.stretch(UINT64_MAX, span);
            }
        }
        return exposure > 0 ? exposure * force(band, [] { return true; }) : 0;
    }

    // Follows the excursion to a random moment, and forces another shock there. Returns the
    // likelihood ratio, which is 0 if the excursion has ended or a shock would have come before.
    double force_further() {
        const Band* band = nullptr;
        double total = 0;
        // Rarer shocks and sizes are favoured, since they may be what the event needs.
        const auto share_of = [this](const Band& each) {
            return run_.driver().is_free(each.shock)
                       ? 0
                       : std::sqrt(shocks_.shocks[each.shock].rate * each.chance * each.length);
        };
        for (const Band& each : shocks_.bands) {
            band = rng_.uniform() * (total += share_of(each)) < share_of(each) ? &each : band;
        }
        if (band == nullptr) {
            return 0;
        }
        const Shock& shock = shocks_.shocks[band->shock];
        const double mean = horizon_ * (shock.timed ? 1 : shock.rate / shock.hazard);
        const double gap = shock.timed ? exponential() * mean : std::floor(exponential() * mean);
        const double density = std::exp(-gap / mean) * (shock.timed ? 1 / mean : -std::expm1(-1 / mean));
        const double chance = share_of(*band) / total * density;
        const double end = shock.timed ? run_.time() + gap : kInfinity;
        Trial trial{exponential()};
        const auto goes_on = [&] { return is_alive(trial) && !has_recovered(0); };
        recovered_at_ = kInfinity;
        run_.driver().count_draws(shock.timed ? -1 : band->shock, shock.timed ? kInfinity : gap);
        while (goes_on()) {
            if (run_.time() >= end || run_.driver().has_counted()) {
                return force(*band, goes_on) / chance;
            }
            look_ahead(trial, plan_.stride, end);
        }
        return 0;
    }

    // Makes the shock come now, or at the next draw of its activity if the run `goes_on` until then.
    // Returns the hazard of that, and leaves the run with the score of that one event.
    template <class GoesOn>
    double force(const Band& band, GoesOn goes_on) {
        const Shock& shock = shocks_.shocks[band.shock];
        const std::vector<int> clocks = run_.held_clocks(band.shock);
        const auto count = shock.timed ? static_cast<int>(clocks.size()) : 1;
        run_.driver().count_draws(-1, kInfinity);
        run_.path().forced = &band;
        if (shock.timed && count > 0) {
            run_.simulator().set_clock(clocks[rng_.one_of(count)], 0);
        }
        while (run_.path().forced != nullptr) {
            if (count == 0 || !run_.going() || !goes_on()) {
                return 0;
            }
            run_.forget();
            latest_ = {band.shock, run_.time(), false};
            run_.stretch(1, shocks_.regimes[regime_].warm_up);
        }
        widen_horizon(band);
        return count * shock.hazard * band.chance;
    }

    void widen_horizon(const Band& band) {
        horizon_ = std::max(horizon_, band.length);
        run_.path().hazard = 0;
        for (std::size_t index = 0; index < shocks_.shocks.size(); ++index) {
            const Shock& shock = shocks_.shocks[index];
            if (shock.periodic() || shock.rate * horizon_ > kSeldom) {
                run_.set_free(index);
            }
        }
    }

    // Advances a trial by at most so many events, and not beyond the time `end`. Returns the hazard
    // that it has used.
    double look_ahead(Trial& trial, int events, double end) {
        const double began = run_.time();
        const double held = run_.held_hazard();
        const double warm_up = shocks_.regimes[regime_].warm_up;
        const double due = recovered_at_ + warm_up - began;
        const double longest = std::min({end - began, warm_up, due > 0 ? due : kInfinity,
                                         held > 0 ? trial.hazard_left / held : kInfinity});
        // A stretch too short to move the clock would be repeated for ever.
        run_.stretch(events, std::max(longest, began * 0x1p-50));
        const double used = held * (run_.time() - began) + std::exchange(run_.path().hazard, 0);
        trial.hazard_left -= used;
        return used;
    }

    [[nodiscard]] bool is_alive(const Trial& trial) {
        return trial.hazard_left > 0 && trial.level >= trial.born && run_.going();
    }

    // The network has recovered when it is usual, and has been free of shocks for a warm-up since
    // it first was. It also notes the shocks that have come, with that weight.
    bool has_recovered(double weight) {
        const bool shocked = !run_.driver().met.empty() || latest_.awaited;
        for (const int shock : run_.driver().met) {
            if (latest_.awaited && shock == latest_.shock) {
                latest_.awaited = false;
            } else {
                note_shock(shock, weight);
            }
        }
        run_.driver().met.clear();
        regime_ = run_.regime() >= 0 ? run_.regime() : regime_;
        in_regime_ = run_.regime() >= 0;
        if (shocked || run_.is_under_shock()) {
            recovered_at_ = kInfinity;
            return false;
        }
        const Regime& regime = shocks_.regimes[regime_];
        const bool usual = run_.is_usual(regime);
        recovered_at_ = std::min(recovered_at_, usual ? run_.time() : kInfinity);
        return usual && run_.time() >= recovered_at_ + regime.warm_up;
    }

    void note_shock(int shock, double weight) {
        visits_[kHistograms * kBins + regime_ * shocks_.shocks.size() + shock] += in_regime_ ? weight : 0;
    }

    void follow_leg(double weight) {
        Trial trial{exponential()};
        recovered_at_ = kInfinity;
        const auto follow = [&] {
            double score = take_score(trial);
            score += split(trial, 1);
            while (is_alive(trial)) {
                const double began = run_.time();
                const int regime = run_.regime();
                score += advance(trial, kInfinity, weight);
                if (regime >= 0) {
                    row_[kLegSums + regime] += weight * (run_.time() - began);
                }
                if (has_recovered(weight) && trial.level == 0) {
                    row_[kLegSums + shocks_.regimes.size() + regime_] += weight;
                    visits_[2 * kBins + bin()] += 1;
                    break;
                }
            }
            return score;
        };
        counted([&] { return tally(weight, follow); });
    }

    // Notes how far toward the event `follow` gets, and whether it scores.
    template <class Follow>
    void counted(Follow follow) {
        highest_ = 0;
        counting_ = true;
        row_[kScored] += follow() > 0 ? 1 : 0;
        counting_ = false;
        visits_[kBins + highest_] += 1;
    }

    double follow_calm(double duration, double weight) {
        const double end = run_.time() + duration;
        recovered_at_ = kInfinity;
        return tally(weight, [&] {
            Trial trial{kInfinity};
            double score = 0;
            while ((run_.time() < end || trial.level > 0) && run_.going()) {
                score += advance(trial, run_.time() < end ? end : kInfinity, 0);
            }
            return score;
        });
    }

    // Adds what `follow` sees to the row. It returns the score, and so does this.
    template <class Follow>
    double tally(double weight, Follow follow) {
        const std::vector<double>& census = run_.record.census.sums;
        base_ = 0;
        const double score = follow();
        const std::vector<double> sums = plan_.census ? census : std::vector<double>{score, base_};
        for (std::size_t place = 0; place < sums.size(); ++place) {
            row_[first_sum() + place] += weight * sums[place];
        }
        return score;
    }

    [[nodiscard]] std::size_t bin() const {
        const double progress = progress_of(run_.trajectory, measure_, plan_.rooms);
        return static_cast<std::size_t>(std::min(progress, 1.0) * kProgressBins);
    }

    // One stride of a trial, and all of the retrials that then start. Returns their score.
    double advance(Trial& trial, double end, double weight) {
        const std::uint64_t before = budget_.events();
        row_[kHeldBack] += weight * look_ahead(trial, plan_.stride, end);
        const double score = take_score(trial);
        return score + split(trial, static_cast<double>(budget_.events() - before));
    }

    static double weight_of(const Trial& trial) {
        return std::ldexp(1, -static_cast<int>(trial.splits.count()));
    }

    // What the trial has scored since this was last asked.
    double take_score(const Trial& trial) {
        const Totals totals = run_.totals();
        run_.clear_totals();
        base_ += trial.born == 0 ? totals.base : 0;
        return weight_of(trial) * totals.score;
    }

    // Looks at a trial after so many events. Returns the score of the retrials that then start.
    double split(Trial& trial, double events) {
        if (plan_.census || (!counting_ && plan_.thresholds.empty())) {
            return 0;
        }
        const std::size_t reached = bin();
        if (counting_) {
            visits_[reached] += weight_of(trial) * events;
            highest_ = std::max(highest_, reached);
        }
        const int level = plan_.thresholds.empty() ? 0 : plan_.thresholds[reached];
        for (; trial.level > level; --trial.level) {
            trial.splits.reset(trial.level);
        }
        return climb(trial, level);
    }

    // Takes a trial up to that level, and returns the score of the retrials that start on the way.
    double climb(Trial& trial, int level) {
        double score = 0;
        while (trial.level < level && is_alive(trial)) {
            ++trial.level;
            if (static_cast<double>(budget_.events() - began_) < plan_.soft_budget) {
                trial.splits.set(trial.level);
                score += retry(trial, level);
            }
        }
        return score;
    }

    // Follows a copy of the trial from the threshold that it has just passed, on to that `level`.
    double retry(const Trial& parent, int level) {
        if (saved_.size() == depth_) {
            saved_.push_back(run_.trajectory);
        } else {
            saved_[depth_] = run_.trajectory;
        }
        const auto path = run_.path();
        std::vector<int> met = std::exchange(run_.driver().met, {});
        ++depth_;
        budget_.spend(plan_.stride + run_.simulator().population() / 8);
        Trial trial = parent;
        trial.born = trial.level;
        trial.hazard_left = parent.hazard_left < kInfinity ? exponential() : kInfinity;
        double score = climb(trial, level);
        while (is_alive(trial)) {
            score += advance(trial, kInfinity, 0);
        }
        std::swap(run_.trajectory, saved_[--depth_]);
        run_.path() = path;
        run_.driver().met = std::move(met);
        return score;
    }

    const Measure& measure_;
    const Shocks& shocks_;
    const Excursions& plan_;
    RandomSource& rng_;
    EventBudget& budget_;
    std::vector<double>& visits_;
    ShockedRun<Who> run_;
    std::vector<double> row_;
    std::deque<Trajectory<Who>> saved_;
    std::size_t depth_ = 0;
    double earliest_ = 0;  // the time before which no warm-up would fit

    // These are of the run under way.
    std::uint64_t began_ = 0;  // in the budget's events
    double horizon_ = 0;       // the longest `length` among its forced shocks
    double recovered_at_ = kInfinity;
    double base_ = 0;
    std::size_t highest_ = 0;
    struct {
        int shock = 0;
        double began = 0;
        bool awaited = false;  // it is on the calendar, and has yet to come
    } latest_;                 // forced
    int regime_ = 0;    // the latest
    bool in_regime_ = true;
    bool counting_ = false;  // whether its progress goes into the visits
};

void check_excursions(const Excursions& plan, const Shocks& shocks, const CompiledModel& model,
                      const Measure& measure) {
    shocks.check(model);
    require(plan.regime >= 0 && plan.regime < static_cast<int>(shocks.regimes.size()) &&
                plan.band >= -1 && plan.band < static_cast<int>(shocks.bands.size()) &&
                plan.further >= 0 && plan.repeats >= 1 && plan.stride >= 1 && plan.window >= 0 &&
                plan.window < 1e100,
            "excursions need a regime, a band and positive lengths");
    require(static_cast<int>(plan.rooms.size()) == model.service_count() &&
                std::all_of(plan.rooms.begin(), plan.rooms.end(), [](double room) { return room > 0; }) &&
                (plan.thresholds.empty() || plan.thresholds.size() == kBins) &&
                std::all_of(plan.thresholds.begin(), plan.thresholds.end(),
                            [](int count) { return count >= 0 && count <= kMostThresholds; }),
            "excursions need a room for each service, and thresholds for each bin");
    require(!measure.episodic() && (!plan.census || measure.score == Score::kSojourns),
            "excursions are of the long run, and a census is of whole delays");
}

}  // namespace

Tally run_excursions(const CompiledModel& model, const Measure& measure, const Shocks& shocks,
                     const Excursions& excursions, const Request& request, const Poll& poll) {
    check_excursions(excursions, shocks, model, measure);
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, std::uint64_t,
                               Tally& tally) {
        const std::vector<double> row = with_customers_for(model, measure, [&](const auto& who) {
            return ExcursionRuns<std::decay_t<decltype(who)>>(measure, shocks, excursions, rng,
                                                              budget, tally.visits)
                .replicate();
        });
        tally.kept_statistics.insert(tally.kept_statistics.end(), row.begin(), row.end());
        return Scored{};
    };
    return run_replications(model, measure, replicate, request, poll);
}

}  // namespace rq
