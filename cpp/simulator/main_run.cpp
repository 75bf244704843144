#include "simulator/main_run.hpp"

#include "simulator/plain_run.hpp"

namespace rq {
namespace {

// Moves a uniform opening to where the focus puts it, and returns the weight of its window.
double focused(double& opening, const MainLengths& lengths) {
    const std::vector<double>& focus = lengths.focus;
    const double share = opening / lengths.period;
    const auto end = std::upper_bound(focus.begin(), focus.end() - 1, share);
    const double before = end == focus.begin() ? 0 : *(end - 1);
    const auto parts = static_cast<double>(focus.size());
    const auto part = static_cast<double>(end - focus.begin());
    opening = (part + (share - before) / (*end - before)) / parts * lengths.period;
    return 1 / (parts * (*end - before));
}

template <class Who>
Scored replicate_plainly(const Measure& measure, const MainLengths& lengths, RandomSource& rng,
                         EventBudget& budget, Tally& tally) {
    const bool ends = lengths.episodes > 0;
    PlainRun<Who> run(measure, rng, budget, !ends);
    Openings openings(lengths.period, rng);
    double count = 0;
    do {
        double weight = 1;
        if (ends) {
            run.start();
            budget.spend(kEventsPerStart + run.trajectory.simulator.population());
        } else {
            double opening = openings.next();
            weight = lengths.focus.empty() ? 1 : focused(opening, lengths);
            run.warm_up(opening, staggered(lengths.warm_up, rng));
            run.stop_after(lengths.window);
        }
        // So the earlier windows keep their sums, and this one's are multiplied by its weight.
        run.record.scale(1 / weight);
        run.advance(UINT64_MAX);
        run.record.scale(weight);
    } while (++count < (ends ? lengths.episodes : lengths.windows) && !budget.stopped());
    if (measure.is_delay()) {
        run.add_curve(tally);
    }
    if (measure.stepped >= 0) {
        for (const std::vector<double>* sums :
             {&run.record.by_step, &run.record.bases_by_step, &run.record.delays_by_step}) {
            tally.kept_statistics.insert(tally.kept_statistics.end(), sums->begin(), sums->end());
        }
    }
    const auto [score, base] = run.totals();
    return {{std::log(score), measure.episodic() ? count : base, score},
            shares_of(std::move(run.record.by_step), score)};
}

}  // namespace

Tally run_plain(const CompiledModel& model, const Measure& measure, const MainLengths& lengths,
                const Request& request, const Poll& poll) {
    lengths.check(model, measure, false);
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, std::uint64_t,
                               Tally& tally) {
        return with_customers_for(model, measure, [&](const auto& who) {
            return replicate_plainly<std::decay_t<decltype(who)>>(measure, lengths, rng, budget,
                                                                  tally);
        });
    };
    return run_replications(model, measure, replicate, request, poll);
}

}  // namespace rq
