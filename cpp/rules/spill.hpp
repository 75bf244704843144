// A customer who is turned away goes on to another queue. The spill of one who gives up is the
// outcome of its deadline.
#pragma once

#include "rules/rule.hpp"

namespace rq {

struct Spill : Rule<Spill> {
    struct Keys {
        std::vector<int> spills;  // by class: the activity that chooses where, or -1
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.spills = from.wholes("spills");
    }
    static bool is_set(const Keys& keys) { return any_set(keys.spills); }
    template <class Model>
    static void check(const Keys& keys, const Model& model) {
        model.require_by_class(keys.spills, Role::kChoice);
    }

    template <class Sim, class Driver>
    [[gnu::always_inline]] static void redirect(Sim& sim, const Transfer<FullCustomer>& refused,
                                                int& to, Driver& driver) {
        const auto& model = sim.model();
        if (const int spill = model.rules_of(refused.to).spills[refused.to % model.classes];
            spill >= 0) {
            to = sim.destination({spill}, refused.customer, driver);
        }
    }
};

}  // namespace rq
