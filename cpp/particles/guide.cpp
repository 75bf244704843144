#include "particles/guide.hpp"

#include <algorithm>
#include <cmath>

#include "require.hpp"

namespace rq {
namespace {

constexpr double kAbsent = -1e100;

bool is_moderate(double value) { return std::abs(value) <= 1e90; }

// From one row per piece to one column per piece.
std::vector<double> columns_of(const std::vector<double>& rows, std::size_t pieces,
                               std::size_t width, double padding) {
    const std::size_t length = rows.size() / pieces;
    std::vector<double> table(length * width, padding);
    for (std::size_t i = 0; i < rows.size(); ++i) {
        table[i % length * width + i / length] = rows[i];
    }
    return table;
}

}  // namespace

Guide::Guide(const Machine& machine, const GuideSpec& spec)
    : piece_count(static_cast<int>(spec.thetas.size()) / machine.timer_count),
      width((piece_count + kMixtureWidth - 1) / kMixtureWidth * kMixtureWidth),
      machine_(&machine),
      by_fastest_(spec.by_fastest) {
    require(piece_count >= 1 && piece_count <= kMostPieces, "a guide has 1 to 64 pieces");
    const std::size_t pieces = piece_count;
    const std::size_t features = machine.feature_count();
    knots_ = static_cast<int>(spec.offsets.size() / pieces);
    require(spec.weights.size() == pieces * machine.options.size() &&
                spec.slopes.size() == pieces * features && spec.pace.size() == features &&
                knots_ >= 2 && spec.offsets.size() == pieces * knots_,
            "the tables of a guide do not fit the network");
    for (const auto* table : {&spec.thetas, &spec.slopes, &spec.offsets, &spec.pace}) {
        require(std::all_of(table->begin(), table->end(), is_moderate), "a guide must be finite");
    }
    require(std::all_of(spec.weights.begin(), spec.weights.end(), is_positive),
            "a tilt must allow all that the model does");

    present_ = columns_of(std::vector<double>(pieces, 1), pieces, width, 0);
    slopes_ = columns_of(spec.slopes, pieces, width, 0);
    offsets_ = columns_of(spec.offsets, pieces, width, kAbsent);
    option_ratios.resize(machine.options.size() * width);
    exposure_ratios.resize((machine.slot_count + std::size_t{1}) * width);
    for (std::size_t piece = 0; piece < pieces; ++piece) {
        add_piece(static_cast<int>(piece), &spec.weights[piece * machine.options.size()],
                  &spec.thetas[piece * machine.timer_count]);
    }
    for (const auto* table : {&option_ratios, &exposure_ratios}) {
        for (std::size_t i = 0; i < table->size(); ++i) {
            const bool changes = std::abs((*table)[i]) > (table == &option_ratios ? 1e-12 : 0);
            require(!changes || i % width != 0, "the first piece must have no tilt");
            tilts = tilts || changes;
        }
    }
    for (std::size_t feature = 0; feature < features; ++feature) {
        if (spec.pace[feature] != 0) {
            pace_.emplace_back(feature, spec.pace[feature]);
        }
    }
}

void Guide::add_piece(int piece, const double* weights, const double* thetas) {
    const std::size_t stride = width;
    Dynamics& tilt = dynamics.emplace_back();
    tilt.thresholds.resize(machine_->options.size());
    for (const Timer& timer : machine_->timers) {
        add_menu(piece, timer.start_menu, weights, false);
        const double theta = timer.law && timer.law->tiltable() ? *thetas : 0;
        ++thetas;
        require(theta == 0 || theta < timer.law->theta_limit(), "a theta lies outside its family");
        tilt.laws.push_back(theta == 0 ? timer.law : timer.law->tilted(theta));
        if (theta != 0) {
            option_ratios[timer.start_menu.first * stride + piece] -= timer.law->cumulant(theta);
        }
        for (int slot = timer.first_slot; slot < timer.first_slot + timer.slot_count; ++slot) {
            const Menu& menu = machine_->slot_menus[slot];
            const double rate = add_menu(piece, menu, weights, !timer.law);
            tilt.slot_rates.push_back(rate);
            tilt.slot_means.push_back(1 / rate);
            double slower = 0;
            for (int option = menu.first; option < menu.first + menu.size; ++option) {
                slower += machine_->options[option].weight - weights[option];
            }
            exposure_ratios[slot * stride + piece] = timer.law ? theta : slower;
        }
    }
}

// Returns the sum of the menu's tilted weights.
double Guide::add_menu(int piece, const Menu& menu, const double* weights, bool of_rates) {
    std::vector<double>& thresholds = dynamics.back().thresholds;
    const int end = menu.first + menu.size;
    double total = 0;
    for (int option = menu.first; option < end; ++option) {
        thresholds[option] = total;
        total += weights[option];
    }
    require(is_positive(total) && is_positive(1 / total), "a tilted rate is out of range");
    for (int option = menu.first; option < end; ++option) {
        thresholds[option] /= total;
        option_ratios[static_cast<std::size_t>(option) * width + piece] =
            std::log(weights[option]) - std::log(machine_->options[option].weight) -
            (of_rates ? 0 : std::log(total));
    }
    return total;
}

double Guide::progress(const double* features) const {
    double made = 0;
    for (const auto& [feature, pace] : pace_) {
        const double term = pace * features[feature];
        made = by_fastest_ ? std::max(made, term) : made + term;
    }
    return made > 0 ? std::min(made, 1.0) : 0;
}

}  // namespace rq
