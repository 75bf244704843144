// Reads the core's plain records from Python objects, field by field and by name.
#pragma once

#include <algorithm>
#include <string>
#include <type_traits>
#include <vector>

#include "bindings/bindings.hpp"
#include "simulator/main_run.hpp"
#include "simulator/measure.hpp"
#include "simulator/path_notes.hpp"

namespace rq::bindings {

class Record {
public:
    explicit Record(py::handle object) : object_(py::reinterpret_borrow<py::object>(object)) {}

    [[nodiscard]] double real(const char* name) const { return get<double>(name); }
    [[nodiscard]] int whole(const char* name) const { return get<int>(name); }
    [[nodiscard]] bool flag(const char* name) const { return get<bool>(name); }
    [[nodiscard]] std::vector<double> reals(const char* name) const {
        return to_vector(get<Array<double>>(name));
    }
    [[nodiscard]] std::vector<int> wholes(const char* name) const {
        return to_vector(get<Array<int>>(name));
    }
    // The place of a field's text among those words.
    [[nodiscard]] int word(const char* name, const std::vector<std::string>& words) const {
        const auto found = std::find(words.begin(), words.end(), get<std::string>(name));
        require(found != words.end(), "a field holds an unknown word");
        return static_cast<int>(found - words.begin());
    }

    template <class Value>
    [[nodiscard]] Value get(const char* name) const {
        return field(name).cast<Value>();
    }

    // A field that is a sequence of records, each read by `read`.
    template <class Read>
    [[nodiscard]] auto list(const char* name, Read read) const {
        return each(field(name), read);
    }

    template <class Read>
    static std::vector<std::invoke_result_t<Read, Record>> each(const py::object& records,
                                                                Read read) {
        std::vector<std::invoke_result_t<Read, Record>> values;
        for (const py::handle record : records) {
            values.push_back(read(Record(record)));
        }
        return values;
    }

    [[nodiscard]] const py::object& object() const { return object_; }

private:
    [[nodiscard]] py::object field(const char* name) const {
        if (!py::hasattr(object_, name)) {
            throw py::type_error(std::string("a record with the field ") + name + " is needed");
        }
        return object_.attr(name);
    }

    py::object object_;
};

inline CountTerm read_count_term(const Record& from) {
    return {from.whole("service"), from.get<std::string>("name"), from.real("factor")};
}

// NOLINTNEXTLINE(misc-no-recursion)
inline Condition read_condition(const Record& from) {
    return {from.list("terms", read_count_term), from.real("least"),
            from.list("parts", read_condition), from.flag("any")};
}

inline Measure read_measure(const Record& from) {
    return {from.get<Score>("score"), from.wholes("watched"),
            from.whole("level"),      from.real("over"),
            from.real("after"),       from.real("by"),
            from.wholes("start"),     from.flag("until_watched_empty"),
            from.flag("full"),        from.flag("abandoned"),
            from.flag("barred"),      read_condition(Record(from.get<py::object>("condition"))),
            from.reals("stalls"),     from.reals("edges"),
            from.flag("failures"),    from.flag("timed"),
            from.whole("tips_at"),    from.real("lead"),
            from.real("spacing"),     from.real("blur"),
            from.whole("stepped")};
}

// Both are read from a Design.
inline MainLengths read_lengths(const Record& from) {
    return {from.real("episodes"), from.real("warm_up"), from.real("window"),
            from.real("period"),   from.real("windows"), from.reals("focus")};
}
inline PathBins read_bins(const Record& from) {
    return {from.whole("bins"), from.real("bin_width")};
}

}  // namespace rq::bindings
