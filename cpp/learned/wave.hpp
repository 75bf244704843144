// The particles of a wave, which are stepped under the tilt and resampled until none is left.
#pragma once

#include <cmath>
#include <memory>
#include <numeric>
#include <vector>

#include "learned/ensemble.hpp"
#include "learned/exploration.hpp"
#include "learned/hazard_driver.hpp"
#include "learned/observables.hpp"
#include "simulator/plain_run.hpp"

namespace rq {

// A step ends after its events, when it has lasted far longer than they usually take, or just after
// the leading request's time is up. A tilt that went on slowing its services would give a large
// weight to the few that end. The main run and the particles must end their steps by the same rule.
struct StepLength {
    static constexpr double kOvershoot = 1e-3;  // of the usual time

    static StepLength of(double mean_events, double rate, const Leader& leader, RandomSource& rng) {
        const double events =
            std::max(std::floor(mean_events * (0.75 + rng.uniform() / 2) + rng.uniform()), 1.0);
        const double time = events / rate;
        return {events, time, std::min(2 * time, leader.time_left + kOvershoot * time)};
    }
    // A particle draws an episode's start for itself, so the first step must not depend on it.
    static StepLength first(double rate) { return {1, 1 / rate, kInfinity}; }

    template <class Run>
    void take(Run& run) const {
        run.stop_after(longest);
        run.advance(static_cast<std::uint64_t>(events));
    }

    double events;
    double time;  // that they usually take
    double longest;
};

template <class Who>
class Wave {
public:
    struct Particle {
        Trajectory<Who> trajectory;
        Itineraries itineraries;
        std::vector<double> path{};
        std::vector<float> observables{};
        std::vector<float> outputs{};  // of the network
        double importance = 0;
        Leader leader{};
        double weight = 0;
        double copies = 0;  // that it is expected to leave
        bool begins = false;
        std::size_t row = 0;

        [[nodiscard]] double worth() const { return weight * importance; }
    };

    Wave(const Channels& channels, const Measure& measure, const Ensemble& plan, std::uint64_t run,
         RandomSource& rng, EventBudget& budget, Tally& tally)
        : plan_(plan),
          episodic_(measure.episodic()),
          leads_in_(measure.is_incident()),
          first_scoring_time_(measure.first_scoring_time()),
          defended_(plan.defended.empty() ? -1 : plan.defended[run % plan.defended.size()]),
          rng_(rng),
          budget_(budget),
          tally_(tally),
          observer_(rng.model(), measure),
          run_(measure, rng, budget, false, channels),
          exploration_(std::max(plan.network.highest[Layers::kLogStep], 0.0F),
                       explores() && run % 2 == 0) {
        driver().attach(run_.trajectory.simulator);
    }

    [[nodiscard]] HazardDriver<Who>& driver() { return run_.driver(); }
    [[nodiscard]] const Totals& totals() const { return totals_; }
    [[nodiscard]] const std::vector<double>& sums() const { return sums_; }
    [[nodiscard]] bool is_full() const {
        return starts_ >= Ensemble::kMostStarts || bytes_ > kMostBytes;
    }

    // The length of a step of the main run.
    StepLength step_from(Trajectory<Who>& trajectory) {
        observer_.observe(trajectory, observables_);
        plan_.network.evaluate(rng_.kernel(), observables_, inputs_, outputs_,
                               Layers::kLogStep + 1);
        return StepLength::of(std::exp(outputs_[Layers::kLogStep]),
                              driver().survey(trajectory.simulator), observer_.leader(), rng_);
    }

    // Adds a particle for an inspection that stands for so many. One that begins an episode makes
    // its own start, under the tilt.
    void add_start(const Particle& start, double stands_for, bool begins) {
        Particle& particle = *particles_.emplace_back(copy_of(start));
        observe(particle);
        step_ = std::exp(particle.outputs[Layers::kLogStep]);
        particle.begins = begins;
        particle.weight = stands_for * (begins ? 1 : marking(particle));
        particle.row = keep_row(particle, 0, 0, 1);
        starts_ += 1;
        steps_stood_for_ += stands_for;
        bytes_ += static_cast<double>(particle.trajectory.simulator.bytes());
        tally_.inspections += 1;
    }

