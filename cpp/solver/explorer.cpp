#include "solver/explorer.hpp"

#include <cmath>
#include <deque>
#include <unordered_map>

#include "require.hpp"
#include "solver/every_choice.hpp"
#include "solver/state_key.hpp"

namespace rq {
namespace {

// A clock that is running, and how many more are just like it.
struct Running {
    int activity;
    int slot;    // or -1 for the deadline of one customer
    int buffer;  // of that customer, or of a service; -1 for others
    int place;
    int phase;
    double speed;
    bool tagged = false;
    int copies = 1;
};

class Explorer {
public:
    Explorer(const CompiledModel& model, const Measure& measure, const Extents& extents,
             const std::function<bool()>& stopped)
        : model_(model),
          measure_(measure),
          extents_(extents),
          stopped_(stopped),
          next_(model, measure),
          driver_(next_.simulator, extents.phases) {}

    std::optional<Exploration> run() {
        do {
            Totals unused;
            next_.start(driver_, unused);
            add(found_.start, 0, column_of(plain_, false), -1, driver_.chance, {});
        } while (driver_.next() && affordable());
        if (!visit_all(plain_, false) || !visit_all(tagged_, true)) {
            return std::nullopt;
        }
        found_.tagged_states = static_cast<int>(tagged_.numbers.size());
        return std::move(found_);
    }

private:
    struct States {
        std::unordered_map<std::uint64_t, int> numbers;
        std::deque<Trajectory<FullCustomer>> unvisited;
    };

    // Whether the budget allows one more trial of a move. A trial costs more in a larger state.
    bool affordable() {
        constexpr double kBytesPerTrial = 8192;
        constexpr double kTrialsPerPoll = 20000;
        trials_ += 1 + static_cast<double>(next_.simulator.bytes()) / kBytesPerTrial;
        if (trials_ >= next_poll_) {
            next_poll_ = trials_ + kTrialsPerPoll;
            given_up_ = given_up_ || stopped_();
        }
        given_up_ = given_up_ || trials_ > extents_.most_moves || bytes_ > extents_.most_bytes;
        return !given_up_;
    }

    bool visit_all(States& states, bool tagged) {
        for (int row = 0; !states.unvisited.empty() && !given_up_; ++row) {
            const Trajectory<FullCustomer> state = std::move(states.unvisited.front());
            states.unvisited.pop_front();
            bytes_ -= static_cast<double>(state.simulator.bytes());
            Totals passing;
            state.pass_time(1, passing);
            if (!tagged && passing.score + passing.base > 0) {
                add(found_.moves, row, kStays, -1, 1, passing);
            }
            for (const Running& clock : running_clocks(state.simulator)) {
                move(state, row, clock, tagged);
            }
        }
        return !given_up_;
    }

    std::vector<Running> running_clocks(const Simulator<FullCustomer>& simulator) {
        std::vector<Running> clocks;
        simulator.each_clock([&](Clock clock, double speed) {
            const bool memoryless = model_.activities[clock.activity].memoryless;
            const auto phase = memoryless ? 0 : std::lround(simulator.until(clock.slot)) - 1;
            const bool source = clock.slot < model_.source_count();
            clocks.push_back(
                {clock.activity, clock.slot, -1, 0, static_cast<int>(phase), source ? 1 : speed});
        });
        driver_.tagged_ticket = UINT64_MAX;
        for (int buffer = 0; buffer < model_.buffer_count(); ++buffer) {
            add_customers_clocks(simulator, buffer, clocks);
        }
        return clocks;
    }

