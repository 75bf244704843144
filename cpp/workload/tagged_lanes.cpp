#include "workload/tagged_lanes.hpp"

#include <cmath>
#include <numeric>

#include "require.hpp"
#include "splitting/particle_stack.hpp"

namespace rq {
namespace {

// Two shares of a tagged customer's services cover what the tables do not know. One follows the
// model, and one is equally likely to fall in any stratum. Neither can change the mean.
constexpr double kUntiltedShare = 0.15;
constexpr double kEvenShare = 0.03;

// The tilt would raise a backlog by `growth` in some time. This is the root of the Gaussian factor
// by which it is less likely to miss that by `excess`, if that is positive.
double off_drift(double excess, double growth, double theta) {
    return excess > 0 ? std::exp(-theta * excess * excess / (8 * growth)) : 1;
}

std::vector<double> even_edges(double over, std::size_t count) {
    std::vector<double> edges(count);
    for (std::size_t edge = 0; edge < count; ++edge) {
        edges[edge] = over * static_cast<double>(edge) / static_cast<double>(count - 1);
    }
    return edges;
}

}  // namespace

bool Tagging::fits(const TailTable& table) const {
    return table.size() == on_arrival.size() &&
           std::all_of(table.begin(), table.end(),
                       [](double chance) { return chance >= 1e-290 && chance <= 1e3; });
}

void Tagging::check(std::size_t stations, std::size_t modes) const {
    const auto all_fit = [this](const std::vector<TailTable>& tables) {
        return std::all_of(tables.begin(), tables.end(), [this](auto& own) { return fits(own); });
    };
    require(on_arrival.size() >= 2 && on_arrival.size() <= 1025 && fits(on_arrival) &&
                fits(waits) && soon_after_services.size() + 1 == stations &&
                all_fit(soon_after_services) && long_after_services.size() + 1 == stations &&
                all_fit(long_after_services) && waits_by_mode.size() == modes &&
                all_fit(waits_by_mode),
            "a tandem's tables of lateness need positive chances on one grid");
    require(residuals.size() == modes && log_point_rates.size() == Measure::kCurvePoints &&
                std::isfinite(
                    std::accumulate(residuals.begin(), residuals.end(), log_rate + usual_rest)) &&
                std::all_of(log_point_rates.begin(), log_point_rates.end(),
                            [](double rate) { return rate < kInfinity; }) &&
                is_positive(drift) && stride >= 1 && stride <= kLongestStretch,
            "a tandem's tagging is out of range");
}

OwnService::OwnService(const CompiledModel& model, const Tagging& tagging, int station, int queue,
                       double over, double theta)
    : strata_(model, queue, even_edges(over, tagging.on_arrival.size())) {
    const TailTable& soon = tagging.soon_after_services[station];
    const TailTable& grown = tagging.long_after_services[station];
    // Others overtake a customer only among several servers, and so only there can the backlogs
    // further on grow meanwhile.
    const bool overtaken = model.queues[queue].servers > 1;
    const std::vector<double>& chances = strata_.probabilities();
    const auto possible = static_cast<double>(
        std::count_if(chances.begin(), chances.end(), [](double chance) { return chance > 0; }));
    for (int left = 0; left < strata_.size(); ++left) {
        std::vector<double>& sums = cumulative_.emplace_back(chances);
        for (int stratum = 0; stratum < left; ++stratum) {
            const int lacking = left - stratum - 1;
            double lateness = soon[lacking];
            if (overtaken && chances[stratum] > 0 && grown[lacking] > lateness) {
                const double growth = tagging.drift * strata_.edge(stratum + 1);
                lateness = std::max(
                    lateness,
                    grown[lacking] * off_drift(strata_.edge(lacking) - growth, growth, theta));
            }
            sums[stratum] *= lateness;
        }
        const double scale =
            (1 - kUntiltedShare - kEvenShare) / std::accumulate(sums.begin(), sums.end(), 0.0);
        double sum = 0;
        for (int stratum = 0; stratum < strata_.size(); ++stratum) {
            const double even = chances[stratum] > 0 ? kEvenShare / possible : 0;
            sum += scale * sums[stratum] + kUntiltedShare * chances[stratum] + even;
            sums[stratum] = sum;
        }
    }
}

double OwnService::draw(double left, RandomSource& rng, double& log_ratio) const {
    const std::vector<double>& sums =
        cumulative_[static_cast<std::size_t>(left > 0 ? std::min(left, strata_.size() - 1.0) : 0)];
    const double chance = (1 - rng.uniform()) * sums.back();
    const auto stratum =
        static_cast<int>(std::lower_bound(sums.begin(), sums.end(), chance) - sums.begin());
    const double proposed = sums[stratum] - (stratum > 0 ? sums[stratum - 1] : 0);
    log_ratio += std::log(strata_.probabilities()[stratum] * sums.back() / proposed);
    return strata_.draw(stratum, stratum + 1, rng);
}

TaggedLanes::TaggedLanes(const Measure& measure, const Tagging& tagging,
                         const std::vector<OwnService>& own_services, const TandemTilt& tilt,
                         RandomSource& rng, EventBudget& budget, Scorer scorer)
    : measure_(measure),
      tagging_(tagging),
      own_services_(own_services),
      tilt_(tilt),
      rng_(rng),
      budget_(budget),
      scorer_(std::move(scorer)),
      tandems_(measure, rng, &tilt, TandemRole::kTagged),
      last_(static_cast<int>(own_services.size())),
      per_time_(static_cast<double>(tagging.on_arrival.size() - 1) / measure.over),
      running_(tandems_.lanes()),
      free_lanes_(tandems_.lanes()),
      weights_(tilt.modes.size()) {
    std::iota(free_lanes_.begin(), free_lanes_.end(), 0);
}

void TaggedLanes::offer(Tandems& from, int lane, Source source, double log_weight,
                        double log_thinning, bool curve) {
    double wait = 0;
    for (int station = 0; station <= last_; ++station) {
        wait = std::max(wait, from.front(station, lane) + from.stops()[station].lag);
    }
    const auto log_lateness = [&](double over) {
        return std::log(tail_at(tagging_.on_arrival, (over - wait) * per_time_));
    };
    const auto tag = [&](double over, double log_own_weight, double log_rate) {
        const double log_excess = log_own_weight + log_lateness(over) + log_rate - log_thinning;
        for (int copies = copies_of(log_own_weight, log_excess, rng_); copies > 0; --copies) {
            start(from, lane, {source, over, log_own_weight}, wait);
        }
    };
    source.point = Measure::kCurvePoints;
    if (!tagging_.following) {
        scorer_(source, log_weight + log_lateness(measure_.over));
        return;
    }
    tag(measure_.over, log_weight, tagging_.log_rate);
    if (curve) {
        source.point = rng_.one_of(Measure::kCurvePoints);
        tag(measure_.over * (source.point + 1) / Measure::kCurvePoints,
            log_weight + std::log(Measure::kCurvePoints), tagging_.log_point_rates[source.point]);
    }
}

void TaggedLanes::start(Tandems& from, int lane, const Tagged& tagged, double wait) {
    while (free_lanes_.empty()) {
        if (budget_.stopped()) {
            return;
        }
        advance();
    }
    const int own = free_lanes_.back();
    free_lanes_.pop_back();
    running_[own] = tagged;
    for (int row = 0; row < tandems_.state_rows(); ++row) {
        tandems_.state(row, own) = from.state(row, lane);
    }
    tandems_.tag(kTagStation, own) = -1;
    tandems_.tag(kTagDelay, own) = 0;
    double left = tagged.over - wait;
    for (int station = 0; station < last_; ++station) {
        left -= tandems_.tag(kOwnServices + station, own) =
            own_services_[station].draw(left * per_time_, rng_, running_[own].log_weight);
    }
}

void TaggedLanes::finish() {
    while (free_lanes_.size() < running_.size() && !budget_.stopped()) {
        advance();
    }
}

void TaggedLanes::advance() {
    for (int lane = 0; lane < tandems_.lanes() && !weights_.empty(); ++lane) {
        if (running_[lane].source.origin >= 0) {
            steer(lane);
        }
    }
    budget_.spend(tandems_.advance(tagging_.stride));
    for (int lane = 0; lane < tandems_.lanes(); ++lane) {
        if (running_[lane].source.origin >= 0) {
            steps_ += tagging_.stride;
            running_[lane].log_weight -= tandems_.found(kLogRatio, lane);
            settle(lane);
        }
    }
}

// Each mode further down the tandem gets a share by the chance that its backlog makes the customer
// late. A backlog that the tilt would build too early has to last until the customer comes, which
// is the less likely by a Gaussian factor.
void TaggedLanes::steer(int lane) {
    const auto own = [&](int station) { return tandems_.tag(kOwnServices + station, lane); };
    const bool arrived = tandems_.tag(kTagStation, lane) >= 0;
    const int here = arrived ? static_cast<int>(tandems_.tag(kTagStation, lane)) : 0;
    const double front = tandems_.front(here, lane);
    const double end = arrived ? tandems_.tag(kTagEnd, lane) : std::max(front, 0.0) + own(0);
    double left = running_[lane].over - (arrived ? tandems_.tag(kTagDelay, lane) : end);
    for (int station = here + 1; station < last_; ++station) {
        left -= own(station);
    }
    double growth = 0;
    double untilted = 0;
    double until = end - front;
    for (int station = here + 1, place = 0; place < static_cast<int>(weights_.size()); ++place) {
        const int there = tilt_.modes[place].station;
        weights_[place] = 0;
        if (there > here) {
            for (; station < there; ++station) {
                until += own(station);
            }
            const double lag = tandems_.stops()[there].lag - tandems_.stops()[here + 1].lag;
            const double backlog = tandems_.state(kBacklogs + there, lane) + lag - front;
            const double lacking = left - backlog + tagging_.residuals[place];
            growth = std::max(tagging_.drift * until, 1e-300);
            const double needed = lacking - tagging_.usual_rest;
            const double chance = tail_at(tagging_.waits_by_mode[place], lacking * per_time_) *
                                  off_drift(growth - needed, growth, tilt_.theta);
            // With no tilt the backlog would fall by about as much as it grows under the tilt.
            weights_[place] = chance * std::clamp((needed + growth) / (2 * growth), 0.0, 1.0);
            untilted += chance - weights_[place];
        }
    }
    // A backlog may also begin later, at about so many independent times.
    const double later = std::clamp(tilt_.theta * growth, 0.05, 2.0);
    untilted += later * tail_at(tagging_.waits, left * per_time_);
    // Behind a long line, the gaps between later arrivals no longer matter to the customer.
    constexpr double kLongLine = 2;
    const bool gaps = tilt_.theta * (front + tandems_.stops()[here].lag) < kLongLine;
    tandems_.set_shares(lane, weights_, untilted, gaps);
}

// Scores the lane's customer and frees the lane, if its stay is known well enough.
void TaggedLanes::settle(int lane) {
    Tagged& tagged = running_[lane];
    const double left = tagged.over * (1 + Measure::kRounding) - tandems_.tag(kTagDelay, lane);
    const double station = tandems_.tag(kTagStation, lane);
    if (left >= 0 && station < last_) {
        return;
    }
    const Law& service = *rng_.model().activities[tandems_.stops().back().queue].law;
    const double late = left < 0 ? 1 : station == last_ ? service.survival(left) : 0;
    if (late > 0) {
        scorer_(tagged.source, tagged.log_weight + std::log(late));
    }
    tagged.source.origin = -1;
    free_lanes_.push_back(lane);
}

}  // namespace rq
