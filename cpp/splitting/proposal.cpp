#include "splitting/proposal.hpp"

#include <array>
#include <cmath>
#include <numeric>

#include "laws/log_sum.hpp"
#include "require.hpp"

namespace rq {
namespace {

// No outcome is favoured by more than exp of this, so that no time or chance leaves the range.
constexpr double kSteepest = 60;

// Running sums, as shares, that `RandomSource::pick` can take. They end at the last positive
// weight.
std::vector<double> running_shares(std::vector<double> weights) {
    while (weights.size() > 1 && !(weights.back() > 0)) {
        weights.pop_back();
    }
    std::partial_sum(weights.begin(), weights.end(), weights.begin());
    const double total = weights.back();
    for (double& sum : weights) {
        sum /= total;
    }
    weights.back() = kInfinity;
    return weights;
}

// The factor up to which a law by strata is quickest drawn by rejection from plain draws.
double rejection_ceiling(const std::vector<double>& chances, const std::vector<double>& factors,
                         double least) {
    constexpr double kDrawsPerInversion = 25;
    const auto cost = [&](double ceiling) {
        double excess = 0;
        for (std::size_t stratum = 0; stratum < chances.size(); ++stratum) {
            excess += chances[stratum] * std::max(factors[stratum] - ceiling, 0.0);
        }
        return ceiling + kDrawsPerInversion * excess;
    };
    constexpr double kStep = 1.2;
    double ceiling = least;
    while (cost(kStep * ceiling) < cost(ceiling)) {
        ceiling *= kStep;
    }
    return ceiling;
}

// Turns the logs of a factor for each stratum into a law.
void normalise(Change& change) {
    const std::vector<double>& chances = change.strata->probabilities();
    std::vector<double> factors;
    double total = 0;
    double least = kInfinity;
    for (std::size_t stratum = 0; stratum < chances.size(); ++stratum) {
        const double factor = factors.emplace_back(std::exp(change.log_ratios[stratum]));
        total += chances[stratum] * factor;
        least = chances[stratum] > 0 ? std::min(least, factor) : least;
    }
    const double log_total = std::log(total);
    const double ceiling = rejection_ceiling(chances, factors, least);
    std::vector<double> extras;
    double accepted = 0;
    for (std::size_t stratum = 0; stratum < chances.size(); ++stratum) {
        change.log_ratios[stratum] -= log_total;
        extras.push_back(chances[stratum] * std::max(factors[stratum] - ceiling, 0.0));
        accepted += chances[stratum] * std::min(factors[stratum], ceiling);
        if (ceiling > least) {
            change.acceptances.push_back(factors[stratum] / ceiling);
        }
    }
    const bool any = std::accumulate(extras.begin(), extras.end(), 0.0) > 0;
    change.plain_share = any ? accepted / total : 1;
    change.extra_cumulative = running_shares(extras);
}

}  // namespace

void Change::log_ratios_of(const double* times, double* out, int count) const {
    if (strata) {
        std::transform(times, times + count, out, [this](double time) { return log_ratio(time); });
    } else {
        std::transform(
            times, times + count, out,
            [theta = theta, cumulant = cumulant](double time) { return theta * time - cumulant; });
    }
}

void Change::fill_by_strata(RandomSource& rng, double* out, int count) const {
    const Law& law = *rng.model().activities[activity].law;
    if (acceptances.empty()) {
        rng.draw(law, out, count);
    }
    static const LawPtr uniform = make_uniform(0, 1);
    for (int filled = 0; filled < count && !acceptances.empty();) {
        constexpr int kTries = 512;
        alignas(kMostLanes * sizeof(double)) std::array<double, kTries> times;
        alignas(kMostLanes * sizeof(double)) std::array<double, kTries> chances;
        rng.draw(law, times.data(), kTries);
        rng.draw(*uniform, chances.data(), kTries);
        for (int tried = 0; tried < kTries && filled < count; ++tried) {
            out[filled] = times[tried];
            filled += chances[tried] < acceptances[strata->stratum_of(times[tried])] ? 1 : 0;
        }
    }
    // The draws from single strata lie at geometric gaps among the others.
    const double per_log = 1 / std::log(plain_share);
    const auto gap = [&] {
        const double skipped = std::log1p(-rng.uniform()) * per_log;
        return skipped < count ? static_cast<int>(skipped) : count;
    };
    for (int place = plain_share < 1 ? gap() : count; place < count; place += 1 + gap()) {
        const int stratum = rng.pick(extra_cumulative);
        out[place] = strata->draw(stratum, stratum + 1, rng);
    }
}

Proposals::Proposals(const CompiledModel& model) : model_(model) { add({}); }

const Proposal* Proposals::add(const std::vector<Effect>& effects, const Rise& rise) {
    auto proposal = std::make_unique<Proposal>();
    proposal->by_activity_.resize(model_.activities.size());
    proposal->changes_.reserve(effects.size());
    for (const Effect& effect : effects) {
        const Change& made = proposal->changes_.emplace_back(change(effect, rise));
        proposal->by_activity_[effect.activity] = &made;
    }
    return proposals_.emplace_back(std::move(proposal)).get();
}

Change Proposals::change(const Effect& effect, const Rise& rise) {
    require(effect.activity >= 0 && effect.activity < model_.activity_count() &&
                effect.gains.size() == model_.activities[effect.activity].branches.size(),
            "an effect needs an activity, and a gain for each of its branches");
    const double gains = std::accumulate(effect.gains.begin(), effect.gains.end(), 0.0);
    require(std::isfinite(gains + effect.slope + effect.offset) && is_positive(effect.horizon),
            "an effect must be finite, and its horizon positive");
    const Activity& activity = model_.activities[effect.activity];
    Change change;
    change.activity = effect.activity;
    change.ranks = effect.ranks;
    std::vector<double> weights;
    for (std::size_t branch = 0; branch < effect.gains.size(); ++branch) {
        const double log_factor = std::clamp(rise(effect.gains[branch]), -kSteepest, kSteepest);
        change.outcome_log_ratios.push_back(log_factor);
        weights.push_back(activity.branches[branch].probability * std::exp(log_factor));
    }
    // The tilt of the time makes up for the mean fall in h when the activity ends.
    const double lost = -std::log(std::accumulate(weights.begin(), weights.end(), 0.0));
    for (double& log_ratio : change.outcome_log_ratios) {
        log_ratio += lost;
    }
    change.cumulative = running_shares(weights);
    if (!activity.law || activity.mean == 0 || (!activity.memoryless && effect.slope == 0)) {
        return change;
    }
    if (activity.memoryless || effect.exponential_tilt) {
        tilt(change, activity, lost);
    } else {
        stratify(change, effect, rise);
    }
    return change;
}

void Proposals::tilt(Change& change, const Activity& activity, double cumulant) {
    const Law& law = *activity.law;
    const double mean = law.mean(0);
    if (law.memoryless()) {
        change.cumulant = cumulant;
        change.theta = -std::expm1(-cumulant) / mean;
        change.stretch = std::exp(cumulant);
        return;
    }
    if (!law.tiltable()) {
        return;
    }
    const double steepest = 1e4 / mean;
    change.theta = std::clamp(law.theta_for_cumulant(cumulant), -steepest,
                              std::min(steepest, (1 - 1e-9) * law.theta_limit()));
    change.cumulant = law.cumulant(change.theta);
    if (law.sampler().kind == SamplerKind::kGamma) {
        change.stretch = law.mean(change.theta) / mean;
    } else {
        change.tilted = law.tilted(change.theta);
        change.serial = tilted_laws_++;
    }
}

const Proposal* Proposals::add_defensive(double share, double depth) {
    constexpr double kLongest = 1e9;  // in means
    require(share > 0 && share < 1 && is_positive(depth),
            "a defensive proposal needs a share and a depth");
    auto proposal = std::make_unique<Proposal>();
    proposal->by_activity_.resize(model_.activities.size());
    proposal->changes_.reserve(model_.activities.size());
    for (int index = 0; index < model_.activity_count(); ++index) {
        const Activity& activity = model_.activities[index];
        const bool longer = activity.role == Role::kService || activity.role == Role::kDown;
        const bool shorter = activity.role == Role::kDeadline || activity.role == Role::kUp;
        if (!(longer || shorter) || activity.memoryless || activity.mean == 0) {
            continue;
        }
        const std::vector<double> no_gains(activity.branches.size());
        Change change =
            this->change({index, no_gains, 0, 1, 0, true, INT_MAX}, [](double) { return 0.0; });
        const Strata& strata = cut(change, index, kLongest * activity.mean);
        const auto reached = [&](int stratum) {
            const double survival = strata.survival(stratum);
            return longer ? std::min(-std::log(survival) / depth, 1.0)
                          : std::max(std::log1p(-survival) / depth, -1.0);
        };
        for (int stratum = 0; stratum < strata.size(); ++stratum) {
            const double chance = strata.probabilities()[stratum];
            const double extra =
                chance > 0 ? (reached(stratum + 1) - reached(stratum)) / chance : 0;
            change.log_ratios.push_back(std::log(1 - share + share * extra));
        }
        normalise(change);
        if (change.plain_share < 1 || !change.acceptances.empty()) {
            proposal->by_activity_[index] = &proposal->changes_.emplace_back(std::move(change));
        }
    }
    return proposals_.emplace_back(std::move(proposal)).get();
}

const Strata& Proposals::cut(Change& change, int activity, double horizon) {
    auto& strata = strata_[{activity, horizon}];
    if (!strata) {
        strata = std::make_shared<GeometricStrata>(model_, activity, horizon);
    }
    change.strata = strata;
    return *strata;
}

void Proposals::stratify(Change& change, const Effect& effect, const Rise& rise) {
    const Strata& strata = cut(change, effect.activity, effect.horizon);
    for (int stratum = 0; stratum < strata.size(); ++stratum) {
        const int next = std::min(stratum + 1, strata.size() - 1);
        const double time =
            std::min((strata.edge(stratum) + strata.edge(next)) / 2, effect.horizon);
        change.log_ratios.push_back(
            std::clamp(rise(effect.slope * time - effect.offset), -kSteepest, 650.0));
    }
    normalise(change);
}

}  // namespace rq
