#include "solver/sums.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>

#include "require.hpp"

namespace rq {
namespace {

// Its separate sums let the compiler use vector registers.
double dot(const double* left, const double* right, std::size_t count) {
    std::array<double, 8> sums{};
    std::size_t i = 0;
    for (; i + sums.size() <= count; i += sums.size()) {
        for (std::size_t lane = 0; lane < sums.size(); ++lane) {
            sums[lane] += left[i + lane] * right[i + lane];
        }
    }
    return std::inner_product(left + i, left + count, right + i,
                              std::accumulate(sums.begin(), sums.end(), 0.0));
}

void add_times(double factor, const double* terms, std::size_t count, double* sums) {
    for (std::size_t i = 0; factor != 0 && i < count; ++i) {
        sums[i] += factor * terms[i];
    }
}

// Some powers, and the points that can matter to them.
struct Window {
    std::size_t first_power;
    std::size_t end_power;
    std::size_t first_point;
    std::size_t end_point;
};

}  // namespace

std::vector<double> solve_renewal(std::vector<double> kernel, std::vector<double> values,
                                  std::size_t known) {
    std::reverse(kernel.begin(), kernel.end());
    for (std::size_t n = known; n < values.size(); ++n) {
        const std::size_t terms = std::min(n, kernel.size());
        values[n] += dot(kernel.data() + kernel.size() - terms, values.data() + n - terms, terms);
    }
    return values;
}

// A point that is negligible beside a higher one stays so at every higher power, and the other way
// round. So each power that is done narrows the search for those on either side of it.
std::vector<double> log_moments(const std::vector<double>& log_points,
                                const std::vector<double>& log_weights, std::size_t first,
                                std::size_t count) {
    const auto finite = [](double value) { return std::abs(value) < 1e200; };
    require(!log_points.empty() && log_points.size() == log_weights.size() &&
                std::all_of(log_points.begin(), log_points.end(), finite) &&
                std::all_of(log_weights.begin(), log_weights.end(), finite) &&
                std::is_sorted(log_points.begin(), log_points.end()),
            "moments need finite points in order, each with a finite weight");
    require(count <= 100'000'000 && first <= 1'000'000'000, "too many moments");
    const double negligible = 38 + std::log(static_cast<double>(log_points.size()));
    std::vector<double> moments(count);
    std::vector<Window> windows{{0, count, 0, log_points.size()}};
    while (!windows.empty()) {
        const Window window = windows.back();
        windows.pop_back();
        if (window.first_power == window.end_power) {
            continue;
        }
        const std::size_t middle = (window.first_power + window.end_power) / 2;
        const auto term = [&, power = static_cast<double>(first + middle)](std::size_t point) {
            return log_weights[point] + power * log_points[point];
        };
        double largest = -std::numeric_limits<double>::infinity();
        for (std::size_t point = window.first_point; point < window.end_point; ++point) {
            largest = std::max(largest, term(point));
        }
        double sum = 0;
        std::size_t lowest = window.end_point;
        std::size_t highest = window.first_point;
        for (std::size_t point = window.first_point; point < window.end_point; ++point) {
            if (term(point) >= largest - negligible) {
                sum += std::exp(term(point) - largest);
                lowest = std::min(lowest, point);
                highest = point;
            }
        }
        moments[middle] = largest + std::log(sum);
        windows.push_back({window.first_power, middle, window.first_point, highest + 1});
        windows.push_back({middle + 1, window.end_power, lowest, window.end_point});
    }
    return moments;
}

std::vector<double> decayed_sums(const std::vector<double>& decays, std::vector<double> gains) {
    require(decays.size() == gains.size(), "each gain needs a decay");
    for (std::size_t i = gains.size(); i-- > 1;) {
        gains[i - 1] += decays[i - 1] * gains[i];
    }
    return gains;
}

// Each pivot is the sum of the rates out of its state, and so is found with no subtraction.
std::vector<double> sojourns(std::vector<double> rates, std::vector<double> leaks) {
    const std::size_t size = leaks.size();
    require(rates.size() == size * size, "the rates must be a square, with a leak for each row");
    std::vector<double> times(size * size);
    for (std::size_t pivot = 0; pivot < size; ++pivot) {
        const std::size_t later = size - pivot - 1;
        double* out = rates.data() + pivot * size + pivot + 1;
        double* own = times.data() + pivot * size;
        const double stay = 1 / std::accumulate(out, out + later, leaks[pivot]);
        const auto to_chance = [stay](double rate) { return rate * stay; };
        own[pivot] = 1;
        std::transform(out, out + later, out, to_chance);
        std::transform(own, own + pivot + 1, own, to_chance);
        for (std::size_t row = pivot + 1; row < size; ++row) {
            const double rate = rates[row * size + pivot];
            add_times(rate, out, later, rates.data() + row * size + pivot + 1);
            add_times(rate, own, pivot + 1, times.data() + row * size);
            leaks[row] += rate * (leaks[pivot] * stay);
        }
    }
    for (std::size_t row = size; row-- > 0;) {
        for (std::size_t next = row + 1; next < size; ++next) {
            add_times(rates[row * size + next], &times[next * size], size, &times[row * size]);
        }
    }
    return times;
}

double largest_of(const double* values, std::size_t count) {
    std::array<double, 8> largest{};
    std::size_t i = 0;
    for (; i + largest.size() <= count; i += largest.size()) {
        for (std::size_t lane = 0; lane < largest.size(); ++lane) {
            largest[lane] = std::max(largest[lane], values[i + lane]);
        }
    }
    for (; i < count; ++i) {
        largest[0] = std::max(largest[0], values[i]);
    }
    return *std::max_element(largest.begin(), largest.end());
}

void multiply(const double* left, const double* right, double* product, Shapes shapes) {
    std::fill_n(product, shapes.rows * shapes.columns, 0.0);
    for (std::size_t row = 0; row < shapes.rows; ++row) {
        const double* own = left + row * shapes.inner;
        if (shapes.columns == 1) {
            product[row] = dot(own, right, shapes.inner);
            continue;
        }
        for (std::size_t i = 0; i < shapes.inner; ++i) {
            add_times(own[i], right + i * shapes.columns, shapes.columns,
                      product + row * shapes.columns);
        }
    }
}

}  // namespace rq
