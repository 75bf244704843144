// A tagged customer's own services and routes, drawn toward lateness.
#include <cmath>
#include <numeric>

#include "splitting/lateness.hpp"

namespace rq {
namespace {

// Of the customer's own draws, the share that follows the model, and the most that serve a backlog
// further on. Neither can change the mean.
constexpr double kPlainShare = 0.02;
constexpr double kLaterShare = 0.85;

}  // namespace

// It is a mixture of the law itself, of the law times the usual lateness, and of the law times the
// lateness of those who overtake.
double Lateness::draw_service(int queue, double left, const TaggedImportance& importance,
                              RandomSource& rng, double& log_ratio) const {
    const Stop& stop = stops_[queue];
    const int steps = static_cast<int>(std::clamp(left / step_ + 1e-4, 0.0, 1.0 * steps_));
    const std::vector<double>& chances = stop.strata.probabilities();
    const std::vector<double>& on_leaving = queue_tables_[queue].on_leaving;
    const double later = kLaterShare * importance.later_share;
    const double overtaken = importance.overtaking != nullptr ? later : 0;
    const double usual = 1 - kPlainShare - later;
    const double overtaking_mean = overtaken > 0
                                       ? std::inner_product(chances.begin(), chances.end(),
                                                            importance.overtaking->begin(), 0.0)
                                       : 1;
    const auto factor = [&](int stratum) {
        const double lateness = stratum < steps ? on_leaving[steps - 1 - stratum] : 1;
        return usual * lateness / stop.service_means[steps] +
               (overtaken > 0 ? overtaken * (*importance.overtaking)[stratum] / overtaking_mean
                              : 0);
    };
    double rest = rng.uniform();
    double time = 0;
    int stratum = steps_;
    if (rest >= usual + overtaken) {
        time = rng.duration(queue);
        stratum = static_cast<int>(std::min(time / step_, 1.0 * steps_));
    } else {
        // From the longest times down, since those hold most of the lateness under a heavy tail.
        for (int next = steps_; next >= 0 && rest >= 0; --next) {
            stratum = chances[next] > 0 ? next : stratum;
            rest -= chances[next] * factor(next);
        }
        time = stop.strata.draw(stratum, stratum + 1, rng);
    }
    log_ratio -= std::log(1 - usual - overtaken + factor(stratum));
    return time;
}

int Lateness::draw_route(int activity, double left, const TaggedImportance& importance,
                         RandomSource& rng, double& log_ratio) const {
    const double plain_share = kPlainShare + kLaterShare * importance.later_share / 2;
    const std::vector<Branch>& branches = model_.activities[activity].branches;
    if (branches.size() == 1) {
        return 0;
    }
    const auto lateness = [&](const Branch& branch) {
        return std::exp((branch.to < 0 ? on_exit_ : stops_[branch.to].on_entering).at(left));
    };
    double total = 0;
    for (const Branch& branch : branches) {
        total += branch.probability * lateness(branch);
    }
    double rest = rng.uniform();
    for (std::size_t index = 0;; ++index) {
        const double factor = plain_share + (1 - plain_share) * lateness(branches[index]) / total;
        rest -= branches[index].probability * factor;
        if (rest < 0 || index + 1 == branches.size()) {
            log_ratio -= std::log(factor);
            return static_cast<int>(index);
        }
    }
}

}  // namespace rq
