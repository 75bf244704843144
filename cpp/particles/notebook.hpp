// States that a population passed through, each with the score of all that descended from it.
#pragma once

#include <vector>

#include "laws/log_sum.hpp"

namespace rq {

class Notebook {
public:
    // Returns the note's number. A full notebook returns the parent's.
    int add(int parent, int guide, double progress, double log_weight, const double* pieces,
            int piece_count) {
        if (parents_.size() >= kMostNotes) {
            return parent;
        }
        parents_.push_back(parent);
        rows_.insert(rows_.end(), {static_cast<double>(guide), progress, log_weight, -kInfinity});
        rows_.insert(rows_.end(), pieces, pieces + piece_count);
        return static_cast<int>(parents_.size()) - 1;
    }

    void credit(int note, double log_score) {
        if (note >= 0) {
            score(note) = log_add(score(note), log_score);
        }
    }

    // A note comes after its parent, so one pass backward hands every score up its line.
    void copy_to(std::vector<double>& out) {
        for (int note = static_cast<int>(parents_.size()) - 1; note >= 0; --note) {
            credit(parents_[note], score(note));
        }
        out.insert(out.end(), rows_.begin(), rows_.end());
    }

private:
    static constexpr std::size_t kMostNotes = 1U << 15U;

    double& score(int note) { return rows_[note * (rows_.size() / parents_.size()) + 3]; }

    std::vector<int> parents_;
    std::vector<double> rows_;
};

}  // namespace rq
