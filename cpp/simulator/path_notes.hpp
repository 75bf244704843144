// What a particle notes of its way to the event, to be summed in proportion to what it scores.
#pragma once

#include <algorithm>
#include <vector>

#include "simulator/simulator.hpp"

namespace rq {

// The notes have a row for each bin of ln h above its usual value: the time spent there, and the
// integral of each service's content. The last row has 1 and the contents as the event first
// happens, which ends the path.
struct PathBins {
    int count = 1;
    double width = 1;

    void check() const {
        require(count >= 1 && count <= 4096 && is_positive(width), "the bins are out of range");
    }
    [[nodiscard]] int bin_of(double height) const {
        return static_cast<int>(std::clamp(height / width, 0.0, count - 1.0));
    }
    [[nodiscard]] std::size_t note_count(const CompiledModel& model) const {
        return static_cast<std::size_t>(count) * (1 + model.service_count());
    }

    template <class Who>
    void note_stay(std::vector<double>& notes, const Simulator<Who>& simulator, double height,
                   double duration) const {
        note(notes, simulator, std::max(std::min(bin_of(height), count - 2), 0), duration);
    }
    template <class Who>
    void note_event(std::vector<double>& notes, const Simulator<Who>& simulator) const {
        note(notes, simulator, count - 1, 1);
    }

private:
    template <class Who>
    void note(std::vector<double>& notes, const Simulator<Who>& simulator, int bin,
              double weight) const {
        const std::size_t length = notes.size() / count;
        if (notes[notes.size() - length] > 0) {
            return;
        }
        double* row = &notes[bin * length];
        row[0] += weight;
        for (int buffer = 0; buffer < simulator.model().buffer_count(); ++buffer) {
            row[1 + simulator.service_of(buffer)] += weight * simulator.buffer(buffer).content;
        }
    }
};

}  // namespace rq
