#include "simulator/timeline.hpp"

#include "simulator/lead_in.hpp"

namespace rq {
namespace {

class Timeline {
public:
    Timeline(const CompiledModel& model, const Measure& measure, int steps)
        : measure_(measure),
          trajectory_(model, measure),
          steps_(steps),
          length_((measure.by - measure.after) / steps),
          first_content_(kFirstEdge + measure.edges.size()),
          width_(first_content_ + model.queues.size()),
          sums_((steps + 1) * width_) {}

    void add_episode(RandomSource& rng, EventBudget& budget) {
        const Simulator<FullCustomer>& simulator = trajectory_.simulator;
        PlainDriver driver(rng);
        Totals unused;
        lead_in_.start(trajectory_, measure_, rng, budget);
        for (int step = 0; !trajectory_.ended && budget.spend_on(simulator);) {
            const double next = simulator.time() + simulator.until_next() - measure_.after;
            for (; step <= steps_ && next >= step * length_ * (1 - 1e-12) - measure_.after * 1e-15;
                 ++step) {
                note_contents(step);
            }
            trajectory_.step(driver, unused,
                             [&](const Transfer<FullCustomer>& move) { note(move); });
        }
    }

    [[nodiscard]] const std::vector<double>& sums() const { return sums_; }

private:
    enum Column : std::uint8_t { kArrivals, kFailures, kCongested, kFirstEdge };

    void note_contents(int step) {
        const Simulator<FullCustomer>& simulator = trajectory_.simulator;
        sums_[step * width_ + kCongested] += simulator.population() >= measure_.level ? 1 : 0;
        for (int index = 0; index < simulator.model().buffer_count(); ++index) {
            const int service = simulator.service_of(index);
            sums_[step * width_ + first_content_ + simulator.model().queue_of(service)] +=
                simulator.buffer(index).content;
        }
    }

    void note(const Transfer<FullCustomer>& move) {
        if (!Trajectory<FullCustomer>::ends_request(move) ||
            !trajectory_.is_of_watched_class(move.customer)) {
            return;
        }
        const double stay = trajectory_.simulator.stamp() - move.customer.born;
        const double step = (trajectory_.simulator.time() - stay - measure_.after) / length_;
        if (step < 0 || step >= steps_) {
            return;
        }
        double* row = &sums_[static_cast<std::size_t>(step + 1) * width_];
        row[kArrivals] += 1;
        row[kFailures] += !move.succeeds() || measure_.is_late(stay) ? 1 : 0;
        for (std::size_t edge = 0; edge < measure_.edges.size() && measure_.edges[edge] < stay;
             ++edge) {
            row[kFirstEdge + edge] += 1;
        }
    }

    const Measure& measure_;
    Trajectory<FullCustomer> trajectory_;
    LeadIn<FullCustomer> lead_in_;
    int steps_;
    double length_;
    std::size_t first_content_;
    std::size_t width_;
    std::vector<double> sums_;
};

}  // namespace

Tally run_timeline(const CompiledModel& model, const Measure& measure, int steps, int episodes,
                   const Request& request, const Poll& poll) {
    constexpr int kMostSteps = 1000;
    require(measure.score == Score::kCasualties && steps >= 1 && steps <= kMostSteps &&
                episodes >= 1 && model.paced < 0,
            "a timeline needs an incident, steps and episodes");
    const auto replicate = [&](RandomSource& rng, EventBudget& budget, std::uint64_t,
                               Tally& tally) {
        Timeline timeline(model, measure, steps);
        for (int episode = 0; episode < episodes && !budget.stopped(); ++episode) {
            timeline.add_episode(rng, budget);
        }
        tally.kept_statistics.insert(tally.kept_statistics.end(), timeline.sums().begin(),
                                     timeline.sums().end());
        return Scored{};
    };
    return run_replications(model, measure, replicate, request, poll);
}

}  // namespace rq