    void add_customers_clocks(const Simulator<FullCustomer>& simulator, int buffer,
                              std::vector<Running>& clocks) {
        const Buffer& state = simulator.buffer(buffer);
        const bool ordered = model_.rules_of(state.service).discipline == Discipline::kPreemptive;
        for (int slot = state.first_slot; slot < state.first_slot + state.slots; ++slot) {
            if (!(simulator.until(slot) < kInfinity)) {
                continue;
            }
            const FullCustomer& customer = simulator.served(slot);
            const double speed = simulator.speed_of(buffer) / customer.factor;
            const int phase = static_cast<int>(std::lround(simulator.until(slot) * speed)) - 1;
            const auto like = std::find_if(clocks.begin(), clocks.end(), [&](const Running& other) {
                return other.buffer == buffer && other.phase == phase && !other.tagged;
            });
            if (like != clocks.end() && !ordered && !customer.tagged && !customer.is_carrier()) {
                ++like->copies;
            } else {
                clocks.push_back({state.service, slot, buffer, 0, phase, speed, customer.tagged});
            }
            driver_.tagged_ticket = customer.tagged ? customer.ticket : driver_.tagged_ticket;
        }
        const Line<FullCustomer>& line = simulator.line(buffer);
        for (int place = state.shared.members; place < line.size(); ++place) {
            const FullCustomer& customer = line.at(place);
            if (!customer.begun && customer.deadline < kInfinity) {
                clocks.push_back({state.deadline, -1, buffer, place,
                                  static_cast<int>(std::lround(customer.deadline)) - 1, 1});
            }
            driver_.tagged_ticket = customer.tagged ? customer.ticket : driver_.tagged_ticket;
        }
    }

    void wind(const Trajectory<FullCustomer>& state, const Running& clock, double work) {
        next_ = state;
        if (clock.slot >= 0) {
            next_.simulator.set_clock(clock.slot, work / clock.speed);
        } else {
            Simulator<FullCustomer>& simulator = next_.simulator;
            simulator.line(clock.buffer).at(clock.place).deadline = simulator.stamp() + work;
            Patience::watch_deadlines(simulator, clock.buffer);
        }
    }

    void move(const Trajectory<FullCustomer>& state, int row, const Running& clock, bool tagged) {
        const PhaseLaw& law = extents_.phases[clock.activity];
        const double rate = law.rates[clock.phase] * clock.speed * clock.copies;
        const double onward = law.onward[clock.phase];
        if (clock.speed < 1e100 * kStalled) {
            return;
        }
        Moves& moves = tagged ? found_.tagged_moves : found_.moves;
        if (onward > 0) {
            wind(state, clock, clock.phase + 2);
            add(moves, row, column_of(tagged ? tagged_ : plain_, tagged), -1, rate * onward, {});
        }
        if (onward < 1) {
            do {
                wind(state, clock, 0);
                ring(row, timetable_of(clock), rate * (1 - onward), tagged);
            } while (driver_.next() && affordable());
            affordable();
        }
    }

    // Each customer whose delay starts is tagged in one of the combinations, which is an entry.
    void ring(int row, int timetable, double rate, bool tagged) {
        Totals totals;
        bool entered = false;
        bool done = false;
        next_.step(driver_, totals, [&](Transfer<FullCustomer>& transfer) {
            if (transfer.customer.tagged) {
                done = done || measure_.score == Score::kWaits || next_.ends_stay(transfer);
            } else if (!tagged && measure_.is_delay() && next_.starts_delay(transfer)) {
                totals.base += 1;
                transfer.customer.tagged = !entered && driver_.choose(2) == 1;
                entered = entered || transfer.customer.tagged;
            }
        });
        rate *= driver_.chance;
        done = done || (driver_.tagged_began && measure_.score == Score::kWaits);
        if (!tagged && !entered) {
            add(found_.moves, row, column_of(plain_, false), timetable, rate, totals);
        } else if (tagged || !done) {
            add(tagged ? found_.tagged_moves : found_.entries, row,
                done ? kEnded : column_of(tagged_, true), timetable, rate, {});
        }
    }

    [[nodiscard]] int timetable_of(const Running& clock) const {
        for (std::size_t index = 0; index < model_.timetables.size(); ++index) {
            if (model_.timetables[index].source == clock.slot) {
                return static_cast<int>(index);
            }
        }
        return -1;
    }

