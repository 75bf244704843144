// The pace of a wave that explores: how long its steps are, and when it has gone far enough.
#pragma once

#include <algorithm>
#include <cmath>

namespace rq {

class Exploration {
public:
    // A step that begins long can stay too long to see an observable that rises and falls within a
    // few events. One that begins short can stay so short that a slow one has no time to rise.
    Exploration(double log_step, bool begins_short)
        : log_stretch(begins_short ? -log_step : 0), least_(-log_step) {}

    // Takes one over the chance of the highest value, that value, and the score so far. The first
    // paths to a value are the quickest, and far less likely than those that follow. So a wave is
    // still making progress while its height or its rate of scoring grows.
    void note(int generation, double odds, double height, double scored) {
        const auto beats = [&](double& record, double value, double factor) {
            if (value > factor * record) {
                record = value;
                progressed_ = generation;
            }
        };
        beats(odds_, odds, 1.6);
        scored > 0 ? beats(rate_, scored / generation, 2) : beats(height_, height, 1.05);
    }

    void wait(int generation) { progressed_ = generation; }

    [[nodiscard]] bool has_stalled(int generation) const {
        return generation > 25 + 1.15 * progressed_;
    }

    // Takes the mean change in a particle's expected copies over the last step, which is to be
    // about a half.
    void adapt(double change) {
        log_stretch = std::clamp(log_stretch + (0.6 - change) / 2, least_, 2.0);
    }

    double log_stretch;  // of the step

private:
    double least_;
    double odds_ = 0;
    double height_ = 0;
    double rate_ = 0;
    int progressed_ = 0;
};

}  // namespace rq
