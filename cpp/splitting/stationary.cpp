#include "splitting/stationary.hpp"

#include <cmath>
#include <numeric>

#include "splitting/tagged.hpp"

namespace rq {
namespace {

class StationaryRun {
public:
    StationaryRun(const Measure& measure, const Lateness& lateness, const StationaryStarts& starts,
                  RandomSource& rng, EventBudget& budget)
        : starts_(starts),
          rng_(rng),
          budget_(budget),
          trajectory_(rng.model(), measure),
          tagged_(lateness, {lateness.proposals().plain(), starts.plain_share}, measure, rng,
                  budget, starts.segment_events, true),
          contents_(starts.stationary.size()),
          log_terms_(starts.terms.size()),
          cumulative_(starts.shares.size()) {
        std::partial_sum(starts.shares.begin(), starts.shares.end(), cumulative_.begin());
        cumulative_.back() = kInfinity;
    }

    Scored run(Tally& tally) {
        // Placing a customer takes about this share of the time of an event.
        constexpr int kPlacingsPerEvent = 4;
        tally.term_shares.resize(starts_.terms.size());
        PlainDriver plain(rng_);
        // The roulette is systematic, which is fair because no state depends on an earlier one.
        double credit = rng_.uniform();
        for (int count = 0; count < starts_.arrivals && !budget_.stopped(); ++count) {
            const double log_weight = draw_contents();
            const Transfer<Customer> arrival = trajectory_.arrival_to(contents_, plain);
            budget_.spend(kEventsPerSegment +
                          trajectory_.simulator.population() / kPlacingsPerEvent);
            const std::optional<double> log_lateness =
                tagged_.log_importance_of(trajectory_.simulator, arrival);
            if (!log_lateness) {
                continue;
            }
            const double log_weighted_importance = log_weight + *log_lateness;
            weighted_importance_.add(log_weighted_importance);
            const double log_excess = log_weighted_importance - starts_.log_target;
            for (std::size_t term = 0; term < log_terms_.size(); ++term) {
                tally.term_shares[term] +=
                    std::exp(std::min(log_excess + log_terms_[term] + log_weight, 600.0));
            }
            if (credit += std::exp(std::min(log_excess, 0.0)); credit >= 1) {
                credit -= 1;
                tally.tagged_work += follow(arrival, log_weight - std::min(log_excess, 0.0));
            }
        }
        add_steered_curve(tally, delays_, 0);
        tally.curve[kCustomers].add(std::log(starts_.arrivals));
        tally.curve[kWeightedImportance].merge(weighted_importance_);
        return {{log_sum_of(delays_.back()), static_cast<double>(starts_.arrivals)}};
    }

private:
    // Returns the log of their likelihood ratio.
    double draw_contents() {
        for (const ContentLaw& law : starts_.stationary) {
            contents_[law.queue] = rng_.pick(law.cumulative);
        }
        for (const ContentLaw& law : starts_.terms[rng_.pick(cumulative_)]) {
            contents_[law.queue] = rng_.pick(law.cumulative);
        }
        double log_mixture = -kInfinity;
        for (std::size_t term = 0; term < log_terms_.size(); ++term) {
            log_terms_[term] = std::log(starts_.shares[term]);
            for (const ContentLaw& law : starts_.terms[term]) {
                log_terms_[term] += law.log_ratios[contents_[law.queue]];
            }
            log_mixture = log_add(log_mixture, log_terms_[term]);
        }
        return -log_mixture;
    }

    // Returns its events.
    double follow(const Transfer<Customer>& arrival, double log_weight) {
        const std::uint64_t before = budget_.events();
        tagged_.follow(
            trajectory_, arrival, log_weight,
            [this] { return starts_.log_target + budget_.log_thinning(starts_.soft_budget); },
            [this](double log_end_weight, int points) { delays_[points].add(log_end_weight); });
        return static_cast<double>(budget_.events() - before);
    }

    const StationaryStarts& starts_;
    RandomSource& rng_;
    EventBudget& budget_;
    Trajectory<Customer> trajectory_;
    TaggedRuns tagged_;
    std::vector<int> contents_;
    std::vector<double> log_terms_;
    std::vector<double> cumulative_;
    DelayWeights delays_;
    WeightSums weighted_importance_;
};

void check_starts(const StationaryStarts& starts, const CompiledModel& model) {
    require(static_cast<int>(starts.stationary.size()) == model.service_count() &&
                !starts.terms.empty() && starts.shares.size() == starts.terms.size(),
            "the starts need a law for each queue, and a share for each term");
    const auto check_law = [&](const ContentLaw& law) {
        require(law.queue >= 0 && law.queue < model.service_count() && !law.cumulative.empty() &&
                    law.cumulative.back() == kInfinity &&
                    law.cumulative.size() == starts.stationary[law.queue].cumulative.size() &&
                    law.log_ratios.size() == law.cumulative.size(),
                "a law of contents does not fit its queue");
    };
    for (int queue = 0; queue < model.service_count(); ++queue) {
        require(starts.stationary[queue].queue == queue, "the stationary laws must be in order");
        check_law(starts.stationary[queue]);
    }
    for (const std::vector<ContentLaw>& term : starts.terms) {
        std::for_each(term.begin(), term.end(), check_law);
    }
    require(starts.arrivals >= 1 && std::isfinite(starts.log_target) && starts.soft_budget > 0 &&
                starts.segment_events >= 1 && starts.plain_share > 0 && starts.plain_share < 1 &&
                std::all_of(starts.shares.begin(), starts.shares.end(), is_positive),
            "the starts' settings are out of range");
}

}  // namespace

Tally run_stationary(const CompiledModel& model, const Measure& measure, const Lateness& lateness,
                     const StationaryStarts& starts, const Request& request, const Poll& poll) {
    require(!model.has_rules && model.paced < 0 && measure.is_delay() &&
                &lateness.proposals().model() == &model,
            "stationary starts are for a delay in a network of basic queues");
    measure.check(model);
    const auto watched = measure.watched.begin();
    require(std::count(watched, watched + model.service_count(), 1) > 0, "no queue is watched");
    check_starts(starts, model);
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, std::uint64_t,
                               Tally& tally) {
        return StationaryRun(measure, lateness, starts, rng, budget).run(tally);
    };
    return run_replications(model, measure, replicate, request, poll);
}

}  // namespace rq
