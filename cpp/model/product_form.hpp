// Start states drawn from a product-form stationary law, given the watched content.
#pragma once

#include <vector>

#include "model/cycle.hpp"

namespace rq {

// Queue q holds n customers with a weight of work^n / (min(1, servers) ... min(n, servers)).
class ProductForm final : public Start {
public:
    struct Station {
        double work;
        double servers;
        bool watched;
        double extra;  // the chance that one more customer is added here
    };

    ProductForm(std::vector<Station> stations, int content);

    // The log of the total weight of the states with this watched content.
    [[nodiscard]] double log_mass() const { return log_mass_; }

    void draw(Stream& stream, std::uint64_t run, std::vector<Placement>& state) const override;
    void check(const Network& network, const std::vector<bool>& watched, int level) const override;

private:
    struct Watched {
        int queue;
        std::vector<double> log_weights;  // of each content of this queue
        std::vector<double> log_totals;   // of each content of this queue and the earlier ones
    };

    void add_watched(int queue);
    void draw_watched(Stream& stream, std::vector<Placement>& state) const;

    std::vector<Station> stations_;
    int content_;
    std::vector<Watched> watched_;
    std::vector<double> empty_chances_;  // of the unwatched queues
    double log_mass_ = 0;
    bool adds_to_content_ = false;
};

}  // namespace rq
