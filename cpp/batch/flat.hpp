// A tally as a row of numbers, to be sent to another process or stored.
#pragma once

#include <vector>

#include "batch/tally.hpp"

namespace rq {

std::vector<double> flatten(Tally tally);
// Throws std::invalid_argument if the row is not one that `flatten` gives.
Tally unflatten(const std::vector<double>& row);

}  // namespace rq
