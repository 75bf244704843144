#include "model/cycle.hpp"

#include <algorithm>
#include <utility>

#include "require.hpp"

namespace rq {
namespace {

constexpr int kHighestLevel = 10000000;

void check_state(const std::vector<Placement>& state, const Network& network,
                 const std::vector<bool>& watched, int level) {
    double content = 0;
    for (const Placement& place : state) {
        require(place.queue < network.queue_count(), "the start names no queue");
        require(place.customers <= network.queues()[place.queue].capacity,
                "the start exceeds a capacity");
        content += watched[place.queue] ? place.customers : 0;
    }
    require(content < level, "the level must lie above the start");
}

class Arrival final : public Start {
public:
    explicit Arrival(const Network& network) {
        double total = 0;
        for (const Source& source : network.sources()) {
            queues_.push_back(source.queue);
            cumulative_.push_back(total += 1 / source.arrivals->mean(0));
        }
    }

    void draw(Stream& stream, std::uint64_t /*run*/, std::vector<Placement>& state) const override {
        auto chosen = cumulative_.begin();
        if (queues_.size() > 1) {
            chosen = std::upper_bound(chosen, cumulative_.end() - 1,
                                      stream.uniform() * cumulative_.back());
        }
        state.assign(1, {queues_[chosen - cumulative_.begin()], 1});
    }

    [[nodiscard]] int only_queue() const override { return queues_.size() == 1 ? queues_[0] : -1; }

    void check(const Network& network, const std::vector<bool>& watched, int level) const override {
        for (const int queue : queues_) {
            check_state({{queue, 1}}, network, watched, level);
        }
    }

private:
    std::vector<int> queues_;
    std::vector<double> cumulative_;
};

class Listed final : public Start {
public:
    Listed(std::vector<int> customers, std::size_t queues)
        : customers_(std::move(customers)), queues_(queues) {}

    void draw(Stream& /*stream*/, std::uint64_t run, std::vector<Placement>& state) const override {
        place(run % (customers_.size() / queues_), state);
    }

    void check(const Network& network, const std::vector<bool>& watched, int level) const override {
        std::vector<Placement> state;
        for (std::size_t row = 0; row < customers_.size() / queues_; ++row) {
            place(row, state);
            require(!state.empty(), "a run must start with a customer");
            check_state(state, network, watched, level);
        }
    }

private:
    void place(std::size_t row, std::vector<Placement>& state) const {
        state.clear();
        for (std::size_t queue = 0; queue < queues_; ++queue) {
            if (const int customers = customers_[row * queues_ + queue]; customers > 0) {
                state.push_back({static_cast<int>(queue), customers});
            }
        }
    }

    std::vector<int> customers_;
    std::size_t queues_;
};

class Empty final : public Start {
public:
    void draw(Stream& /*stream*/, std::uint64_t /*run*/,
              std::vector<Placement>& state) const override {
        state.clear();
    }

    void check(const Network& /*network*/, const std::vector<bool>& /*watched*/,
               int /*level*/) const override {}
};

}  // namespace

StartPtr start_empty() { return std::make_shared<Empty>(); }

StartPtr start_at_arrival(const Network& network) { return std::make_shared<Arrival>(network); }

StartPtr start_at_states(std::vector<int> customers, std::size_t queues) {
    require(queues > 0 && !customers.empty() && customers.size() % queues == 0,
            "each start state needs one entry per queue");
    for (const int count : customers) {
        require(count >= 0 && count <= kHighestLevel, "a queue must start with 0 to 1e7 customers");
    }
    return std::make_shared<Listed>(std::move(customers), queues);
}

void Cycle::check(const Network& network) const {
    require(start != nullptr, "a cycle needs a start");
    require(static_cast<int>(watched.size()) == network.queue_count(),
            "each queue must be watched or not");
    require(level >= 1 && level <= kHighestLevel, "the level must lie between 1 and 1e7");
    require(after >= 0 && after < horizon, "the window must not be empty");
    start->check(network, watched, level);
}

}  // namespace rq
