// An order of numbered things, in which those that are in use come first. So a walk over them takes
// no branch that depends on which they are.
#pragma once

namespace rq {

// There is one for each number.
struct Listing {
    int listed;  // the thing whose place in the order has this number
    int place;   // of the thing that has this number
};

// Swaps that thing with the one at that place.
template <class Listings>
[[gnu::always_inline]] inline void list_at(Listings& listings, int number, int place) {
    const int other = listings[place].listed;
    const int was = listings[number].place;
    listings[was].listed = other;
    listings[other].place = was;
    listings[place].listed = number;
    listings[number].place = place;
}

}  // namespace rq
