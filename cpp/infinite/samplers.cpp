#include "infinite/samplers.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "infinite/sample_path.hpp"
#include "kernels/dispatch.hpp"
#include "require.hpp"

namespace rq {
namespace {

constexpr double kMostCustomers = 1e7;  // in one run

// What a block needs to draw its runs, and to add them to the tally.
class BlockContext {
public:
    BlockContext(const InfiniteQueue& queue, const Kernel& kernel, Stream stream, Tally& tally)
        : kernel(kernel),
          stream(stream),
          uniforms(kernel, make_uniform(0, 1), this->stream),
          tally(tally),
          queue_(queue),
          services_(kernel, queue.service, this->stream) {}

    // The customers up to `time`, given how many are present then. Those present and those gone
    // are independent, and sorting plain customers into the two kinds gives each its right law.
    void draw_given(double time, std::size_t present) {
        std::vector<Stay>& customers = path.customers;
        const std::size_t arrivals = draw_poisson(stream, queue_.arrival_rate * time);
        customers.resize(arrivals + present + 1);
        Stay* next = customers.data();
        for (std::size_t left = arrivals; left > 0 || present > 0;) {
            const double* places = uniforms.next_chunk();
            const double* services = services_.next_chunk();
            // No branch here depends on a customer: each is written, and kept by moving on.
            for (std::size_t i = 0; i < Draws::kChunk; ++i) {
                *next = {places[i] * time, services[i]};
                const auto stays = static_cast<std::size_t>(places[i] * time + services[i] > time);
                const auto wanted = stays & static_cast<std::size_t>(present > 0);
                next += wanted | (~stays & static_cast<std::size_t>(i < left));
                present -= wanted;
            }
            left -= std::min(left, Draws::kChunk);
        }
        customers.resize(next - customers.data());
    }

    // The customers of the whole window. Returns how many of them leave within it.
    std::size_t draw_plainly() {
        std::vector<Stay>& customers = path.customers;
        customers.resize(draw_poisson(stream, queue_.arrival_rate * queue_.by));
        std::size_t departures = 0;
        for (Stay& customer : customers) {
            customer = {uniforms.next() * queue_.by, services_.next()};
            departures += customer.arrival + customer.service <= queue_.by ? 1 : 0;
        }
        return departures;
    }

    [[nodiscard]] bool in_window(const Passage& passage) const {
        return passage.time > queue_.after && passage.time <= queue_.by;
    }

    void end_run(int peak) {
        tally.runs += 1;
        tally.events += path.customers.size();
        tally.peaks.resize(std::max<std::size_t>(tally.peaks.size(), peak + 1));
        tally.peaks[peak] += 1;
    }

    const Kernel& kernel;
    Stream stream;
    Draws uniforms;
    SamplePath path;
    Tally& tally;

private:
    const InfiniteQueue& queue_;
    Draws services_;
};

// `prepare(context)` returns the function that makes one run.
template <class Prepare>
Tally run_each(const InfiniteQueue& queue, const Request& request, const Poll& poll,
               Prepare prepare) {
    const Kernel& kernel = find_kernel(request.kernel);
    const auto block = [&](std::uint64_t first, std::uint64_t runs,
                           const Cancelled& cancelled) -> std::optional<Tally> {
        Tally tally;
        BlockContext context(queue, kernel, Stream(request.seed, request.batch, first), tally);
        auto run = prepare(context);
        while (tally.runs < runs) {
            if (cancelled()) {
                return std::nullopt;
            }
            run();
        }
        return tally;
    };
    return run_blocks(request, block, poll);
}

void require_few_draws(const InfiniteQueue& queue, double time, double present) {
    require(time > 0 && time <= queue.by &&
                present * queue.arrival_rate * time <= kMostCustomers * queue.mean_content(time),
            "a run would have to draw more than 1e7 customers");
}

class PiecewiseRun {
public:
    PiecewiseRun(const InfiniteQueue& queue, const std::vector<Interval>& intervals,
                 bool memoryless, BlockContext& context)
        : queue_(queue),
          intervals_(intervals),
          memoryless_(memoryless),
          context_(context),
          width_(queue.by / static_cast<double>(intervals.size())),
          statistics_(4 * intervals.size()) {
        for (const Interval& interval : intervals) {
            services_.emplace_back(context.kernel, interval.service, context.stream);
        }
    }

    void operator()() {
        std::vector<Stay>& customers = context_.path.customers;
        customers.clear();
        ends_.clear();
        for (std::size_t k = 0; k < intervals_.size(); ++k) {
            for (auto n = draw_poisson(context_.stream, intervals_[k].arrival_rate * width_); n > 0;
                 --n) {
                const double arrival = (static_cast<double>(k) + context_.uniforms.next()) * width_;
                customers.push_back({std::min(arrival, queue_.by), services_[k].next()});
            }
            ends_.push_back(customers.size());
        }
        const Passage passage = context_.path.first_passage(queue_.level, queue_.by);
        if (context_.in_window(passage)) {
            double log_weight = 0;
            for (std::size_t k = 0; k < intervals_.size(); ++k) {
                log_weight += weigh(k, passage.time);
            }
            require(std::isfinite(log_weight), "a weight is not finite: the tilt is too extreme");
            const double factor = context_.tally.add_overflow(log_weight);
            add_scaled(context_.tally.statistics, statistics_, factor);
        }
        context_.end_run(passage.peak);
    }

private:
    [[nodiscard]] double log_density_ratio(const Interval& tilt, double service) const {
        if (queue_.service->tiltable()) {
            return tilt.cumulant - tilt.theta * service;
        }
        return queue_.service->log_density(service) - tilt.service->log_density(service);
    }

