#include "batch/flat.hpp"

#include <limits>
#include <type_traits>

#include "require.hpp"

namespace rq {
namespace {

// Visits every number of a tally in one order, for writing and reading alike.
template <class Port>
class Fields {
public:
    explicit Fields(Port& port) : port_(port) {}

    void visit(Tally& tally) {
        each(tally.runs, tally.events, tally.overflowed, tally.cut_off, tally.milestones,
             tally.peaks, tally.curve, tally.statistics, tally.largest, tally.replications,
             tally.kept_runs, tally.kept_states, tally.kept_statistics);
        Observed::each_field([&](const char* /*name*/, auto field) { visit(tally.*field); });
    }

private:
    template <class... Values>
    void each(Values&... values) {
        (visit(values), ...);
    }

    void visit(WeightSums& sums) {
        each(sums.count, sums.log_largest, sums.sum, sums.sum_of_squares);
    }
    void visit(Milestone& milestone) { each(milestone.runs, milestone.sums); }
    void visit(Replication& found) {
        each(found.log_score, found.base, found.plain_score, found.cut_short_share,
             found.backlog_age);
    }
    void visit(RunEnd& end) {
        auto outcome = static_cast<int>(end.outcome);
        each(end.run, outcome, end.peak, end.events, end.log_weight, end.time, end.next_event);
        end.outcome = static_cast<Outcome>(outcome);
    }

    template <class Value>
    void visit(std::vector<Value>& values) {
        values.resize(port_.length(values.size()));
        for (Value& value : values) {
            visit(value);
        }
    }

    template <class Number, class = std::enable_if_t<std::is_arithmetic_v<Number>>>
    void visit(Number& number) {
        port_.pass(number);
    }

    Port& port_;
};

struct Writer {
    std::vector<double> row;

    template <class Number>
    void pass(Number& number) {
        row.push_back(static_cast<double>(number));
    }
    std::size_t length(std::size_t size) {
        pass(size);
        return size;
    }
};

struct Reader {
    const std::vector<double>& row;
    std::size_t next = 0;

    template <class Number>
    void pass(Number& number) {
        require(next < row.size(), "a stored tally ends early");
        const double value = row[next++];
        require(std::is_floating_point_v<Number> ||
                    (value >= 0 && value < static_cast<double>(std::numeric_limits<Number>::max())),
                "a stored count is out of range");
        number = static_cast<Number>(value);
    }
    std::size_t length(std::size_t size) {
        pass(size);
        require(size <= row.size() - next, "a stored tally ends early");
        return size;
    }
};

}  // namespace

std::vector<double> flatten(Tally tally) {
    Writer writer;
    Fields(writer).visit(tally);
    return std::move(writer.row);
}

Tally unflatten(const std::vector<double>& row) {
    Tally tally;
    Reader reader{row};
    Fields(reader).visit(tally);
    require(reader.next == row.size(), "a stored tally goes on past its end");
    return tally;
}

}  // namespace rq
