// The particles of one replication: from a usual state of the main run to the next.
#pragma once

#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "splitting/splitting_run.hpp"
#include "splitting/tagged.hpp"

namespace rq {

template <class Who>
class Particles {
public:
    static constexpr bool kTags = std::is_same_v<Who, Customer>;

    // The weights are in units of that of a sampled inspection.
    Particles(const Measure& measure, const Importance& importance, const Lateness* lateness,
              const Design& design, RandomSource& rng, EventBudget& budget, Observed& observed)
        : measure_(measure),
          importance_(importance),
          design_(design),
          rng_(rng),
          budget_(budget),
          observed_(observed),
          driver_(importance.proposals(), rng),
          evaluation_(importance.blank_evaluation()),
          particle_{{rng.model(), measure}} {
        if (design.genealogy == Genealogy::kCredit) {
            observed_.exponents.resize(3 * importance.piece_count() * design.bins.count);
            genealogy.resize((importance.piece_count() + 1) * kCreditBands);
        } else if (design.genealogy == Genealogy::kPath) {
            genealogy.resize(design.bins.note_count(rng.model()));
        } else if (!rng.model().timetables.empty()) {
            genealogy.resize(rng.model().timetables[0].speeds.size());
        }
        if constexpr (kTags) {
            if (lateness != nullptr) {
                tagged_.emplace(*lateness, importance.defence(), measure, rng, budget,
                                design.tagged_segment_events, design.branching);
            }
        }
    }

    // Starts a particle from the main run's present state, if that is a usual state.
    void from_inspection(Trajectory<Who>& main_run) {
        rank_by_work(main_run.simulator);
        observed_.inspections += 1;
        budget_.spend(kEventsPerSegment);
        importance_.evaluate(main_run.simulator, evaluation_, driver_.mixture);
        if (evaluation_.log_importance <= design_.log_usual) {
            particle_.trajectory = main_run;
            explore(0, false);
        }
    }

    // Starts a particle before the first event of an episode, so that its first draws can be tilted
    // too.
    void from_start(double log_weight) {
        observed_.inspections += 1;
        particle_.trajectory.clear(0);
        explore(log_weight, true);
    }

    WeightSums score;
    std::vector<double> genealogy;  // on the scale of `score`
    DelayWeights delays;
    WeightSums weighted_importance;
    // The weights of the customers who were followed, each weight times its customer's score, and
    // what the sum of the weights' squares is expected to be.
    WeightSums followed;
    WeightSums followed_times_score;
    WeightSums followed_squared;

private:
    struct Particle {
        Trajectory<Who> trajectory;
        double log_weight = 0;
        int until_inspection = 0;
        bool unstarted = false;
        bool has_scored = false;
        std::vector<double> notes{};
        // The log importance that would make up for the latest segment's likelihood ratio.
        double log_expected = -kInfinity;

        [[nodiscard]] std::size_t bytes() const {
            return trajectory.simulator.bytes() + notes.size() * sizeof(double);
        }
    };

    void explore(double log_weight, bool unstarted) {
        const std::uint64_t before = budget_.events();
        particle_.log_weight = log_weight;
        particle_.until_inspection = events_to_next_inspection();
        particle_.unstarted = unstarted;
        particle_.has_scored = false;
        particle_.log_expected = -kInfinity;
        particle_.notes.assign(design_.genealogy == Genealogy::kNone ? 0 : genealogy.size(), 0);
        highest_bins_.assign(
            design_.genealogy == Genealogy::kCredit ? importance_.piece_count() : 0, 0);
        stack_.explore(
            particle_, rng_, budget_, [this](Particle&) { return weigh(); },
            [this](Particle&) { return advance(); });
        for (std::size_t piece = 0; piece < highest_bins_.size(); ++piece) {
            observed_.exponents[3 * (piece * design_.bins.count + highest_bins_[piece]) + 2] += 1;
        }
        observed_.particle_work += static_cast<double>(budget_.events() - before);
    }

    // In the steady state the inspections are a renewal process with a mean gap of `grid`. A fixed
    // gap could keep step with a periodic model, and then some inspections would never meet a usual
    // state.
    int events_to_next_inspection() {
        const int spread = design_.episodes > 0 ? 0 : design_.grid / 2;
        return design_.grid - spread + static_cast<int>(rng_.uniform() * (2 * spread + 1));
    }

