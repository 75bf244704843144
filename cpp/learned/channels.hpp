// The ways in which a model's laws can be tilted, whatever its rules are.
//
// A *channel* is either the hazard of an activity's clocks, or the chance of some of its branches.
// A tilt is a multiplier for each channel. At a queue with several stations, the clocks of the two
// fullest have channels of their own. So has the oldest of a queue's services, since one long
// service among many is a common way to a rare event. And so have the services of the *leading
// request*, which is the one that can expect the longest stay: all its tries may have to be slow.
#pragma once

#include <memory>
#include <vector>

#include "laws/hazard.hpp"
#include "simulator/compiled_model.hpp"

namespace rq {

// For each activity, the first of a run of a source's phases that differ only in degree, as those
// of many on-off sources do. They share their channels, so that what is learned in one serves all.
// Any other activity is its own first.
std::vector<int> first_alike(const CompiledModel& model);

class Channels {
public:
    static constexpr int kMostRanks = 3;
    static constexpr int kMostGroups = 16;

    struct OfActivity {
        double rate = 0;  // one over its mean time
        bool constant = false;
        // The channels of its clocks, by rank. There are none unless its law is continuous, and its
        // clocks are those that `each_running` shows.
        int first_rank = 0;
        int ranks = 0;
        int oldest = -1;   // the channel of the oldest, if several can be under way
        int leading = -1;  // the channel of the services that the leading request waits for
        std::shared_ptr<const Hazard> hazard;  // unless it is memoryless
        // The channels of its branches. Group g has the chances from `edges[g]` to `edges[g + 1]`.
        int first_group = 0;
        int groups = 0;
        std::vector<double> edges;
        bool shared = false;  // whether other activities have the same channels
        bool first = true;    // of those

        [[nodiscard]] int channel(int rank) const { return first_rank + std::min(rank, ranks - 1); }
    };

    // Only a measure `of_stays` has a leading request.
    Channels(const CompiledModel& model, bool of_stays);

    [[nodiscard]] const CompiledModel& model() const { return *model_; }
    [[nodiscard]] bool of_stays() const { return of_stays_; }
    [[nodiscard]] int count() const { return count_; }
    // A *family* is the channels that play the same part at each service.
    [[nodiscard]] std::vector<std::vector<int>> families() const;
    [[nodiscard]] const OfActivity& operator[](int activity) const { return activities_[activity]; }

private:
    const CompiledModel* model_;
    bool of_stays_;
    std::vector<OfActivity> activities_;
    int count_ = 0;
};

}  // namespace rq
