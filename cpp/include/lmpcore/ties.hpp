// The directions in which the multipliers of a solved AcProgram can move without upsetting optimality.
// There are some exactly when the inequalities at their bounds depend on each other.
#pragma once

#include <optional>
#include <utility>
#include <vector>

#include "lmpcore/kkt_system.hpp"

namespace lmpcore {

// Each column of the two matrices is one direction.
struct Ties {
  std::vector<Limit> limits;  // the network limits at their bounds
  Vector multipliers;
  Matrix price_ways, limit_ways;
};

class TieFinder {
 public:
  // For use after the last exact step. It reuses that step's factors if they hold every inequality within
  // `touch` of its bound and are within `most_drift`. Returns nothing if it cannot tell.
  std::optional<Ties> find(const AcProgram& program, KktSystem& system, double touch, double most_drift);

 private:
  // The last directions found, as (inequality, force). From one hour to the next they seldom change.
  std::vector<std::vector<std::pair<int, double>>> guesses_;
};

}  // namespace lmpcore
