#include "batch/tally.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <type_traits>

namespace rq {

WeightSums::Scales WeightSums::merge(const WeightSums& other) {
    Scales scales{1, 1};
    if (other.log_largest > log_largest) {
        scales.own = std::exp(log_largest - other.log_largest);
        log_largest = other.log_largest;
    } else if (other.log_largest < log_largest) {
        scales.other = std::exp(other.log_largest - log_largest);
    }
    count += other.count;
    sum = sum * scales.own + other.sum * scales.other;
    sum_of_squares = sum_of_squares * scales.own * scales.own +
                     other.sum_of_squares * scales.other * scales.other;
    return scales;
}

void add_scaled(std::vector<double>& sums, const std::vector<double>& terms, double factor) {
    sums.resize(std::max(sums.size(), terms.size()));
    for (std::size_t i = 0; i < terms.size(); ++i) {
        sums[i] += factor * terms[i];
    }
}

double Tally::add_overflow(double log_weight) {
    const WeightSums::Scales scales = overflowed.add(log_weight);
    rescale_statistics(scales.own);
    offer_largest(log_weight);
    return scales.other;
}

void Tally::merge(const Tally& other) {
    for (const Milestone& milestone : other.milestones) {
        pass_milestone(milestone);
    }
    pass_milestone({other.runs, other.overflowed});
    runs += other.runs;
    events += other.events;
    const WeightSums::Scales scales = overflowed.merge(other.overflowed);
    rescale_statistics(scales.own);
    add_scaled(statistics, other.statistics, scales.other);
    each_field([&](const char* /*name*/, auto field) {
        if constexpr (std::is_same_v<decltype(field), double Observed::*>) {
            this->*field += other.*field;
        } else {
            add_scaled(this->*field, other.*field, 1);
        }
    });
    cut_off.merge(other.cut_off);
    peaks.resize(std::max(peaks.size(), other.peaks.size()));
    for (std::size_t level = 0; level < other.peaks.size(); ++level) {
        peaks[level] += other.peaks[level];
    }
    curve.resize(std::max(curve.size(), other.curve.size()));
    for (std::size_t level = 0; level < other.curve.size(); ++level) {
        curve[level].merge(other.curve[level]);
    }
    for (const double log_weight : other.largest) {
        offer_largest(log_weight);
    }
    replications.insert(replications.end(), other.replications.begin(), other.replications.end());
    kept_runs.insert(kept_runs.end(), other.kept_runs.begin(), other.kept_runs.end());
    kept_states.insert(kept_states.end(), other.kept_states.begin(), other.kept_states.end());
    kept_statistics.insert(kept_statistics.end(), other.kept_statistics.begin(),
                           other.kept_statistics.end());
}

std::vector<double> Tally::sorted_largest() const {
    std::vector<double> sorted = largest;
    std::sort(sorted.begin(), sorted.end(), std::greater<>());
    sorted.resize(std::min(sorted.size(), kLargestKept));
    return sorted;
}

void Tally::pass_milestone(const Milestone& further) {
    const std::uint64_t last = milestones.empty() ? 0 : milestones.back().runs;
    if (runs + further.runs > last + last / 2) {
        milestones.push_back({runs + further.runs, overflowed});
        milestones.back().sums.merge(further.sums);
    }
}

void Tally::rescale_statistics(double factor) {
    if (factor != 1) {
        for (double& sum : statistics) {
            sum *= factor;
        }
    }
}

void Tally::offer_largest(double log_weight) {
    if (log_weight <= least_kept_) {
        return;
    }
    largest.push_back(log_weight);
    if (largest.size() == 2 * kLargestKept) {
        const auto last = largest.begin() + (kLargestKept - 1);
        std::nth_element(largest.begin(), last, largest.end(), std::greater<>());
        least_kept_ = *last;
        largest.resize(kLargestKept);
    }
}

}  // namespace rq
