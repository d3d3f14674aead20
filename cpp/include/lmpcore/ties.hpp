// The directions in which the multipliers of a solved AcProgram can move without upsetting optimality.
// There are some exactly when the inequalities at their bounds depend on each other.
#pragma once

#include <optional>
#include <vector>

#include "lmpcore/kkt_system.hpp"

namespace lmpcore {

// Each column of the two matrices is one direction.
struct Ties {
  std::vector<Limit> limits;  // the network limits at their bounds
  Vector multipliers;
  Matrix price_ways, limit_ways;
};

// For use after the last exact step, whose factors it reuses unless an inequality within `touch` of its bound
// was not held. Returns nothing if it cannot tell.
std::optional<Ties> find_ties(const AcProgram& program, KktSystem& system, double touch);

}  // namespace lmpcore
