#include "particles/trajectory.hpp"

#include <cmath>

#include "require.hpp"

namespace rq {
namespace {

// Steps the model until `visit(event)` returns false, time reaches `until`, or the leash is pulled.
template <class Visit>
void roam(Walker& walker, const Guide& guide, Leash& leash, double until, Visit visit) {
    while (!leash.pulled()) {
        for (int i = 0; i < Walker::kLongestLeg; ++i) {
            if (!(walker.next_time() < until) || !visit(walker.step())) {
                return;
            }
        }
        walker.begin_leg(guide, 0);
    }
}

void require_plain(const Machine& machine, const Guide& guide) {
    require(guide.fits(machine), "the guide is another network's");
    require(machine.paced < 0, "a source needs a path");
}

}  // namespace

double follow_plainly(Walker& walker, const Quest& quest, const Guide& guide, Leash& leash,
                      const std::function<void()>& at_cycle) {
    const bool crossing = quest.score == Score::kCrossing;
    const auto begin_cycle = [&] {
        at_cycle();
        walker.begin_leg(guide, 0);
    };
    walker.reset(guide, 0, 0);
    if (crossing) {
        begin_cycle();
    }
    double customers = 0;
    roam(walker, guide, leash, quest.by, [&](const Event& event) {
        const bool reached = quest.ends_at_level() && walker.content >= quest.level;
        const bool counting = crossing || walker.time() >= quest.after;
        if (reached) {
            if (crossing) {
                return false;
            }
            walker.reset(guide, 0, walker.time());
        }
        customers += counting && quest.counts(event) ? 1 : 0;
        if (counting && (reached || quest.ends_cycle(walker, event))) {
            begin_cycle();
        }
        return true;
    });
    if (quest.score >= Score::kLosses) {
        return customers;
    }
    return crossing ? 1 : quest.by - quest.after;
}

Tally run_survey(const Machine& machine, const Guide& guide, const Quest& quest, int stride,
                 int notes, const Request& request, const Poll& poll) {
    require_plain(machine, guide);
    require(stride >= 1 && notes >= 1 && notes <= 65536, "a survey's size is out of range");
    const auto survey = [&](Walker& walker, Leash& leash, std::uint64_t, Tally& tally) {
        std::vector<double>& out = tally.kept_statistics;
        double passages = 0;
        int departures = 0;
        int noted = 0;
        walker.reset(guide, 0, 0);
        roam(walker, guide, leash, kInfinity, [&](const Event& event) {
            const bool reached = quest.ends_at_level() && walker.content >= quest.level;
            if (reached) {
                passages += 1;
                walker.reset(guide, 0, walker.time());
            }
            const bool left = event.from < machine.queue_count && event.to != kNobody;
            if ((left || reached) && ++departures == stride) {
                departures = 0;
                ++noted;
                const bool barred = std::any_of(quest.barred.begin(), quest.barred.end(),
                                                [&](int slot) { return walker.busy(slot) > 0; });
                out.insert(out.end(), {walker.time(), passages, barred ? 1.0 : 0.0});
                for (int queue = 0; queue < machine.queue_count; ++queue) {
                    out.push_back(walker.count(queue));
                }
            }
            return noted < notes;
        });
        return Replication{};
    };
    return run_replications(machine, quest, survey, request, poll);
}

Tally run_passages(const Machine& machine, const Guide& guide, const Quest& quest, int passages,
                   const Request& request, const Poll& poll) {
    require_plain(machine, guide);
    require(passages >= 1, "a replication needs a passage");
    const auto time = [&](Walker& walker, Leash& leash, std::uint64_t, Tally&) {
        double total = 0;
        for (int passage = 0; passage < passages && !leash.pulled(); ++passage) {
            walker.reset(guide, 0, 0);
            roam(walker, guide, leash, kInfinity,
                 [&](const Event&) { return walker.content < quest.level; });
            total += walker.time();
        }
        return Replication{std::log(passages), total};
    };
    return run_replications(machine, quest, time, request, poll);
}

}  // namespace rq
