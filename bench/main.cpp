// Events per second of each kernel and thread count, beside the plain baseline and the limit.
// With --layouts: the small and the large layout on lines of growing length.
// With --plain: the baseline alone, on a model from standard input.
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <exception>
#include <functional>
#include <iostream>
#include <string>
#include <thread>
#include <vector>

#include "baseline.hpp"
#include "batch/run_batch.hpp"
#include "kernels/dispatch.hpp"
#include "limit.hpp"
#include "workloads.hpp"

namespace {

constexpr int kRounds = 7;
constexpr double kSecondsPerTiming = 0.15;

struct Contender {
    std::string name;
    int threads;
    std::function<rq::Tally(std::uint64_t runs, std::uint64_t seed)> simulate;
    std::uint64_t runs = 2048;
    std::vector<double> speeds{};
    rq::Tally total{};

    double time(std::uint64_t seed) {
        const auto began = std::chrono::steady_clock::now();
        const rq::Tally tally = simulate(runs, seed);
        const std::chrono::duration<double> took = std::chrono::steady_clock::now() - began;
        speeds.push_back(static_cast<double>(tally.events) / took.count());
        total.merge(tally);
        return took.count();
    }
};

double median(std::vector<double> values) {
    std::sort(values.begin(), values.end());
    return values[values.size() / 2];
}

// Taken round by round, so that a drift in the machine's speed cancels.
double ratio(const Contender& above, const Contender& below) {
    std::vector<double> ratios(above.speeds.size());
    std::transform(above.speeds.begin(), above.speeds.end(), below.speeds.begin(), ratios.begin(),
                   std::divides<>());
    return median(ratios);
}

Contender kernel_contender(const bench::Workload& work, const std::string& name,
                           const rq::Request& settings) {
    const rq::Cycle cycle{rq::start_at_arrival(work.network),
                          std::vector<bool>(work.network.queue_count(), true), work.level};
    return {name, settings.threads, [&work, cycle, settings](auto runs, auto seed) {
                rq::Request request = settings;
                request.runs = runs;
                request.seed = seed;
                return rq::run_batch(work.network, work.tilt, cycle, request);
            }};
}

void take_turns(std::vector<Contender>& contenders) {
    for (Contender& contender : contenders) {
        const double scale = kSecondsPerTiming / contender.time(0);
        contender.runs = std::max<std::uint64_t>(
            1024, static_cast<std::uint64_t>(static_cast<double>(contender.runs) * scale));
        contender.speeds.clear();
    }
    for (int round = 1; round <= kRounds; ++round) {
        for (Contender& contender : contenders) {
            contender.time(round);
        }
    }
}

void race(const bench::Workload& work, std::vector<Contender> contenders) {
    contenders.insert(contenders.begin(), {"baseline", 1, [&work](auto runs, auto seed) {
                                               return bench::run_baseline(work.network, work.tilt,
                                                                          work.level, runs, seed);
                                           }});
    take_turns(contenders);
    std::printf("\n%s\n  %-9s %7s %11s %13s %15s %11s\n", work.name.c_str(), "kernel", "threads",
                "M events/s", "over baseline", "over one thread", "estimate");
    const Contender* alone = &contenders.front();
    for (const Contender& contender : contenders) {
        alone = contender.threads == 1 ? &contender : alone;
        const rq::WeightSums& weights = contender.total.overflowed;
        std::printf("  %-9s %7d %11.1f %13.2f %15.2f %11.3e\n", contender.name.c_str(),
                    contender.threads, median(contender.speeds) / 1e6,
                    ratio(contender, contenders.front()), ratio(contender, *alone),
                    std::exp(weights.log_largest) * weights.sum /
                        static_cast<double>(contender.total.runs));
    }
}

void race_kernels(const bench::Workload& work) {
    const int cores = static_cast<int>(std::thread::hardware_concurrency());
    std::vector<Contender> contenders;
    for (const rq::Kernel* kernel : rq::available_kernels()) {
        rq::Request request;
        request.kernel = kernel->name;
        for (; request.threads <= std::max(cores, 2); request.threads *= 2) {
            contenders.push_back(kernel_contender(work, kernel->name, request));
        }
    }
    race(work, contenders);
}

void race_limit(const bench::Workload& work) {
    rq::Request counting;
    counting.statistics = true;
    const bench::BareDraws draws(work,
                                 kernel_contender(work, "", counting).simulate(2048, 0).statistics);
    for (const rq::Kernel* kernel : rq::available_kernels()) {
        rq::Request request;
        request.kernel = kernel->name;
        const auto bare = [&draws, kernel](auto runs, auto seed) {
            rq::Tally tally;
            tally.events = 1000 * runs;
            draws.make(*kernel, tally.events, {seed, 0, 0});
            return tally;
        };
        std::vector<Contender> contenders{kernel_contender(work, "", request), {"", 1, bare}};
        take_turns(contenders);
        std::printf("  %-9s draws an event's random numbers in %.2f ns: %.0f%% of its time\n",
                    kernel->name, 1e9 / median(contenders[1].speeds),
                    100 * ratio(contenders[0], contenders[1]));
    }
}

void race_layouts(const bench::Workload& work) {
    rq::Request small;
    small.layout = rq::Layout::kSmall;
    rq::Request large;
    large.layout = rq::Layout::kLarge;
    race(work, {kernel_contender(work, "small", small), kernel_contender(work, "large", large)});
}

void race_sizes(double phases) {
    const bench::Workload few = bench::tandem(10, phases);
    const bench::Workload many = bench::tandem(100, phases);
    std::vector<Contender> contenders{kernel_contender(few, "", {}),
                                      kernel_contender(many, "", {})};
    take_turns(contenders);
    std::printf("\nTime per event at %s, over that at 10: %.2f\n", many.name.c_str(),
                ratio(contenders[0], contenders[1]));
}

}  // namespace

int main(int argc, char** argv) try {
    if (argc == 1) {
        for (const auto& work : {bench::feedback(), bench::single_queue(), bench::five_nodes()}) {
            race_kernels(work);
            race_limit(work);
        }
        race_sizes(1);
        race_sizes(2);
    } else if (argc == 2 && std::string(argv[1]) == "--layouts") {
        for (const double phases : {1, 2}) {
            for (const int queues : {5, 10, 20, 40, 100}) {
                race_layouts(bench::tandem(queues, phases));
            }
        }
    } else if (argc == 2 && std::string(argv[1]) == "--plain") {
        bench::run_plainly(std::cin);
    } else {
        std::fputs("usage: rarequeue_bench [--layouts | --plain]\n", stderr);
        return 2;
    }
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 2;
}