    [[nodiscard]] double log_target() const {
        // A usual state lies about this far below the highest.
        constexpr double kUsualDepth = 0.4;
        return design_.log_usual - kUsualDepth + budget_.log_thinning(design_.soft_budget);
    }

    // Where nothing is copied, nothing mends a weight that has grown. It would wander while the
    // tilt held a particle at the event, and under a tilt an idle time has a ratio of infinite
    // variance. So both are left to the model's own laws.
    [[nodiscard]] bool is_untilted() const {
        return particle_.has_scored || particle_.trajectory.simulator.is_empty();
    }

    std::optional<double> weigh() {
        rank_by_work(particle_.trajectory.simulator);
        importance_.evaluate(particle_.trajectory.simulator, evaluation_, driver_.mixture);
        if (particle_.until_inspection == 0) {
            if (evaluation_.log_importance <= design_.log_usual) {
                return std::nullopt;
            }
            particle_.until_inspection = events_to_next_inspection();
        }
        if (particle_.unstarted) {
            return 0;
        }
        if (!design_.branching && is_untilted()) {
            driver_.mixture.clear();
            driver_.mixture.offer(0, importance_.proposals().plain());
            driver_.mixture.close();
            return 0;
        }
        if (at_level()) {
            // It is scoring now, however little it is likely to score later.
            evaluation_.log_importance = std::max(evaluation_.log_importance, design_.log_scoring);
        }
        const double height = evaluation_.log_importance - design_.log_usual;
        note_change(height);
        const double excess = particle_.log_weight + evaluation_.log_importance - log_target() -
                              design_.thinning * std::clamp(height / 2, 0.0, 1.0);
        return design_.branching ? excess : std::min(excess, 0.0);
    }

    bool advance() {
        Trajectory<Who>& trajectory = particle_.trajectory;
        const double began = trajectory.simulator.time();
        Totals totals;
        driver_.mixture.defend(importance_.defence());
        driver_.open(trajectory.simulator);
        if (particle_.unstarted) {
            particle_.unstarted = false;
            trajectory.start(driver_, totals);
            collect(totals);
        }
        const int longest = std::min(evaluation_.segment_events, particle_.until_inspection);
        const bool untilted = is_untilted();
        const auto stale = [&] {
            return driver_.stale() || (!design_.branching && is_untilted() != untilted);
        };
        int events = 0;
        for (; events < longest && !trajectory.ended && !stale(); ++events) {
            trajectory.step(driver_, totals, [this](const Transfer<Who>& transfer) {
                if constexpr (kTags) {
                    if (tagged_ && particle_.trajectory.starts_delay(transfer) &&
                        rng_.uniform() < design_.tag_chance) {
                        consider_tagging(transfer);
                    }
                }
            });
            if (totals.score > 0 || design_.genealogy == Genealogy::kPath) {
                collect(totals);
            }
        }
        particle_.until_inspection -= events;
        budget_.spend(events + kEventsPerSegment);
        if (design_.genealogy == Genealogy::kCredit) {
            note_credit(events);
        } else if (design_.genealogy == Genealogy::kPath) {
            design_.bins.note_stay(particle_.notes, trajectory.simulator,
                                   evaluation_.log_importance - design_.log_usual,
                                   trajectory.simulator.time() - began);
        }
        const double log_ratio = driver_.log_likelihood_ratio(trajectory.simulator);
        particle_.log_weight += log_ratio;
        particle_.log_expected = evaluation_.log_importance - log_ratio;
        if (trajectory.ended && !measure_.episodic()) {
            trajectory.clear(0);
            PlainDriver plain(rng_);
            trajectory.start(plain, totals);
        }
        return !trajectory.ended;
    }

    [[nodiscard]] bool at_level() const {
        return measure_.score == Score::kTime && particle_.trajectory.content >= measure_.level;
    }