    void run() {
        const std::uint64_t before = budget_.events();
        first_weight_ = scored_ = scoring_weight_ = 0;
        for (const auto& particle : particles_) {
            first_weight_ += particle->weight;
        }
        const bool turns = !explores() && !plan_.defended.empty() && rng_.one_of(2) == 0;
        for (generation_ = 1; !particles_.empty(); ++generation_) {
            if (explores() && has_kept_enough()) {
                keep_rows_anew();
            }
            resample();
            if (turns && rng_.one_of(kDefendedSteps) == 0) {
                defended_ = plan_.defended[rng_.one_of(static_cast<int>(plan_.defended.size()))];
            }
            for (const auto& particle : particles_) {
                advance(*particle);
            }
        }
        totals_.score += scored_;
        starts_ = 0;
        steps_stood_for_ = 0;
        bytes_ = 0;
        tally_.particle_work += static_cast<double>(budget_.events() - before);
    }

private:
    static constexpr double kMostBytes = 0x1p23;  // of a population's states
    // Half of the waves turn to another observable after about so many steps. The others keep
    // theirs, since some causes take long to show.
    static constexpr int kDefendedSteps = 20;

    using Owned = std::unique_ptr<Particle>;

    [[nodiscard]] bool explores() const { return plan_.defensive_share >= 1; }
    [[nodiscard]] bool has_kept_enough(double share = 1) const {
        return plan_.most_kept > 0 &&
               static_cast<double>(tally_.kept_statistics.size()) > share * plan_.most_kept;
    }

    // An exploration tends to the stationary law, so its latest steps are the best. The rows of
    // its starts stay, since they tell its whole weight.
    void keep_rows_anew() {
        std::vector<double>& rows = tally_.kept_statistics;
        rows.resize(rows.size() / rows_ * starts_);
        rows_ = starts_;
        first_kept_ = generation_ - 1;
        for (const Owned& particle : particles_) {
            particle->row = keep_row(*particle, 0, 0, 1);
        }
    }

    // A spare particle's memory is used again.
    Owned copy_of(const Particle& particle) {
        if (spare_.empty()) {
            return std::make_unique<Particle>(particle);
        }
        Owned copy = std::move(spare_.back());
        spare_.pop_back();
        *copy = particle;
        return copy;
    }

    void observe(Particle& particle) {
        observer_.observe(particle.trajectory, particle.observables);
        plan_.network.evaluate(rng_.kernel(), particle.observables, inputs_, particle.outputs,
                               plan_.network.lowest.size());
        particle.leader = observer_.leader();
        particle.importance = std::exp(static_cast<double>(particle.outputs[0]));
    }

    [[nodiscard]] double marking(const Particle& particle) const {
        for (std::size_t index = 0; index < plan_.usual.size(); ++index) {
            if (particle.observables[index] > plan_.usual[index]) {
                return 0;
            }
        }
        const double least = std::exp(particle.outputs[Layers::kLogStep]) / plan_.memory;
        return plan_.marking *
               std::max(1 / (1 + particle.importance / usual_importance_), std::min(least, 1.0));
    }

    void exchange(Particle& particle) {
        std::swap(run_.trajectory, particle.trajectory);
        std::swap(run_.itineraries, particle.itineraries);
    }

    // A path begins where h was last no more than usual.
    void note_path(Particle& particle, double duration, bool scored) const {
        const Simulator<Who>& simulator = particle.trajectory.simulator;
        const double height = particle.outputs[0] - plan_.log_usual;
        if (height <= 0 || particle.path.empty()) {
            particle.path.assign(plan_.path.note_count(simulator.model()), 0);
        }
        plan_.path.note_stay(particle.path, simulator, height, duration);
        if (scored) {
            plan_.path.note_event(particle.path, simulator);
        }
    }