    // Only what has happened by the crossing counts: a service that is still going on is weighed
    // by the chance of lasting that long.
    double weigh(std::size_t k, double now) {
        const Interval& tilt = intervals_[k];
        const Law& law = *queue_.service;
        double arrivals = 0;
        double seen = 0;
        double sum = 0;
        double log_weight = 0;
        for (std::size_t i = k == 0 ? 0 : ends_[k - 1]; i < ends_[k]; ++i) {
            const Stay& customer = context_.path.customers[i];
            const double age = now - customer.arrival;
            if (age < 0) {
                continue;
            }
            arrivals += 1;
            const bool over = customer.service <= age;
            const double known = over ? customer.service : age;
            seen += over || !memoryless_ ? 1 : 0;
            sum += tilt.service->statistic(memoryless_ ? known : customer.service);
            log_weight += over ? log_density_ratio(tilt, known)
                               : law.log_survival(age) - tilt.service->log_survival(age);
        }
        const double open = std::clamp(now - static_cast<double>(k) * width_, 0.0, width_);
        const std::array<double, 4> row{arrivals, open, seen, sum};
        std::copy(row.begin(), row.end(), &statistics_[4 * k]);
        return log_weight + arrivals * std::log(queue_.arrival_rate / tilt.arrival_rate) +
               (tilt.arrival_rate - queue_.arrival_rate) * open;
    }

    const InfiniteQueue& queue_;
    const std::vector<Interval>& intervals_;
    bool memoryless_;
    BlockContext& context_;
    double width_;
    std::vector<Draws> services_;
    std::vector<std::size_t> ends_;
    std::vector<double> statistics_;
};

}  // namespace

double InfiniteQueue::mean_content(double time) const {
    return time > 0 ? arrival_rate * service->limited_mean(time) : 0;
}

void InfiniteQueue::check() const {
    require(
        service != nullptr && is_positive(arrival_rate) && level >= 1 && level <= kMostCustomers,
        "a queue needs a law, a positive arrival rate, and a level from 1 to 1e7");
    require(after >= 0 && is_positive(by - after), "the window must not be empty");
    require(arrival_rate * by <= kMostCustomers, "a run would hold more than 1e7 customers");
}

Tally run_plain_infinite(const InfiniteQueue& queue, const Request& request, const Poll& poll) {
    queue.check();
    return run_each(queue, request, poll, [&](BlockContext& context) {
        return [&] {
            context.tally.events += context.draw_plainly();
            const Passage passage = context.path.first_passage(queue.level, queue.by);
            if (context.in_window(passage)) {
                context.tally.add_overflow(0);
            }
            context.end_run(passage.peak);
        };
    });
}

Tally run_conditional(const InfiniteQueue& queue, const std::vector<double>& quantiles,
                      const Request& request, const Poll& poll) {
    queue.check();
    require(quantiles.size() >= 2 && std::is_sorted(quantiles.begin(), quantiles.end()),
            "the quantiles must rise");
    for (const double time : quantiles) {
        require_few_draws(queue, time, queue.level - 1);
    }
    return run_each(queue, request, poll, [&](BlockContext& context) {
        return [&] {
            const double place =
                context.stream.uniform() * static_cast<double>(quantiles.size() - 1);
            const auto below = std::min(static_cast<std::size_t>(place), quantiles.size() - 2);
            const double time = quantiles[below] + (place - static_cast<double>(below)) *
                                                       (quantiles[below + 1] - quantiles[below]);
            context.draw_given(time, queue.level - 1);
            if (context.path.first_passage(queue.level, time).time > time) {
                context.tally.add_overflow(0);
            }
            context.end_run(0);
        };
    });
}

// Tilting by z^(content at the end) multiplies the mean of that content by z and changes nothing
// else. At time t the weight is E[z^content] over its conditional mean, in which each customer
// present counts 1 + (z - 1) P(service lasts to the end).
Tally run_time_tilt(const InfiniteQueue& queue, double z, const Request& request,
                    const Poll& poll) {
    queue.check();
    require(queue.service->memoryless() && z >= 1, "it needs exponential service, and z >= 1");
    const double mean = queue.mean_content(queue.by);
    require_few_draws(queue, queue.by, z * mean);
    return run_each(queue, request, poll, [&](BlockContext& context) {
        return [&] {
            context.draw_given(queue.by, draw_poisson(context.stream, z * mean));
            const Passage passage = context.path.first_passage(queue.level, queue.by);
            if (context.in_window(passage)) {
                const double left = queue.by - passage.time;
                const double lasting = std::exp(queue.service->log_survival(left));
                context.tally.add_overflow((z - 1) * (mean - queue.mean_content(left)) -
                                           queue.level * std::log1p((z - 1) * lasting));
            }
            context.end_run(passage.peak);
        };
    });
}

Tally run_piecewise(const InfiniteQueue& queue, const std::vector<Interval>& intervals,
                    bool memoryless, const Request& request, const Poll& poll) {
    queue.check();
    require(!intervals.empty(), "a piecewise tilt needs an interval");
    for (const Interval& interval : intervals) {
        require(interval.service != nullptr && is_positive(interval.arrival_rate) &&
                    interval.arrival_rate * queue.by <= 10 * kMostCustomers,
                "each interval needs a law and a moderate positive arrival rate");
    }
    return run_each(queue, request, poll, [&](BlockContext& context) {
        return PiecewiseRun(queue, intervals, memoryless, context);
    });
}

}  // namespace rq
