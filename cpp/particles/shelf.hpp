// Saved runs, the last one in being the first one out.
#pragma once

#include <vector>

#include "particles/walker.hpp"

namespace rq {

struct Particle {
    double log_weight = 0;
    int note = -1;  // the latest on its path
    bool scored = false;
    bool released = false;  // from the tilt, for good
    int born = 0;           // in RESTART: the threshold that made it,
    int band = 0;           // and the highest at which it has been split
};

class Shelf {
public:
    void put(const Particle& particle, Walker& walker, int copies = 1) {
        entries_.push_back({particle, states_.size(), copies});
        walker.save(states_);
    }

    Particle take(Walker& walker) {
        Entry& last = entries_.back();
        const Particle particle = last.particle;
        walker.load(&states_[last.offset]);
        if (--last.copies == 0) {
            states_.resize(last.offset);
            entries_.pop_back();
        }
        return particle;
    }

    [[nodiscard]] bool empty() const { return entries_.empty(); }
    // Copies of one run count once.
    [[nodiscard]] std::size_t size() const { return entries_.size(); }

private:
    struct Entry {
        Particle particle;
        std::size_t offset;
        int copies;
    };

    std::vector<Entry> entries_;
    std::vector<double> states_;
};

}  // namespace rq
