#include "shocks/excursions.hpp"

#include <cmath>

#include "shocks/trials.hpp"

namespace rq {
namespace {

// None of these can change the mean. A shock is held back if an excursion would meet fewer than
// `kSeldom`. A stage makes about `kOffers` offers, and its window holds `kFewestDraws` at least.
constexpr double kSeldom = 0.3;
constexpr double kOffers = 32;
constexpr double kFewestDraws = 64;
// A shock on the calendar is set free so long before it is due, in warm-ups.
constexpr double kLead = 1e-3;

constexpr std::size_t kBins = kProgressBins + 1;
enum Histogram : std::uint8_t { kEvents, kHighest, kCalm, kHistograms };

std::size_t stages_of(const Excursions& plan) { return plan.band < 0 ? 1 : plan.further + 2; }

template <class Who>
class ExcursionRuns {
public:
    ExcursionRuns(const Measure& measure, const Shocks& shocks, const Excursions& plan,
                  RandomSource& rng, EventBudget& budget, Observed& observed)
        : measure_(measure),
          shocks_(shocks),
          plan_(plan),
          regime_(shocks.regimes[plan.regime]),
          rng_(rng),
          budget_(budget),
          observed_(observed),
          run_(measure, shocks, rng, budget),
          trials_(run_, measure, plan.rooms, plan.stride, rng, budget) {
        observed_.progress.resize(stages_of(plan_) * kHistograms * kBins);
        observed_.shocks_met.resize(shocks.regimes.size() * shocks.shocks.size());
        if (plan.census) {
            run_.record.census.open(rng.model(), measure);
        }
        row_.resize(first_sum() + (plan.census ? run_.record.census.totals().size() : 2));
        for (const Regime& regime : shocks.regimes) {
            earliest_ = std::max(earliest_, 2 * regime.warm_up);
        }
    }

    std::vector<double> replicate() {
        Openings openings(shocks_.period, rng_);
        for (int repeat = 0; repeat < plan_.repeats && !budget_.stopped(); ++repeat) {
            trials_.splitting_until = static_cast<double>(budget_.events()) + plan_.soft_budget;
            const double time = earliest_ + openings.next();
            plan_.band < 0 ? calm_window(time) : excursion(time);
        }
        return std::move(row_);
    }

private:
    using Offer = typename Trials<Who>::Offer;

    [[nodiscard]] std::size_t first_sum() const { return kLegSums + 2 * shocks_.regimes.size(); }
    double* histogram(int stage, Histogram kind) {
        return &observed_.progress[(stage * kHistograms + kind) * kBins];
    }
    Stage stage_at(int stage, int depth) {
        return {plan_.thresholds.empty() ? nullptr : &plan_.thresholds[stage * kBins],
                plan_.census ? nullptr : histogram(stage, kEvents), depth, measure_.by};
    }

    // The warm-up varies, so that no run keeps step with a periodic model.
    double warm_up(const Regime& regime) { return staggered(regime.warm_up, rng_); }

    void settle(int regime, double time) {
        run_.open_calm(regime, time - warm_up(shocks_.regimes[regime]));
        run_.pass(time - run_.time());
        run_.forget();
    }

    void calm_window(double time) {
        settle(plan_.regime, time);
        const double began = run_.time();
        histogram(0, kCalm)[trials_.bin()] += 1;
        trials_.begin(stage_at(0, 0));
        row_[kScored] += follow_calm(plan_.window, 1) > 0 ? 1 : 0;
        histogram(0, kHighest)[trials_.highest] += 1;
        row_[kWeight] += 1;
        row_[kDuration] += run_.time() - began;
    }

    void excursion(double time) {
        horizon_ = 0;
        const Band* band = &shocks_.bands[plan_.band];
        double weight = follow_first_stage(shocks_.shocks[band->shock], time);
        for (int stage = 1; trials_.kept() != nullptr; ++stage) {
            const Offer offer = *trials_.kept();
            weight *= trials_.exposure(offer);
            run_.restore(offer.state);
            if (weight *= force(*band); !(weight > 0)) {
                return;
            }
            if (stage > plan_.further) {
                score_leg(stage_at(stage, offer.depth), offer, *band, weight);
                return;
            }
            if (band = pick_further(weight); band == nullptr) {
                return;
            }
            Stage offering = stage_at(stage, offer.depth);
            Trial trial = start_offers(offering, band->shock, run_.time(), horizon_);
            trial.hazard_left = rng_.exponential();
            follow_leg(trial, stage, 0);
        }
    }

