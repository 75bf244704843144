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
                 const Design& design, RandomSource& rng, EventBudget& budget, Tally& tally)
        : measure_(measure),
          design_(design),
          rng_(rng),
          budget_(budget),
          tally_(tally),
          main_run_(measure, rng, budget, design.episodes == 0),
          particles_(measure, importance, lateness, design, rng, budget, tally) {}

    Scored run() {
        const Totals plain = design_.episodes > 0 ? episodes() : windows();
        if (measure_.is_delay()) {
            add_curves();
        }
        double base = plain.base;
        if (design_.followed_share > 0) {
            const double followed = std::exp(log_sum_of(particles_.followed) + log_unit_);
            base += design_.followed_share * (followed - base);
        }
        return {{log_sum_of(particles_.score) + log_unit_, base, plain.score},
                shares_of(std::move(particles_.genealogy), particles_.score.sum)};
    }

private:
    [[nodiscard]] bool going() const {
        return !budget_.stopped() && static_cast<double>(budget_.events()) < design_.pilot_budget;
    }

    // In the steady state any event can stand for an inspection, so one is drawn from each stretch.
    Totals windows() {
        const std::uint64_t stretch = whole(design_.spacing);
        log_unit_ = std::log(static_cast<double>(stretch) / design_.grid);
        Openings openings(design_.period, rng_);
        double count = 0;
        do {
            main_run_.warm_up(openings.next(), staggered(design_.warm_up, rng_));
            main_run_.stop_after(design_.window);
            bool open = true;
            while (open && going()) {
                const std::uint64_t offset =
                    1 + whole(rng_.uniform() * static_cast<double>(stretch));
                if (open = main_run_.advance(offset); open) {
                    particles_.from_inspection(main_run_.trajectory);
                    open = main_run_.advance(stretch - offset);
                }
            }
        } while (++count < design_.windows && going());
        return main_run_.totals();
    }

    Totals episodes() {
        const double chance = std::min(design_.grid / design_.spacing, 1.0);
        log_unit_ = -std::log(chance);
        const auto until_sampled = [&] {
            const double inspections =
                chance < 1 ? std::floor(std::log1p(-rng_.uniform()) / std::log1p(-chance)) : 0;
            return whole((inspections + 1) * design_.grid);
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
        } while (++count < design_.episodes && going());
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
    const Design& design_;
    RandomSource& rng_;
    EventBudget& budget_;
    Tally& tally_;
    PlainRun<Who> main_run_;
    Particles<Who> particles_;
    double log_unit_ = 0;  // of the weight of a sampled inspection
};

void check_design(const Design& design) {
    require(design.spacing >= 1 && design.spacing < kInfinity && design.grid >= 1 &&
                design.soft_budget > 0 && design.pilot_budget > 0 &&
                design.tagged_segment_events >= 1 && design.tagged_segment_events <= 65536,
            "a design's lengths must be positive");
    require(std::isfinite(design.log_usual + design.log_scoring + design.thinning +
                          design.log_late_importance) &&
                design.tag_chance > 0 && design.tag_chance <= 1 && design.followed_share >= 0 &&
                design.followed_share <= 1,
            "a design's levels and chances are out of range");
    design.bins.check();
}

}  // namespace

Tally run_splitting(const CompiledModel& model, const Measure& measure,
                    const Importance& importance, const Lateness* lateness, const Design& design,
                    const Request& request, const Poll& poll) {
    design.check(model, measure, true);
    check_design(design);
    require((lateness != nullptr) == measure.is_delay(),
            "splitting for a delay, and nothing else, needs tables of lateness");
    require(&importance.proposals().model() == &model &&
                (lateness == nullptr || &lateness->proposals().model() == &model),
            "the importance function is another model's");
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, std::uint64_t,
                               Tally& tally) {
        return with_customers_for(model, measure, [&](const auto& who) {
            return SplittingRun<std::decay_t<decltype(who)>>(measure, importance, lateness, design,
                                                             rng, budget, tally)
                .run();
        });
    };
    return run_replications(model, measure, replicate, request, poll);
}

}  // namespace rq
