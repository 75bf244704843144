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

// A customer of a model with rules. It too is copied field by field, and no two neighbouring fields
// are alike, so that the compiler does not join their copies.
struct FullCustomer {
    FullCustomer() = default;
    FullCustomer(double born, bool tagged) : born(born), tagged(tagged), entered(born) {}
    ~FullCustomer() = default;
    [[gnu::always_inline]] FullCustomer(const FullCustomer& other) { *this = other; }
    [[gnu::always_inline]] FullCustomer(FullCustomer&& other) noexcept { *this = other; }
    [[gnu::always_inline]] FullCustomer& operator=(FullCustomer&& other) noexcept {
        return *this = other;
    }
    // NOLINTNEXTLINE(modernize-use-equals-default,cert-oop54-cpp)
    [[gnu::always_inline]] FullCustomer& operator=(const FullCustomer& other) {
        born = other.born;
        origin = other.origin;
        tagged = other.tagged;
        handle = other.handle;
        entered = other.entered;
        begun = other.begun;
        service = other.service;
        factor = other.factor;
        deadline = other.deadline;
        length = other.length;
        ticket = other.ticket;
        work = other.work;
        size = other.size;
        return *this;
    }

    static constexpr std::int16_t kOpen = -1;  // as an origin: a source
    static constexpr std::int16_t kSent = -2;  // another customer
    // It is no customer, but stands for several who share a service.
    static constexpr std::int16_t kCarrier = -3;

    [[nodiscard]] bool is_carrier() const { return origin == kCarrier; }
    [[nodiscard]] bool is_sent() const { return origin == kSent; }
    [[nodiscard]] bool was_admitted() const { return ticket > 0; }  // to the network

    double born = 0;
    std::int16_t origin = kOpen;  // or else the population of users that it is one of
    bool tagged = false;
    int handle = -1;  // the number by which a rule follows it
    double entered = 0;
    bool begun = false;           // its present service
    std::int16_t service = 0;     // that it was last offered to, which tells its class
    float factor = 1;             // of its service time
    double deadline = kInfinity;  // at which it gives up, if it has a clock of its own for that
    std::uint64_t ticket = 0;     // its number in the order of entry
    // Of a service that was preempted: the work that is left, and its whole length.
    double work = 0;
    double length = 0;
    float size = 0;  // if it has one, as a packet does
};

constexpr std::uint64_t kAnyTicket = UINT64_MAX;

// Takes the place of Customer where no rule and no measure tells customers apart. A line of them is
// only a count, so a state with millions waiting is as cheap to copy as an empty one.
struct Anonymous {
    static constexpr bool tagged = false;
};