    void advance(Particle& particle) {
        HazardDriver<Who>& driver = run_.driver();
        exchange(particle);
        Simulator<Who>& simulator = run_.trajectory.simulator;
        step_ =
            std::max(std::exp(particle.outputs[Layers::kLogStep] + exploration_.log_stretch), 1.0);
        const bool begins = std::exchange(particle.begins, false);
        const double rate = driver.survey(simulator);
        const StepLength length =
            begins ? StepLength::first(rate) : StepLength::of(step_, rate, particle.leader, rng_);
        driver.tilt(particle.outputs.data() + Layers::kTilts, length.events, length.time,
                    plan_.boost);
        run_.clear_totals();
        if (begins && (!leads_in_ || run_.trajectory.ended)) {
            run_.start();
        }
        if (!begins || leads_in_) {
            driver.redraw(simulator, particle.leader.born);
        }
        const double began = simulator.time();
        length.take(run_);
        const double ratio = driver.close(simulator);
        const auto [score, base] = run_.totals();
        in_time_ = in_time_ || run_.trajectory.ended || simulator.time() >= first_scoring_time_;
        // The rest of a step costs about as much as this many events.
        budget_.spend(8 + particle.observables.size() / 2 + simulator.slot_count() / 2);
        exchange(particle);

        particle.weight *= ratio;
        totals_.base += particle.weight * base;
        if (plan_.path.count > 1) {
            note_path(particle, particle.trajectory.simulator.time() - began, score > 0);
        }
        if (score > 0) {
            scored_ += particle.weight * score;
            scoring_weight_ += particle.weight;
            auto& own = plan_.itineraries ? run_.record.late_times : run_.record.by_step;
            plan_.path.count > 1 ? add_scaled(sums_, particle.path, particle.weight * score)
                                 : add_scaled(sums_, own, particle.weight);
            std::fill(own.begin(), own.end(), 0.0);
        }
        if (particle.trajectory.ended && !episodic_) {
            PlainDriver plain(rng_);
            Totals unused;
            particle.trajectory.start(plain, unused, 0);
        }
        observe(particle);
        particle.row = keep_row(particle, generation_ - first_kept_, score, ratio);
        // When its episode ends, an exploring particle begins another.
        particle.begins = particle.trajectory.ended && explores();
        particle.weight *=
            particle.trajectory.ended && !particle.begins ? 0 : 1 - marking(particle);
    }

    std::size_t keep_row(const Particle& particle, int generation, double score, double ratio) {
        if (plan_.most_kept == 0) {
            return 0;
        }
        std::vector<double>& rows = tally_.kept_statistics;
        const double back = generation > 0 ? static_cast<double>(rows_ - particle.row) : 0;
        const bool goes_on = particle.begins || !particle.trajectory.ended;
        rows.insert(rows.end(), {back, static_cast<double>(generation), step_, score, ratio,
                                 goes_on ? 1.0 : 0.0, std::log(particle.weight)});
        rows.insert(rows.end(), particle.observables.begin(), particle.observables.end());
        for (const auto& account : run_.driver().accounts) {
            rows.insert(rows.end(),
                        {run_.driver().followed(account), account.events, account.exposure});
        }
        return rows_++;
    }

    // Each particle's expected copies are its share of all that the wave is expected to score,
    // which includes what it has. So the wave ends as its score comes in.
    void share_by_importance(double population) {
        // This floor ends a wave whose particles are all worth next to nothing.
        constexpr double kLeastWorth = 0.1;
        worth_ = scored_;
        for (const auto& particle : particles_) {
            worth_ += particle->copies = particle->worth();
        }
        worth_ = std::max({worth_, kLeastWorth * plan_.expected_score * steps_stood_for_, 1e-300});
        for (const auto& particle : particles_) {
            particle->copies *= population / worth_;
        }
    }

    [[nodiscard]] float defended(const Owned& particle) const {
        return defended_ < 0 ? particle->outputs[0] : particle->observables[defended_];
    }

