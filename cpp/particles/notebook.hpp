// States that a population passed through, each with the score of all that descended from it.
#pragma once

#include <vector>

#include "laws/log_sum.hpp"

namespace rq {

struct Note {
    int parent;
    int guide;
    double progress;
    double log_weight;
    double time;
};

class Notebook {
public:
    // Returns the note's number. A full notebook returns the parent's.
    int add(const Note& note, const double* details, int detail_count) {
        if (notes_.size() >= kMostNotes) {
            return note.parent;
        }
        const double elapsed = note.parent < 0 ? 0 : note.time - notes_[note.parent].time;
        notes_.push_back(note);
        rows_.insert(rows_.end(), {static_cast<double>(note.guide), note.progress, note.log_weight,
                                   -kInfinity, elapsed});
        rows_.insert(rows_.end(), details, details + detail_count);
        return static_cast<int>(notes_.size()) - 1;
    }

    void credit(int note, double log_score) {
        if (note >= 0) {
            score(note) = log_add(score(note), log_score);
        }
    }

    // A note comes after its parent, so one pass backward hands every score up its line.
    void copy_to(std::vector<double>& out) {
        for (int note = static_cast<int>(notes_.size()) - 1; note >= 0; --note) {
            credit(notes_[note].parent, score(note));
        }
        out.insert(out.end(), rows_.begin(), rows_.end());
    }

private:
    static constexpr std::size_t kMostNotes = 1U << 15U;

    double& score(int note) { return rows_[note * (rows_.size() / notes_.size()) + 3]; }

    std::vector<Note> notes_;
    std::vector<double> rows_;
};

}  // namespace rq
