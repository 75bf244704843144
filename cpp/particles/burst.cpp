#include "particles/burst.hpp"

#include <array>
#include <cmath>
#include <numeric>

#include "require.hpp"

namespace rq {
namespace {

class BurstRun {
public:
    BurstRun(const Guide& guide, const Quest& quest, Walker& walker, Leash& leash, double origin)
        : guide_(guide),
          quest_(quest),
          walker_(walker),
          leash_(leash),
          origin_(origin),
          usual_(std::accumulate(quest.box.begin(), quest.box.end(), 0.0)),
          calm_(origin) {}

    Replication run(const std::vector<double>& leads, int followed, const double* log_priors) {
        std::copy_n(log_priors, guide_.piece_count, logs_.begin());
        walker_.reset(guide_, 0, origin_);
        const double end = origin_ + quest_.by;
        for (int on = guide_.piece_count; on >= 0; --on) {
            const double until = on > 0 ? end - leads[on - 1] : end;
            while (walker_.time() < until && !leash_.pulled() &&
                   leg(followed >= on ? followed : 0, on, until)) {
            }
        }
        double log_mixture = -kInfinity;
        for (int piece = 0; piece < guide_.piece_count; ++piece) {
            log_mixture = log_add(log_mixture, logs_[piece]);
        }
        const double base = quest_.score == Score::kTime ? quest_.by - quest_.after : customers_;
        return {std::log(score_) - log_mixture, base * std::exp(-log_mixture),
                std::min(filled_, end) - calm_};
    }

private:
    // The pieces from `on` are switched on. Returns false once time has reached `until`.
    bool leg(int piece, int on, double until) {
        walker_.begin_leg(guide_, piece);
        bool going = true;
        for (int i = 0; i < Walker::kLongestLeg && going; ++i) {
            const double next = walker_.next_time();
            const double from = std::max(walker_.time(), origin_ + quest_.after);
            if (quest_.score == Score::kTime && walker_.content >= quest_.level) {
                score_ += std::max(std::min(next, until) - from, 0.0);
            }
            going = next < until;
            if (going) {
                observe(walker_.step());
            } else {
                walker_.idle(until - walker_.time());
            }
        }
        std::array<double, kMostPieces> ratios{};
        walker_.kernel().add_terms(walker_.log_ratios(), guide_.width, ratios.data());
        for (int each = on; each < guide_.piece_count; ++each) {
            logs_[each] += ratios[each];
        }
        return going;
    }

    void observe(const Event& event) {
        const double time = walker_.time();
        if (walker_.content <= usual_) {
            calm_ = time;
            filled_ = kInfinity;
        }
        if (quest_.loses(event)) {
            filled_ = std::min(filled_, time);
        }
        if (quest_.score == Score::kLosses && time >= origin_ + quest_.after) {
            score_ += quest_.loses(event) ? 1 : 0;
            customers_ += quest_.counts(event) ? 1 : 0;
        }
    }

    const Guide& guide_;
    const Quest& quest_;
    Walker& walker_;
    Leash& leash_;
    double origin_;
    double usual_;
    double calm_;
    double filled_ = kInfinity;
    double score_ = 0;
    double customers_ = 0;
    std::array<double, kMostPieces> logs_{};
};

}  // namespace

Tally run_bursts(const Machine& machine, const Guide& guide, const Quest& quest, const Paths& paths,
                 const Bursts& bursts, const Request& request, const Poll& poll) {
    const std::size_t pieces = guide.piece_count;
    const std::vector<double>& leads = bursts.leads;
    require(guide.fits(machine), "the guide is another network's");
    require(quest.score == Score::kTime || quest.score == Score::kLosses,
            "a burst scores time or losses");
    paths.check(machine, request);
    require(leads.size() == pieces && bursts.origins.size() == request.runs &&
                bursts.pieces.size() == request.runs &&
                bursts.log_priors.size() == request.runs * pieces,
            "the bursts do not fit the batch");
    for (std::size_t i = 0; i < pieces; ++i) {
        require(leads[i] >= (i > 0 ? leads[i - 1] : 0) && leads[i] <= quest.by && quest.by < 1e100,
                "the leads must rise, and lie within the run");
    }
    for (std::size_t run = 0; run < request.runs; ++run) {
        require(bursts.pieces[run] >= 0 && bursts.pieces[run] < guide.piece_count &&
                    bursts.origins[run] >= 0 && bursts.origins[run] < 1e100,
                "a run's piece or origin is out of range");
    }
    const auto replicate = [&](Walker& walker, Leash& leash, std::uint64_t run, Tally&) {
        const std::optional<Pace> pace = paths.pace(run);
        walker.pace = pace ? &*pace : nullptr;
        return BurstRun(guide, quest, walker, leash, bursts.origins[run])
            .run(leads, bursts.pieces[run], &bursts.log_priors[run * pieces]);
    };
    return run_replications(machine, quest, replicate, request, poll);
}

}  // namespace rq