// One who leaves from far back in a long line leaves a *gap*. The gaps are closed many at a time,
// so that leaving costs about the root of the line's length.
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
            clear();
            tail_ = other.size();
            if (room_ < tail_) {
                places_.resize(room_ = 2 * tail_);
            }
            other.copy_to(places_.data());
        }
        return *this;
    }

    [[nodiscard]] std::size_t bytes() const { return 2 * (tail_ - head_) * sizeof(Who); }
    [[nodiscard]] const Who& at(std::size_t place) const { return places_[index_of(place)]; }
    [[nodiscard]] Who& at(std::size_t place) { return places_[index_of(place)]; }
    [[nodiscard]] int size() const { return static_cast<int>(tail_ - head_ - gaps_.size()); }
    void clear() {
        head_ = tail_ = 0;
        gaps_.clear();
        first_gap_ = SIZE_MAX;
    }

    [[gnu::always_inline]] void join(const Who& customer) {
        if (__builtin_expect(tail_ == room_, 0)) {
            make_room();
        }
        places_[tail_++] = customer;
    }

    // The first in line takes that place.
    [[gnu::always_inline]] Who take(std::size_t place) {
        Who& own = at(place);
        const Who taken = own;
        own = places_[head_];
        drop_first();
        return taken;
    }

    // These two keep the order.
    Who remove(std::size_t place) {
        const std::size_t index = index_of(place);
        const Who taken = places_[index];
        if (place < kNear && index < first_gap_) {
            std::copy_backward(&places_[head_], &places_[index], &places_[index] + 1);
            drop_first();
            return taken;
        }
        gaps_.insert(std::lower_bound(gaps_.begin(), gaps_.end(), index), index);
        first_gap_ = gaps_.front();
        if (gaps_.size() * gaps_.size() > kNear * (tail_ - head_)) {
            close_gaps();
        }
        return taken;
    }
    void insert(std::size_t place, const Who& customer) {
        if (head_ == 0 || head_ + place > first_gap_) {
            close_gaps();
            join(customer);
            std::rotate(&at(place), &at(size() - 1), &at(size() - 1) + 1);
            return;
        }
        --head_;
        std::copy_n(&at(0) + 1, place, &at(0));
        at(place) = customer;
    }

    // Customers stand in the order of their tickets from the place `first` on. Returns -1 if that
    // one is not among them.
    [[nodiscard]] int place_of(std::uint64_t ticket, int first) const {
        for (int end = size(); first < end;) {
            const int middle = first + (end - first) / 2;
            const std::uint64_t own = at(middle).ticket;
            if (own == ticket) {
                return middle;
            }
            (own < ticket ? first : end) = own < ticket ? middle + 1 : middle;
        }
        return -1;
    }

    // A walk along the whole line is quicker after this.
    void close_gaps() {
        if (!gaps_.empty()) {
            move_to_front();
        }
    }

private:
    static constexpr std::size_t kNear = 64;

    [[nodiscard, gnu::always_inline]] std::size_t index_of(std::size_t place) const {
        const std::size_t index = head_ + place;
        return __builtin_expect(index < first_gap_, 1) ? index : past_gaps(index);
    }

    // The gap of each rank lies before the customer if, less that rank, it is at most the index.
    [[nodiscard, gnu::noinline]] std::size_t past_gaps(std::size_t index) const {
        const auto is_before = [&](const std::size_t& gap) {
            return gap - static_cast<std::size_t>(&gap - gaps_.data()) <= index;
        };
        return index +
               (std::partition_point(gaps_.begin(), gaps_.end(), is_before) - gaps_.begin());
    }

    [[gnu::always_inline]] void drop_first() {
        if (__builtin_expect(++head_ == first_gap_, 0)) {
            drop_first_gaps();
        }
    }

    [[gnu::noinline]] void drop_first_gaps() {
        auto gap = gaps_.begin();
        for (; gap != gaps_.end() && *gap == head_; ++gap) {
            ++head_;
        }
        gaps_.erase(gaps_.begin(), gap);
        first_gap_ = gaps_.empty() ? SIZE_MAX : gaps_.front();
    }

    // Copies the customers without the gaps. `to` may be this line's own memory.
    void copy_to(Who* to) const {
        const Who* from = places_.data() + head_;
        const auto copy_until = [&](std::size_t index) {
            const Who* end = places_.data() + index;
            to = to == from ? to + (end - from) : std::copy(from, end, to);
            return end;
        };
        for (const std::size_t gap : gaps_) {
            from = copy_until(gap) + 1;
        }
        copy_until(tail_);
    }

    [[gnu::noinline]] void move_to_front() {
        copy_to(places_.data());
        const int present = size();
        clear();
        tail_ = present;
    }

    [[gnu::noinline]] void make_room() {
        move_to_front();
        places_.resize(room_ = std::max(room_, 2 * tail_ + 16));
    }

    std::vector<Who> places_;
    std::size_t head_ = 0;  // which is never a gap
    std::size_t tail_ = 0;
    std::size_t room_ = 0;
    std::size_t first_gap_ = SIZE_MAX;
    std::vector<std::size_t> gaps_;  // rising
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