    // Spreads the `population` evenly over the log of the tail of the defended observable, where a
    // particle counts by its weight times h.
    void share_by_tail(double population) {
        std::stable_sort(
            particles_.begin(), particles_.end(),
            [&](const Owned& one, const Owned& other) { return defended(one) > defended(other); });
        // No state need be far rarer than those that score.
        const double least = explores() ? std::max(plan_.least_tail * first_weight_,
                                                   0.1 * scoring_weight_ / generation_)
                                        : plan_.least_tail * worth_;
        parts_.clear();
        double tail = 0;
        double top = 0;
        auto end = particles_.begin();
        for (const Owned& particle : particles_) {
            for (; end != particles_.end() && defended(*end) >= defended(particle); ++end) {
                tail += (*end)->worth();
            }
            top = top > 0 ? top : tail;
            parts_.push_back(particle->worth() / (tail + least + 1e-300));
        }
        const double sum = std::accumulate(parts_.begin(), parts_.end(), 1e-300);
        const double span = explores() ? sum : std::max(sum, -std::log(plan_.least_tail));
        for (std::size_t index = 0; index < particles_.size(); ++index) {
            particles_[index]->copies += population * parts_[index] / span;
        }
        if (explores()) {
            // One particle that leaps ahead is no reason to shorten the step of all.
            constexpr double kLargestChange = 3;
            double change = 0;
            for (const Owned& particle : particles_) {
                change += std::min(std::abs(particle->copies - 1), kLargestChange) /
                          static_cast<double>(particles_.size());
            }
            exploration_.note(generation_, first_weight_ / (top + least), defended(particles_[0]),
                              scored_);
            in_time_ ? void() : exploration_.wait(generation_);
            top < tail ? exploration_.adapt(change) : void();
        }
    }

    // The resampling is systematic. A particle that is near its share is left as it is. One that is
    // below it is ended only by degrees, since h may be wrong in its present state.
    void resample() {
        const bool done = explores() ? exploration_.has_stalled(generation_) &&
                                           (first_kept_ == 0 || has_kept_enough(0.5))
                                     : has_kept_enough();
        const bool ends = done || budget_.stopped();
        const double fitting =
            kMostBytes / static_cast<double>(particles_[0]->trajectory.simulator.bytes());
        const double population = ends
                                      ? 0
                                      : std::min<double>(plan_.population, std::max(fitting, 1.0)) *
                                            std::exp(-budget_.log_thinning(plan_.soft_budget));
        share_by_importance(population * (1 - plan_.defensive_share));
        if (plan_.defensive_share > 0) {
            share_by_tail(population * plan_.defensive_share);
        }
        double place = rng_.uniform();
        for (Owned& particle : particles_) {
            const double share = particle->copies > 0 ? particle->copies : 0;
            const double expected = share < 1 ? std::pow(share, plan_.severity) : share;
            int copies = 1;
            if (expected < 0.6 || expected > 1.6) {
                place += std::min<double>(expected, plan_.population);
                copies = static_cast<int>(place);
                place -= copies;
                particle->weight /= expected < 1 ? expected : copies;
            }
            for (int copy = 1; copy < copies; ++copy) {
                next_.push_back(copy_of(*particle));
            }
            (copies > 0 ? next_ : spare_).push_back(std::move(particle));
        }
        particles_.swap(next_);
        next_.clear();
    }

    const Ensemble& plan_;
    bool episodic_;
    bool leads_in_;  // whether an episode starts with a plain run, and not under the tilt
    double first_scoring_time_;
    int defended_;  // the observable, or -1 for h
    RandomSource& rng_;
    EventBudget& budget_;
    Tally& tally_;
    Observer<Who> observer_;
    PlainRun<Who, HazardDriver<Who>> run_;
    std::vector<Owned> particles_;
    std::vector<Owned> next_;
    std::vector<Owned> spare_;
    std::vector<double> parts_;
    std::vector<float> inputs_;
    std::vector<float> observables_;  // these two are of the main run
    std::vector<float> outputs_;
    double usual_importance_ = std::exp(plan_.log_usual);

    // Of all the replication's waves.
    Totals totals_;
    std::vector<double> sums_;
    std::size_t rows_ = 0;
    double step_ = 0;  // the mean events of the latest

    // Of the present one.
    int starts_ = 0;
    double steps_stood_for_ = 0;
    double bytes_ = 0;
    double first_weight_ = 0;
    double scored_ = 0;
    double worth_ = 0;
    double scoring_weight_ = 0;  // of the steps that have scored
    bool in_time_ = false;  // whether any particle has come to the time from which it can score
    int generation_ = 0;
    int first_kept_ = 0;  // the generation from which its rows count
    Exploration exploration_;
};

}  // namespace rq