    // Takes what the latest event scored.
    [[gnu::noinline]] void collect(Totals& totals) {
        if (design_.genealogy == Genealogy::kPath && (totals.score > 0 || at_level())) {
            design_.bins.note_event(particle_.notes, particle_.trajectory.simulator);
        }
        if (totals.score > 0) {
            particle_.has_scored = true;
            add_score(particle_.log_weight + std::log(std::exchange(totals.score, 0)) +
                      driver_.log_ratio_before_draws(particle_.trajectory.simulator));
        }
    }

    [[gnu::noinline]] void consider_tagging(Transfer<Who> transfer) {
        const Simulator<Who>& simulator = particle_.trajectory.simulator;
        const std::optional<double> log_lateness = tagged_->log_importance_of(simulator, transfer);
        if (!log_lateness) {
            return;
        }
        const std::uint64_t before = budget_.events();
        budget_.spend(kEventsPerSegment);
        // A customer who returns straight to its queue waits for the service that has just been
        // drawn, and its importance depends on that. So the draw is kept, and its likelihood ratio
        // is part of the weight.
        const bool kept = transfer.from == transfer.to;
        transfer.slot = kept ? -1 : transfer.slot;
        double log_weight = particle_.log_weight - std::log(design_.tag_chance) +
                            (kept ? driver_.log_likelihood_ratio(simulator)
                                  : driver_.log_ratio_before_draws(simulator));
        weighted_importance.add(log_weight + *log_lateness);
        const auto target = [this] { return log_target() - design_.log_late_importance; };
        const double log_before = log_weight;
        const int copies =
            copies_of(log_weight, std::min(log_weight + *log_lateness - target(), 0.0), rng_);
        followed_squared.add(log_before + log_weight);
        if (copies > 0) {
            followed.add(log_weight);
            tagged_->follow(particle_.trajectory, transfer, log_weight, target,
                            [&](double log_end_weight, int points) {
                                delays[points].add(log_end_weight);
                                if (points == Measure::kCurvePoints) {
                                    add_score(log_end_weight);
                                    followed_times_score.add(log_weight + log_end_weight);
                                }
                            });
            observed_.tagged_work += static_cast<double>(budget_.events() - before);
        }
    }

    void note_change(double height) {
        constexpr double kRareHeight = 2;
        if (height > kRareHeight && particle_.log_expected > -kInfinity) {
            const double change = evaluation_.log_importance - particle_.log_expected;
            observed_.rare_segments += 1;
            observed_.squared_changes += change * change;
        }
    }

    void note_credit(int events) {
        const std::vector<double>& exponents = evaluation_.exponents;
        const std::size_t leader = importance_.leader(evaluation_);
        const int band = design_.bins.bin_of(exponents[leader]) * kCreditBands / design_.bins.count;
        particle_.notes[leader * kCreditBands + band] += events;
        std::fill_n(&particle_.notes[exponents.size() * kCreditBands], band + 1, 1.0);
        for (std::size_t piece = 0; piece < exponents.size(); ++piece) {
            const int bin = design_.bins.bin_of(exponents[piece]);
            const double weight =
                events * std::exp(std::min(particle_.log_weight + bin * design_.bins.width, 300.0));
            double* sums = &observed_.exponents[3 * (piece * design_.bins.count + bin)];
            sums[0] += weight;
            sums[1] += weight * evaluation_.statistics[piece];
            highest_bins_[piece] = std::max(highest_bins_[piece], bin);
        }
    }

    void add_score(double log_score) {
        const WeightSums::Scales scales = score.add(log_score);
        if (scales.own != 1) {
            for (double& sum : genealogy) {
                sum *= scales.own;
            }
        }
        add_scaled(genealogy, particle_.notes, scales.other);
        if (design_.genealogy == Genealogy::kNone && !genealogy.empty()) {
            genealogy[rng_.model().step_at(particle_.trajectory.simulator.time())] += scales.other;
        }
    }

    const Measure& measure_;
    const Importance& importance_;
    const Design& design_;
    RandomSource& rng_;
    EventBudget& budget_;
    Observed& observed_;
    SegmentDriver driver_;
    Evaluation evaluation_;
    Particle particle_;
    ParticleStack<Particle> stack_;
    std::optional<TaggedRuns> tagged_;
    std::vector<int> highest_bins_;  // of each piece, since the last inspection of the main run
};

}  // namespace rq