    // Begins a stage whose offers are for that shock, from that time on and for about that `span`.
    Trial start_offers(Stage& stage, int index, double from, double span) {
        const Shock& shock = shocks_.shocks[index];
        stage.offers_from = from;
        stage.spacing =
            shock.timed ? span / kOffers : std::ceil(span * shock.rate / shock.hazard / kOffers);
        trials_.begin(stage);
        return offering_trial(stage, index);
    }

    // A state is offered before the draw that the shock would replace, so the start is offered too.
    Trial offering_trial(const Stage& stage, int index) {
        Trial trial;
        if (shocks_.shocks[index].timed) {
            trial.next_offer = stage.offers_from + rng_.uniform() * stage.spacing;
            return trial;
        }
        run_.driver().counted = index;
        run_.path().draws_left = std::floor(rng_.uniform() * stage.spacing);
        if (run_.path().draws_left == 0) {
            run_.path().draws_left = stage.spacing;
            trials_.offer(trial);
        }
        return trial;
    }

    // Follows the calm in which the first shock may come. Returns the share of a unit of time, or
    // of an episode, that a unit of its exposure is.
    double follow_first_stage(const Shock& shock, double time) {
        Stage stage = stage_at(0, 0);
        double window = plan_.window;
        double share = 1;
        if (rng_.model().activities[shock.activity].opens()) {
            run_.await_start(plan_.regime);
            stage.offers_from = 0;
            trials_.begin(stage);
            trials_.offer({});
            return 1;
        }
        if (measure_.score == Score::kOverflow) {
            return follow_cycles(stage, static_cast<int>(window));
        }
        if (measure_.score == Score::kCrossing && window >= measure_.by) {
            time = 0;
            window = measure_.by;
        } else if (measure_.score == Score::kCrossing) {
            // Each moment before the end lies in the window with the same chance.
            time = rng_.uniform() * (measure_.by + window) - window;
            share = (measure_.by + window) / window;
        } else if (shock.periodic()) {
            time = shock.first + std::ceil((time - shock.first) / shock.period) * shock.period;
        } else {
            window = std::max(window, shock.timed ? 0 : kFewestDraws * shock.hazard / shock.rate);
            share = 1 / window;
        }
        const double opening = time - warm_up(regime_);
        opening > 0 ? run_.open_calm(plan_.regime, opening) : run_.await_start(plan_.regime);
        Trial trial;
        if (shock.periodic()) {
            stage.end = stage.offers_from = trial.next_offer = time - kLead * regime_.warm_up;
            trials_.begin(stage);
        } else {
            stage.end = std::min(time + window, measure_.by);
            trial = start_offers(stage, shocks_.bands[plan_.band].shock, time, window);
        }
        follow_to_end(trial);
        histogram(0, kCalm)[trials_.bin()] += 1;
        histogram(0, kHighest)[trials_.highest] += 1;
        return share;
    }

    double follow_cycles(Stage& stage, int cycles) {
        const int shock = shocks_.bands[plan_.band].shock;
        for (int cycle = 0; cycle < cycles && !budget_.stopped(); ++cycle) {
            run_.await_start(plan_.regime);
            Trial trial = cycle == 0 ? start_offers(stage, shock, 0, regime_.warm_up / kOffers)
                                     : offering_trial(stage, shock);
            follow_to_end(trial);
        }
        histogram(0, kHighest)[trials_.highest] += 1;
        return 1.0 / cycles;
    }

    void follow_to_end(Trial& trial) {
        run_.start_if_awaited();
        // An offer that was due before time 0 does not count.
        while (trial.next_offer < run_.time()) {
            trial.next_offer += trials_.spacing();
        }
        // The start may have made a draw.
        trials_.look(trial, 0);
        while (trials_.is_alive(trial)) {
            trials_.advance(trial);
            // A shock's rate is for the time before a passage, wherever that falls in the window.
            if (measure_.score == Score::kPassages && run_.trajectory.ended) {
                run_.reopen(plan_.regime);
            }
        }
    }

