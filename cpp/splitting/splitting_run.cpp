#include "splitting/splitting_run.hpp"

#include <cmath>

#include "splitting/particles.hpp"

namespace rq {
namespace {

std::uint64_t whole(double events) { return static_cast<std::uint64_t>(std::min(events, 1e18)); }

template <class Who>
class SplittingRun {
public:
    SplittingRun(const Measure& measure, const Importance& importance, const Lateness* lateness,
                 const Schedule& schedule, RandomSource& rng, EventBudget& budget, Tally& tally)
        : measure_(measure),
          schedule_(schedule),
          rng_(rng),
          budget_(budget),
          tally_(tally),
          main_run_(measure, rng, budget, schedule.episodes == 0),
          particles_(measure, importance, lateness, schedule, rng, budget, tally) {}

    Scored run() {
        const Totals plain = schedule_.episodes > 0 ? episodes() : windows();
        if (measure_.is_delay()) {
            add_curves();
        }
        double base = plain.base;
        if (schedule_.followed_share > 0) {
            const double followed = std::exp(log_sum_of(particles_.followed) + log_unit_);
            base += schedule_.followed_share * (followed - base);
        }
        return {{log_sum_of(particles_.score) + log_unit_, base, plain.score},
                shares_of(std::move(particles_.genealogy), particles_.score.sum)};
    }

private:
    [[nodiscard]] bool going() const {
        return !budget_.stopped() && static_cast<double>(budget_.events()) < schedule_.pilot_budget;
    }

    // In the steady state any event can stand for an inspection, so one is drawn from each stretch.
    Totals windows() {
        const std::uint64_t stretch = whole(schedule_.spacing);
        log_unit_ = std::log(static_cast<double>(stretch) / schedule_.grid);
        Openings openings(schedule_.period, rng_);
        double count = 0;
        do {
            main_run_.warm_up(openings.next(), staggered(schedule_.warm_up, rng_));
            main_run_.stop_after(schedule_.window);
            bool open = true;
            while (open && going()) {
                const std::uint64_t offset =
                    1 + whole(rng_.uniform() * static_cast<double>(stretch));
                if (open = main_run_.advance(offset); open) {
                    particles_.from_inspection(main_run_.trajectory);
                    open = main_run_.advance(stretch - offset);
                }
            }
        } while (++count < schedule_.windows && going());
        return main_run_.totals();
    }

    Totals episodes() {
        const double chance = std::min(schedule_.grid / schedule_.spacing, 1.0);
        log_unit_ = -std::log(chance);
        const auto until_sampled = [&] {
            const double inspections =
                chance < 1 ? std::floor(std::log1p(-rng_.uniform()) / std::log1p(-chance)) : 0;
            return whole((inspections + 1) * schedule_.grid);
        };
        // A start that is given, or whose time is short, may account for the whole score.
        const bool every_start = !measure_.start.empty() || measure_.score == Score::kCrossing;
        double count = 0;
        do {
            if (every_start || rng_.uniform() < chance) {
                particles_.from_start(every_start ? -log_unit_ : 0);
            }
            main_run_.start();
            budget_.spend(kEventsPerStart + main_run_.trajectory.simulator.population());
            while (main_run_.advance(until_sampled()) && going()) {
                particles_.from_inspection(main_run_.trajectory);
            }
        } while (++count < schedule_.episodes && going());
        return {main_run_.totals().score, count};
    }

    void add_curves() {
        main_run_.add_curve(tally_);
        add_steered_curve(tally_, particles_.delays, log_unit_);
        add_to_curve(tally_, kFollowedTimesScore,
                     log_sum_of(particles_.followed_times_score) + 2 * log_unit_);
        add_to_curve(tally_, kFollowedSquared,
                     log_sum_of(particles_.followed_squared) + 2 * log_unit_);
        add_to_curve(tally_, kWeightedImportance,
                     log_sum_of(particles_.weighted_importance) + log_unit_);
    }

    const Measure& measure_;
    const Schedule& schedule_;
    RandomSource& rng_;
    EventBudget& budget_;
    Tally& tally_;
    PlainRun<Who> main_run_;
    Particles<Who> particles_;
    double log_unit_ = 0;  // of the weight of a sampled inspection
};

void check_schedule(const Schedule& schedule) {
    require(schedule.spacing >= 1 && schedule.spacing < kInfinity && schedule.grid >= 1 &&
                schedule.soft_budget > 0 && schedule.pilot_budget > 0 &&
                schedule.tagged_segment_events >= 1 && schedule.tagged_segment_events <= 65536,
            "a schedule's lengths must be positive");
    require(std::isfinite(schedule.log_usual + schedule.log_scoring + schedule.thinning +
                          schedule.log_late_importance) &&
                schedule.tag_chance > 0 && schedule.tag_chance <= 1 &&
                schedule.followed_share >= 0 && schedule.followed_share <= 1,
            "a schedule's levels and chances are out of range");
    schedule.bins.check();
}

}  // namespace

Tally run_splitting(const CompiledModel& model, const Measure& measure,
                    const Importance& importance, const Lateness* lateness,
                    const Schedule& schedule, const Request& request, const Poll& poll) {
    schedule.check(model, measure, true);
    check_schedule(schedule);
    require((lateness != nullptr) == measure.is_delay(),
            "splitting for a delay, and nothing else, needs tables of lateness");
    require(&importance.proposals().model() == &model &&
                (lateness == nullptr || &lateness->proposals().model() == &model),
            "the importance function is another model's");
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, std::uint64_t,
                               Tally& tally) {
        return with_customers_for(model, measure, [&](const auto& who) {
            return SplittingRun<std::decay_t<decltype(who)>>(measure, importance, lateness,
                                                             schedule, rng, budget, tally)
                .run();
        });
    };
    return run_replications(model, measure, replicate, request, poll);
}

}  // namespace rq
