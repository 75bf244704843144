// The servers' speed depends on how many customers are in service.
#pragma once

#include "rules/rule.hpp"

namespace rq {

struct Speeds : Rule<Speeds> {
    struct Keys {
        std::vector<double> speeds;  // while 1, 2, 3... are in service; the last holds for more
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.speeds = from.reals("speeds");
    }
    static bool is_set(const Keys& keys) { return !keys.speeds.empty(); }
    static bool changes_pace(const Keys& keys) { return is_set(keys); }
    template <class Model>
    static void check(const Keys& keys, const Model& /*model*/) {
        require(are_within(keys.speeds, 1e-9, 1e9), "a queue's speeds are out of range");
    }

    template <class Station>
    static void scale_speed(const Station& station, double& speed) {
        const std::vector<double>& speeds = station.rules->speeds;
        if (!speeds.empty() && station.serving > 0) {
            speed *= speeds[std::min<std::size_t>(station.serving, speeds.size()) - 1];
        }
    }
};

}  // namespace rq
