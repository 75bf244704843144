// Customers, and the line in which they stand.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "laws/log_sum.hpp"

namespace rq {

// It is copied field by field. A processor stalls when it reads whole what was just written in
// parts, and that took a third of the time of a run.
struct Customer {
    Customer() = default;
    Customer(double born, bool tagged) : born(born), tagged(tagged), entered(born) {}
    ~Customer() = default;
    Customer(const Customer& other) { *this = other; }
    Customer(Customer&& other) noexcept { *this = other; }
    Customer& operator=(Customer&& other) noexcept { return *this = other; }
    Customer& operator=(
        const Customer& other) {  // NOLINT(modernize-use-equals-default,cert-oop54-cpp)
        born = other.born;
        tagged = other.tagged;
        entered = other.entered;
        return *this;
    }

    double born = 0;  // when it came to the network
    bool tagged = false;
    double entered = 0;  // when it came to its present queue
};

// A customer of an extended model. It too is copied field by field, and no two neighbouring fields
// are alike, so that the compiler does not join their copies.
struct Visitor {
    Visitor() = default;
    Visitor(double born, bool tagged) : born(born), tagged(tagged), entered(born) {}
    ~Visitor() = default;
    [[gnu::always_inline]] Visitor(const Visitor& other) { *this = other; }
    [[gnu::always_inline]] Visitor(Visitor&& other) noexcept { *this = other; }
    [[gnu::always_inline]] Visitor& operator=(Visitor&& other) noexcept { return *this = other; }
    // NOLINTNEXTLINE(modernize-use-equals-default,cert-oop54-cpp)
    [[gnu::always_inline]] Visitor& operator=(const Visitor& other) {
        born = other.born;
        tagged = other.tagged;
        admitted = other.admitted;
        service = other.service;
        entered = other.entered;
        begun = other.begun;
        factor = other.factor;
        deadline = other.deadline;
        length = other.length;
        ticket = other.ticket;
        work = other.work;
        return *this;
    }

    double born = 0;
    bool tagged = false;
    alignas(2) bool admitted = false;  // to the network
    int service = 0;                   // that it was last let in to, which tells its class
    double entered = 0;
    bool begun = false;           // its present service
    float factor = 1;             // of its service time
    double deadline = kInfinity;  // at which it gives up, if it has a clock of its own for that
    std::uint64_t ticket = 0;     // its number in the order of entry
    // Of a service that was preempted: the work that is left, and its whole length.
    double work = 0;
    double length = 0;
};

// Takes the place of Customer where no rule and no measure tells customers apart. A line of them is
// only a count, so a state with millions waiting is as cheap to copy as an empty one.
struct Anonymous {
    static constexpr bool tagged = false;
};

template <class Who>
class Line {
public:
    Line() = default;
    ~Line() = default;
    Line(const Line& other) { *this = other; }
    Line(Line&&) noexcept = default;
    Line& operator=(Line&&) noexcept = default;
    // Copies only those who are present, and allocates only if they do not fit.
    Line& operator=(const Line& other) {
        if (this != &other) {
            head_ = 0;
            tail_ = other.tail_ - other.head_;
            if (room_ < tail_) {
                places_.resize(room_ = 2 * tail_);
            }
            std::copy_n(other.places_.data() + other.head_, tail_, places_.data());
        }
        return *this;
    }

    [[nodiscard]] std::size_t bytes() const { return 2 * (tail_ - head_) * sizeof(Who); }
    [[nodiscard]] const Who& at(std::size_t place) const { return places_[head_ + place]; }
    [[nodiscard]] Who& at(std::size_t place) { return places_[head_ + place]; }
    [[nodiscard]] int size() const { return static_cast<int>(tail_ - head_); }
    void clear() { head_ = tail_ = 0; }

    [[gnu::always_inline]] void join(const Who& customer) {
        if (__builtin_expect(tail_ == room_, 0)) {
            make_room();
        }
        places_[tail_++] = customer;
    }

    // The first in line fills the gap.
    [[gnu::always_inline]] Who take(std::size_t place) {
        const Who taken = places_[head_ + place];
        places_[head_ + place] = places_[head_];
        ++head_;
        return taken;
    }

    // These two keep the order.
    Who remove(std::size_t place) {
        const Who taken = at(place);
        std::copy_backward(&at(0), &at(place), &at(place) + 1);
        ++head_;
        return taken;
    }
    void insert(std::size_t place, const Who& customer) {
        if (head_ == 0) {
            join(customer);
            std::rotate(&at(place), &at(size() - 1), &at(size() - 1) + 1);
            return;
        }
        --head_;
        std::copy_n(&at(0) + 1, place, &at(0));
        at(place) = customer;
    }

private:
    [[gnu::noinline]] void make_room() {
        if (head_ > 0) {
            std::copy(places_.data() + head_, places_.data() + tail_, places_.data());
        }
        tail_ -= head_;
        head_ = 0;
        places_.resize(room_ = std::max(room_, 2 * tail_ + 16));
    }

    std::vector<Who> places_;
    std::size_t head_ = 0;
    std::size_t tail_ = 0;
    std::size_t room_ = 0;
};

template <>
class Line<Anonymous> {
public:
    static std::size_t bytes() { return 0; }
    static Anonymous at(std::size_t /*place*/) { return {}; }
    static void clear() {}
    static void join(const Anonymous& /*customer*/) {}
    static Anonymous take(std::size_t /*place*/) { return {}; }
};

}  // namespace rq