    // The number of the state that has been reached, or its way out.
    int column_of(States& states, bool tagged) {
        const Simulator<FullCustomer>& simulator = next_.simulator;
        if (next_.ended) {
            return next_.content >= measure_.level ? kReached : kEnded;
        }
        const std::uint64_t key = StateKey(simulator, tagged && extents_.only_those_ahead).value();
        if (const auto known = states.numbers.find(key); known != states.numbers.end()) {
            return known->second;
        }
        std::vector<std::int32_t> contents(model_.service_count());
        for (int buffer = 0; buffer < model_.buffer_count(); ++buffer) {
            const Buffer& state = simulator.buffer(buffer);
            const int by_queue = extents_.by_queue[state.service / model_.classes];
            // A tagged customer's chain has twice the extents, so that its own path is never
            // truncated.
            if (tagged ? state.content > 2 * extents_.by_service[state.service]
                       : state.content > extents_.by_service[state.service] ||
                             simulator.station(state.station).content > by_queue) {
                return kCutOff;
            }
            contents[state.service] += state.content;
        }
        if (!tagged) {
            found_.contents.insert(found_.contents.end(), contents.begin(), contents.end());
        }
        bytes_ += static_cast<double>(simulator.bytes() + 64 + 4 * contents.size());
        states.unvisited.push_back(next_);
        return states.numbers.emplace(key, states.numbers.size()).first->second;
    }

    // Adds a move, or merges it with an equal one among the latest of its row.
    void add(Moves& moves, int row, int column, int timetable, double rate, Totals totals) {
        constexpr std::size_t kLatest = 32;
        std::size_t index = moves.rows.size();
        for (std::size_t back = 1; back <= std::min(kLatest, moves.rows.size()); ++back) {
            const std::size_t other = moves.rows.size() - back;
            if (moves.rows[other] != row) {
                break;
            }
            index = moves.columns[other] == column && moves.timetables[other] == timetable ? other
                                                                                           : index;
        }
        if (index == moves.rows.size()) {
            moves.rows.push_back(row);
            moves.columns.push_back(column);
            moves.timetables.push_back(timetable);
            moves.rates.push_back(0);
            moves.scores.push_back(0);
            moves.bases.push_back(0);
            bytes_ += kBytesPerMove;
        }
        moves.rates[index] += rate;
        moves.scores[index] += rate * totals.score;
        moves.bases[index] += rate * totals.base;
    }

    static constexpr double kBytesPerMove = 200;  // with the copies that a solver makes

    const CompiledModel& model_;
    const Measure& measure_;
    const Extents& extents_;
    const std::function<bool()>& stopped_;
    Trajectory<FullCustomer> next_;
    EveryChoice driver_;
    States plain_;
    States tagged_;
    Exploration found_;
    double trials_ = 0;
    double next_poll_ = 0;
    double bytes_ = 0;
    bool given_up_ = false;
};

void check_extents(const CompiledModel& model, const Extents& extents) {
    bool fits = static_cast<int>(extents.phases.size()) == model.activity_count() &&
                static_cast<int>(extents.by_service.size()) == model.service_count() &&
                extents.by_queue.size() == model.queues.size() && model.paced < 0 &&
                extents.most_moves < 1e10;
    for (int index = 0; fits && index < model.activity_count(); ++index) {
        const PhaseLaw& law = extents.phases[index];
        const Role role = model.activities[index].role;
        fits = role == Role::kChoice || role == Role::kStep ||
               (law.rates.size() == law.start.size() && law.onward.size() == law.start.size() &&
                std::any_of(law.start.begin(), law.start.end(), is_positive) &&
                law.onward.back() == 0);
    }
    for (const int extent : extents.by_service) {
        fits = fits && extent >= 0 && extent < INT_MAX / 2;
    }
    for (const Timetable& timetable : model.timetables) {
        fits = fits && timetable.source >= 0 &&
               std::all_of(timetable.factors.begin(), timetable.factors.end(),
                           [](double factor) { return factor == 1; });
    }
    require(fits, "the phases and extents do not fit the model");
}

}  // namespace

std::optional<Exploration> explore(const CompiledModel& model, const Measure& measure,
                                   const Extents& extents, const std::function<bool()>& stopped) {
    measure.check(model);
    check_extents(model, extents);
    return Explorer(model, measure, extents, stopped).run();
}

}  // namespace rq
