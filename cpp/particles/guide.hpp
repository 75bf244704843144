// A guess h of what a state is worth, and the tilts that go with it.
//
// h is a sum of *pieces*. The logarithm of each is linear in the state's features, plus an offset
// that depends on the *progress* toward the rare event, from 0 to 1. Each piece has a tilt of its
// own. Piece 0 must leave the model as it is.
#pragma once

#include <algorithm>
#include <vector>

#include "kernels/block.hpp"
#include "particles/machine.hpp"

namespace rq {

// Each holds one row per piece.
struct GuideSpec {
    std::vector<double> weights;  // of the options, tilted
    std::vector<double> thetas;   // of the timers; only a clocked one with a tilt uses it
    std::vector<double> slopes;   // by feature
    std::vector<double> offsets;  // at evenly spaced values of the progress, interpolated between
    // One row only: what each feature adds to the progress.
    std::vector<double> pace;
    bool by_fastest;  // the progress is the largest of those terms, not their sum
};

// One tilt, as the walker reads it.
struct Dynamics {
    std::vector<double> thresholds;  // by option: the chance of those before it in its menu
    std::vector<double> slot_rates;
    std::vector<double> slot_means;
    std::vector<LawPtr> laws;  // by timer
};

class Guide {
public:
    Guide(const Machine& machine, const GuideSpec& spec);

    [[nodiscard]] bool fits(const Machine& machine) const { return &machine == machine_; }
    [[nodiscard]] double progress(const double* features) const;
    // The pieces for that many of a state's features, or with none their offsets alone.
    void mix(const Kernel& kernel, const double* features, int count, double progress,
             Mixture& out) const {
        const double place = progress * (knots_ - 1);
        const int knot = std::min(static_cast<int>(place), knots_ - 2);
        out.width = width;
        out.present = present_.data();
        kernel.mix({slopes_.data(), features, count, nullptr, nullptr, 0},
                   &offsets_[static_cast<std::size_t>(knot) * width], place - knot, out);
    }

    int piece_count;
    int width;           // of a row of the tables: the pieces, padded to whole vectors
    bool tilts = false;  // some piece changes the model
    std::vector<Dynamics> dynamics;
    // A row for each option, and for each slot: the log likelihood, tilted over true, of taking the
    // option, and of each unit of time that a server spends in the slot.
    std::vector<double> option_ratios;
    std::vector<double> exposure_ratios;

private:
    void add_piece(int piece, const double* weights, const double* thetas);
    double add_menu(int piece, const Menu& menu, const double* weights, bool of_rates);

    const Machine* machine_;
    int knots_;
    std::vector<double> slopes_;
    std::vector<double> offsets_;
    std::vector<double> present_;
    std::vector<std::pair<int, double>> pace_;
    bool by_fastest_;
};

}  // namespace rq
