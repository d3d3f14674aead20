// The directions in which the multipliers of a solved Program can move without upsetting stationarity. There
// are some exactly when the constraints at their bounds depend on each other.
#pragma once

#include <optional>
#include <vector>

#include "lmpcore/dispatch/kkt_system.hpp"

namespace lmpcore {

// Each column of `basis` is a direction, with entries at `places` alone.
struct Directions {
  IndexVector places;
  Matrix basis;
};

// From entries (place, direction, value): directions are in one group if they share a place.
std::vector<Directions> group_directions(std::vector<Triplet> entries);

// Places count through each interval's prices and listed limits, then the rows, and then the reduced costs of
// all variables.
struct NullSpace {
  std::vector<Binding> listed;  // by interval: the limits that are reached or violated
  std::vector<Directions> groups;
};

// For use after the last exact step. It reuses that step's factors if they are for every inequality within
// `touch` of its bound, and are within `most_drift`, but not for a horizon with rows. Returns nothing if it
// cannot tell, as when a direction moves the prices of a large part of the grid.
std::optional<NullSpace> find_null_space(const Program& program, KktSystem& system, double touch,
                                         double most_drift);

}  // namespace lmpcore
