// A customer is a packet, whose size sets its service at each link. A packet that does not fit
// whole into a link's buffer is lost, and bytes leave the buffer as they are sent.
#pragma once

#include "rules/rule.hpp"

namespace rq {

struct Packets : Rule<Packets> {
    // A size is one of the `values`, by the outcome of a choice. Or it is a time, multiplied by the
    // only one.
    struct Sizes {
        int activity;  // or -1 if the class gets no size here
        std::vector<double> values;
    };
    struct Keys {
        std::vector<Sizes> sizes;  // by class, for the packets that have none yet
        // By class: the size that takes a service of the activity's own length, if this is a link.
        std::vector<double> usual_sizes;
        double most_bytes = kInfinity;
    };
    struct OfStation {
        double waiting_bytes = 0;
    };
    struct OfNetwork {
        double offered_bytes = 0;  // of the packet that is on its way
    };

    template <class Record>
    static void read(Keys& keys, const Record& from) {
        keys.sizes = from.list("sizes", [](const Record& own) {
            return Sizes{own.whole("activity"), own.reals("values")};
        });
        keys.usual_sizes = from.reals("usual_sizes");
        keys.most_bytes = from.real("most_bytes");
    }
    static bool is_set(const Keys& keys) { return !keys.sizes.empty() || is_link(keys); }
    template <class Model>
    static void check(const Keys& keys, const Model& model) {
        const auto classes = static_cast<std::size_t>(model.classes);
        require((keys.sizes.empty() || keys.sizes.size() == classes) &&
                    (!is_link(keys) || keys.usual_sizes.size() == classes) &&
                    are_within(keys.usual_sizes, 1e-30, 1e30) && keys.most_bytes > 0,
                "each class needs its sizes");
        for (const auto& [activity, values] : keys.sizes) {
            const bool drawn =
                model.has_role(activity, Role::kChoice) || model.has_role(activity, Role::kTimer);
            require(activity == -1 || (drawn && are_within(values, 0, 1e100) &&
                                       values.size() == model.activities[activity].branches.size()),
                    "a size needs a choice or a time, and a value for each branch");
        }
    }

    template <class Sim>
    static void clear(Sim& sim) {
        sim.network().offered_bytes = 0;
        for (int station = 0; station < sim.model().station_count; ++station) {
            sim.station(station).waiting_bytes = 0;
        }
    }

    template <class Sim, class Driver>
    [[gnu::noinline]] static void on_way(Sim& sim, int service, FullCustomer& customer,
                                         Driver& driver) {
        const std::vector<Sizes>& sizes = sim.model().rules_of(service).sizes;
        if (customer.size == 0 && !sizes.empty()) {
            if (const auto& [activity, values] = sizes[service % sim.model().classes];
                activity >= 0) {
                const double size =
                    sim.model().activities[activity].law
                        ? values[0] * driver.duration(Clock{activity, -1, 0, false}, sim.time())
                        : values[driver.outcome(Clock{activity})];
                customer.size = static_cast<float>(std::clamp(size, 1e-6, 1e30));
            }
        }
        sim.network().offered_bytes = customer.size;
    }

    template <class Sim>
    [[gnu::noinline]] static bool refuses(const Sim& sim, int buffer) {
        const double most = sim.station_of(buffer).rules->most_bytes;
        return most < kInfinity &&
               bytes_at(sim, buffer) + sim.network().offered_bytes > most * (1 + kRounding);
    }

    // One that is there from the start has the usual size.
    template <class Sim>
    [[gnu::always_inline]] static void on_admit(Sim& sim, int buffer, FullCustomer& customer) {
        if (is_link(*sim.station_of(buffer).rules)) {
            const auto usual = static_cast<float>(usual_size(sim, buffer));
            customer.size = customer.size > 0 ? customer.size : usual;
            customer.factor = std::max(customer.factor * (customer.size / usual), 1e-30F);
        }
    }
    template <class Sim, class Driver>
    static void on_wait(Sim& sim, int buffer, FullCustomer& customer, Driver& /*driver*/) {
        sim.station_of(buffer).waiting_bytes += customer.size;
    }
    template <class Sim>
    static void on_end_wait(Sim& sim, int buffer, const FullCustomer& customer) {
        double& bytes = sim.station_of(buffer).waiting_bytes;
        bytes = std::max(bytes - customer.size, 0.0);
    }

    template <class Sim>
    static void raise_fullness(const Sim& sim, int buffer, double& share) {
        if (const double most = sim.station_of(buffer).rules->most_bytes; most < kInfinity) {
            share = std::max(share, bytes_at(sim, buffer) / most);
        }
    }
    template <class Visit>
    static void each_count(const OfStation& station, Visit& visit) {
        visit("bytes", station.waiting_bytes);
    }

private:
    // A packet that fits but for the rounding of its size is let in.
    static constexpr double kRounding = 1e-7;

    static bool is_link(const Keys& keys) { return !keys.usual_sizes.empty(); }

    template <class Sim>
    static double usual_size(const Sim& sim, int buffer) {
        return sim.station_of(buffer).rules->usual_sizes[buffer - sim.first_beside(buffer)];
    }

    // At that buffer's station: those of the line, and what is left of those that have begun.
    template <class Sim>
    static double bytes_at(const Sim& sim, int buffer) {
        double bytes = sim.station_of(buffer).waiting_bytes;
        const int first = sim.first_beside(buffer);
        for (int index = first; index < first + sim.model().classes; ++index) {
            const double length = sim.model().mean_of(sim.service_of(index));
            const auto add = [&](const FullCustomer& customer, double work) {
                bytes += customer.size * std::min(work / (length * customer.factor), 1.0);
            };
            sim.each_slot_taken(index, [&](int slot) {
                add(sim.served(slot), sim.until(slot) * sim.speed_of(index));
            });
            for (int place = 0; place < sim.buffer(index).preempted; ++place) {
                add(sim.line(index).at(place), sim.line(index).at(place).work);
            }
        }
        return bytes;
    }
};

}  // namespace rq
