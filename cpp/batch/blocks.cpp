#include "batch/blocks.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <condition_variable>
#include <exception>
#include <map>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>

#include "require.hpp"

namespace rq {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kPollEvery = std::chrono::milliseconds(50);

// Threads live for one batch, so nothing is shared between calls or lost in a fork.
class Batch {
public:
    Batch(const Request& request, const RunBlock& run_block, const Poll& poll)
        : request_(request),
          run_block_(run_block),
          poll_(poll),
          block_runs_(runs_per_block(request)),
          blocks_((std::min(request.runs, request.end_run) + block_runs_ - 1) / block_runs_),
          claimed_(std::min(request.first_run / block_runs_, blocks_)),
          merged_(claimed_),
          total_(request.earlier ? *request.earlier : Tally()) {}

    Tally run() {
        std::vector<std::thread> helpers;
        const auto threads = std::min<std::uint64_t>(request_.threads, blocks_ - merged_);
        helpers.reserve(threads);
        for (std::uint64_t i = 1; i < threads; ++i) {
            try {
                helpers.emplace_back([this] { work([this] { return stopped_.load(); }); });
            } catch (const std::system_error&) {
                break;  // fewer threads give the same result
            }
        }
        work([this] { return supervise(); });
        for (std::thread& helper : helpers) {
            helper.join();
        }
        if (failure_) {
            std::rethrow_exception(failure_);
        }
        return std::move(total_);
    }

private:
    // Returns once every block is merged or the batch has stopped.
    void work(const Cancelled& cancelled) noexcept {
        try {
            while (const auto index = claim(cancelled)) {
                const auto runs = std::min(block_runs_, request_.runs - *index * block_runs_);
                if (auto tally = run_block_(*index * block_runs_, runs, cancelled)) {
                    deliver(*index, std::move(*tally));
                }
            }
        } catch (...) {
            const std::scoped_lock lock(mutex_);
            failure_ = failure_ ? failure_ : std::current_exception();
            stopped_ = true;
        }
        changed_.notify_all();
    }

    // Holds a thread back when too many blocks wait on a slow one, which bounds the memory.
    std::optional<std::uint64_t> claim(const Cancelled& cancelled) {
        const std::uint64_t window = 16ULL * request_.threads;
        while (!cancelled()) {
            std::unique_lock lock(mutex_);
            if (merged_ == blocks_) {
                break;
            }
            if (claimed_ < std::min(blocks_, merged_ + window)) {
                return claimed_++;
            }
            changed_.wait_for(lock, kPollEvery / 5);
        }
        return std::nullopt;
    }

    void deliver(std::uint64_t index, Tally tally) {
        const std::scoped_lock lock(mutex_);
        waiting_.emplace(index, std::move(tally));
        while (!waiting_.empty() && waiting_.begin()->first == merged_) {
            total_.merge(waiting_.begin()->second);
            waiting_.erase(waiting_.begin());
            ++merged_;
        }
        merged_runs_ = total_.runs;
        changed_.notify_all();
    }

    bool supervise() {
        const auto now = Clock::now();
        if (std::chrono::duration<double>(now - began_).count() >= request_.seconds) {
            stopped_ = true;
        }
        if (poll_ && now - polled_ >= kPollEvery) {
            polled_ = now;
            if (poll_(merged_runs_)) {
                stopped_ = true;
            }
        }
        return stopped_;
    }

    const Request& request_;
    const RunBlock& run_block_;
    const Poll& poll_;
    const std::uint64_t block_runs_;
    const std::uint64_t blocks_;
    const Clock::time_point began_ = Clock::now();
    Clock::time_point polled_ = began_;
    std::atomic<bool> stopped_{false};
    std::atomic<std::uint64_t> merged_runs_{0};

    std::mutex mutex_;  // guards all that follows
    std::condition_variable changed_;
    std::uint64_t claimed_;
    std::uint64_t merged_;
    std::map<std::uint64_t, Tally> waiting_;
    Tally total_;
    std::exception_ptr failure_;
};

}  // namespace

// Lanes idle while a block drains, which favours large blocks; threads want many of them.
std::uint64_t runs_per_block(const Request& request) {
    return request.block_runs > 0 ? std::min<std::uint64_t>(request.block_runs, 1U << 20U)
                                  : std::clamp<std::uint64_t>(request.runs / 64, 256, 8192);
}

Tally run_blocks(const Request& request, const RunBlock& run_block, const Poll& poll) {
    require(request.threads >= 1 && request.threads <= 1024, "threads must lie between 1 and 1024");
    require(request.runs <= (1ULL << 60U), "too many runs for one batch");
    require(!std::isnan(request.seconds), "the time limit must be a number");
    require(request.first_run % runs_per_block(request) == 0, "a stretch must start with a block");
    return Batch(request, run_block, poll).run();
}

}  // namespace rq