    // Picks the band of the next shock, and divides the weight by its chance. The rarer ones are
    // favoured, since they may be what the event needs.
    const Band* pick_further(double& weight) {
        const auto share_of = [this](const Band& band) {
            const Shock& shock = shocks_.shocks[band.shock];
            const bool starts = rng_.model().activities[shock.activity].opens();
            return starts || run_.driver().is_free(band.shock)
                       ? 0
                       : std::sqrt(shock.rate * band.chance * band.length);
        };
        const Band* picked = nullptr;
        double total = 0;
        for (const Band& band : shocks_.bands) {
            picked = rng_.uniform() * (total += share_of(band)) < share_of(band) ? &band : picked;
        }
        weight *= picked != nullptr ? total / share_of(*picked) : 0;
        return picked;
    }

    // Makes the shock come now, or at the next draw of its activity. Returns the hazard of that,
    // and leaves the run with the score of that one event.
    double force(const Band& band) {
        const Shock& shock = shocks_.shocks[band.shock];
        const double hazard = shock.periodic() ? shock.rate : shock.hazard;
        const int clocks =
            shock.periodic() ? run_.await_on_calendar(band) : run_.force(band, horizon_ > 0);
        horizon_ = std::max(horizon_, band.length);
        for (std::size_t index = 0; index < shocks_.shocks.size(); ++index) {
            const Shock& other = shocks_.shocks[index];
            if (other.periodic() || other.rate * horizon_ > kSeldom) {
                run_.set_free(index);
            }
        }
        return clocks * hazard * band.chance;
    }

    void score_leg(const Stage& stage, const Offer& offer, const Band& band, double weight) {
        const double began = run_.recovery.shock_time;
        const int origin = run_.recovery.regime;
        const int twin = run_.regime() >= 0 && !measure_.episodic() ? run_.regime() : origin;
        if (run_.recovery.in_regime) {
            row_[kLegSums + origin] += weight * (run_.time() - began);
            note_shock(band.shock, plan_.further > 0 ? weight : 0);
        }
        trials_.begin(stage);
        trials_.held_back = 0;
        Trial trial{rng_.exponential()};
        const double score = follow_leg(trial, plan_.further + 1, weight);
        const double duration = run_.time() - began;
        add_sums(score, weight);
        row_[kScored] += score > 0 ? 1 : 0;
        row_[kWeight] += weight;
        row_[kDuration] += weight * duration;
        row_[kHeldBack] += weight * trials_.held_back;
        if (measure_.score != Score::kPassages) {
            follow_twin(stage, offer, twin, duration, weight);
        }
    }

    // The twin of a first leg starts from the state in which the shock came.
    void follow_twin(Stage stage, const Offer& offer, int regime, double duration, double weight) {
        if (plan_.further == 0 && regime == plan_.regime) {
            run_.driver().calm(regime_);
            run_.restore(offer.state);
            run_.start_if_awaited();
        } else if (measure_.episodic()) {
            return;
        } else {
            settle(regime, run_.recovery.shock_time);
            stage.depth = 0;
        }
        // Without a calendar, all calm times of the long run are alike, so only the ends must
        // match.
        const bool alike = shocks_.period == 0 && !measure_.episodic();
        const double longest = alike ? 2 * shocks_.regimes[regime].warm_up : kInfinity;
        const double began = run_.time();
        stage.events = nullptr;
        trials_.begin(stage);
        follow_calm(measure_.score == Score::kOverflow ? kInfinity : std::min(duration, longest),
                    -weight);
        row_[kLegSums + regime] -= weight * (run_.time() - began);
    }

