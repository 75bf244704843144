#include "learned/ensemble.hpp"

#include "learned/wave.hpp"

namespace rq {
namespace {

template <class Who>
class MainRun {
public:
    MainRun(const Channels& channels, const Measure& measure, const Ensemble& plan,
            std::uint64_t run, RandomSource& rng, EventBudget& budget, Tally& tally)
        : measure_(measure),
          plan_(plan),
          rng_(rng),
          budget_(budget),
          tally_(tally),
          run_(measure, rng, budget, false),
          wave_(channels, measure, plan, run, rng, budget, tally),
          until_sampled_(rng.one_of(plan.spacing)) {
        if (plan.itineraries) {
            run_.itineraries.open(run_.trajectory.simulator,
                                  measure.timed ? measure.over : kInfinity);
        }
    }

    Scored run() {
        const double episodes = run_episodes();
        if (!measure_.episodic()) {
            run_windows();
        }
        wave_.run();
        if (measure_.is_delay()) {
            run_.add_curve(tally_);
        }
        const Totals plain = run_.totals();
        const double base = plan_.weighs_base ? wave_.totals().base : plain.base;
        return {
            {std::log(wave_.totals().score), measure_.episodic() ? episodes : base, plain.score},
            shares_of(wave_.sums(), wave_.totals().score)};
    }

private:
    [[nodiscard]] bool going() const {
        return !budget_.stopped() && !(plan_.most_kept > 0 && wave_.is_full());
    }

    void add_start(double stands_for, bool begins) {
        if (wave_.is_full()) {
            wave_.run();
        }
        wave_.add_start({run_.trajectory, run_.itineraries}, stands_for, begins);
    }

    void step() { wave_.step_from(run_.trajectory).take(run_); }

    void inspect() {
        if (until_sampled_-- == 0) {
            until_sampled_ = plan_.spacing - 1;
            add_start(plan_.spacing, false);
        }
    }

    double run_episodes() {
        double count = 0;
        while (count < plan_.episodes && going()) {
            count += 1;
            run_.start();
            budget_.spend(kEventsPerStart + run_.trajectory.simulator.population());
            add_start(1, true);
            for (StepLength::first(1).take(run_); !run_.trajectory.ended && going(); step()) {
                inspect();
            }
        }
        return count;
    }

    // Takes the steps that begin within that time. After a passage the network starts afresh.
    void run_for(double time, bool inspected) {
        for (left_ += time; left_ > 0 && going();) {
            if (run_.trajectory.ended) {
                run_.start();
            }
            if (inspected) {
                inspect();
            }
            left_ += run_.trajectory.simulator.time();
            step();
            left_ -= run_.trajectory.simulator.time();
        }
    }

    void run_windows() {
        Openings openings(plan_.period, rng_);
        for (std::uint64_t count = 0; static_cast<double>(count) < plan_.windows && going();
             ++count) {
            auto scored = run_.record;
            run_.open(openings.next());
            date_environment(run_.trajectory.simulator, rng_);
            left_ = 0;
            run_for(staggered(plan_.warm_up, rng_), false);
            run_.record = std::move(scored);
            run_for(plan_.window, true);
        }
    }

    const Measure& measure_;
    const Ensemble& plan_;
    RandomSource& rng_;
    EventBudget& budget_;
    Tally& tally_;
    PlainRun<Who> run_;
    Wave<Who> wave_;
    int until_sampled_;
    double left_ = 0;  // of the time for which steps are to begin
};

void check_ensemble(const Channels& channels, const Measure& measure, const Ensemble& plan) {
    measure.check(channels.model());
    const std::size_t observables = observable_counts(channels.model(), measure).all;
    plan.network.check(observables, channels.count() + Layers::kTilts);
    plan.check(channels.model(), measure, true);
    plan.path.check();
    require(plan.spacing >= 1 && plan.population >= 1 && plan.population <= Ensemble::kMostStarts &&
                plan.soft_budget > 0 && plan.memory > 0,
            "an ensemble's lengths are out of range");
    require(is_probability(plan.marking) && is_probability(plan.defensive_share) &&
                is_probability(plan.boost) && plan.severity > 0 && plan.severity <= 1 &&
                is_probability(plan.least_tail) && plan.usual.size() <= observables &&
                are_within(plan.defended, -1, static_cast<int>(observables) - 1),
            "an ensemble's shares or observables are out of range");
}

}  // namespace

ObservableCounts observable_counts(const CompiledModel& model, const Measure& measure) {
    measure.check(model);
    return with_customers_for(model, measure, [&](const auto& who) {
        using Who = std::decay_t<decltype(who)>;
        Trajectory<Who> empty(model, measure);
        std::vector<float> values;
        Observer<Who> observer(model, measure);
        observer.observe(empty, values);
        return observer.counts();
    });
}

Tally run_ensemble(const Channels& channels, const Measure& measure, const Ensemble& plan,
                   const Request& request, const Poll& poll) {
    check_ensemble(channels, measure, plan);
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, std::uint64_t run,
                               Tally& tally) {
        return with_customers_for(channels.model(), measure, [&](const auto& who) {
            return MainRun<std::decay_t<decltype(who)>>(channels, measure, plan, run, rng, budget,
                                                        tally)
                .run();
        });
    };
    return run_replications(channels.model(), measure, replicate, request, poll);
}

}  // namespace rq
