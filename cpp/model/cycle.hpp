// What one run is: where it starts, what it watches, and when it ends.
#pragma once

#include <memory>
#include <vector>

#include "kernels/block.hpp"
#include "laws/log_sum.hpp"
#include "model/network.hpp"

namespace rq {

class Start {
public:
    virtual ~Start() = default;
    // The state of run number `run` of the batch.
    virtual void draw(Stream& stream, std::uint64_t run, std::vector<Placement>& state) const = 0;
    // If every run starts with one customer at the same queue, that queue. Otherwise -1.
    [[nodiscard]] virtual int only_queue() const { return -1; }
    // Throws unless every state that `draw` gives fits `network`, with its content below `level`.
    virtual void check(const Network& network, const std::vector<bool>& watched,
                       int level) const = 0;
};
using StartPtr = std::shared_ptr<const Start>;

StartPtr start_empty();
// One outside arrival to the empty network, at each source in proportion to its rate.
StartPtr start_at_arrival(const Network& network);
// Rows of `queues` contents each. The runs take the rows in turn.
StartPtr start_at_states(std::vector<int> customers, std::size_t queues);

struct Cycle {
    StartPtr start;
    std::vector<bool> watched;
    int level = 0;
    // A run always ends when the network empties. It also ends when the content, having been at
    // or above this floor, falls below it.
    int floor = 0;

    // With a finite horizon a run goes on until then, empty or not, and may start empty. It
    // overflows only if it first reaches the level later than `after`.
    double after = 0;
    double horizon = kInfinity;

    void check(const Network& network) const;
};

}  // namespace rq