    // Returns the score. The times and the shocks that it meets count with that weight.
    double follow_leg(Trial& trial, int stage, double weight) {
        double score = trials_.look(trial, 1);
        while (trials_.is_alive(trial)) {
            const double began = run_.time();
            const int regime = run_.regime();
            score += trials_.advance(trial, run_.next_check());
            row_[kLegSums + std::max(regime, 0)] +=
                regime >= 0 ? weight * (run_.time() - began) : 0;
            for (const int shock : run_.take_met()) {
                note_shock(shock, weight);
            }
            // A cycle goes on to its own end, and a window until the regime is the first again.
            const bool may_end = measure_.score != Score::kOverflow &&
                                 (!measure_.episodic() || run_.regime() == plan_.regime);
            if (run_.has_recovered() && may_end && trial.level == 0) {
                row_[kLegSums + shocks_.regimes.size() + run_.recovery.regime] += weight;
                histogram(stage, kCalm)[trials_.bin()] += 1;
                break;
            }
        }
        histogram(stage, kHighest)[trials_.highest] += 1;
        return score;
    }

    double follow_calm(double duration, double weight) {
        const double end = run_.time() + duration;
        Trial trial;
        double score = trials_.look(trial, 1);
        while ((run_.time() < end || trial.level > 0) && trials_.is_alive(trial)) {
            score += trials_.advance(trial, run_.time() < end ? end : kInfinity);
        }
        add_sums(score, weight);
        return score;
    }

    void note_shock(int shock, double weight) {
        const std::size_t place = run_.recovery.regime * shocks_.shocks.size() + shock;
        observed_.shocks_met[place] += run_.recovery.in_regime ? weight : 0;
    }

    void add_sums(double score, double weight) {
        const std::vector<double> sums =
            plan_.census ? run_.record.census.totals() : std::vector<double>{score, trials_.base};
        for (std::size_t place = 0; place < sums.size(); ++place) {
            row_[first_sum() + place] += weight * sums[place];
        }
    }

    const Measure& measure_;
    const Shocks& shocks_;
    const Excursions& plan_;
    const Regime& regime_;
    RandomSource& rng_;
    EventBudget& budget_;
    Observed& observed_;
    ShockedRun<Who> run_;
    Trials<Who> trials_;
    std::vector<double> row_;
    double earliest_ = 0;  // the time before which no warm-up would fit
    double horizon_ = 0;   // the longest `length` among the forced shocks of the run under way
};

void check_excursions(const Excursions& plan, const Shocks& shocks, const CompiledModel& model,
                      const Measure& measure) {
    constexpr int kMostFurther = 1000;
    shocks.check(model);
    require(plan.regime >= 0 && plan.regime < static_cast<int>(shocks.regimes.size()) &&
                plan.band >= -1 && plan.band < static_cast<int>(shocks.bands.size()) &&
                plan.further >= 0 && plan.further <= kMostFurther && plan.repeats >= 1 &&
                plan.stride >= 1 && is_positive(plan.window) &&
                (measure.score != Score::kOverflow || (plan.window >= 1 && plan.window < 1e9)),
            "excursions need a regime, a band and positive lengths");
    const auto in_range = [](int count) { return count >= 0 && count <= kMostThresholds; };
    require(static_cast<int>(plan.rooms.size()) == model.service_count() &&
                std::all_of(plan.rooms.begin(), plan.rooms.end(),
                            [](double room) { return room > 0; }) &&
                (plan.thresholds.empty() || plan.thresholds.size() == stages_of(plan) * kBins) &&
                std::all_of(plan.thresholds.begin(), plan.thresholds.end(), in_range),
            "excursions need a room for each service, and thresholds for each stage and bin");
    require((!measure.episodic() || plan.band >= 0) &&
                (!plan.census || (measure.is_delay() && plan.thresholds.empty())),
            "calm windows are of the long run, and a census is of delays in plain runs");
}

}  // namespace

Tally run_excursions(const CompiledModel& model, const Measure& measure, const Shocks& shocks,
                     const Excursions& excursions, const Request& request, const Poll& poll) {
    check_excursions(excursions, shocks, model, measure);
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, std::uint64_t,
                               Tally& tally) {
        const std::vector<double> row = with_customers_for(model, measure, [&](const auto& who) {
            return ExcursionRuns<std::decay_t<decltype(who)>>(measure, shocks, excursions, rng,
                                                              budget, tally)
                .replicate();
        });
        tally.kept_statistics.insert(tally.kept_statistics.end(), row.begin(), row.end());
        return Scored{};
    };
    return run_replications(model, measure, replicate, request, poll);
}

}  // namespace rq
