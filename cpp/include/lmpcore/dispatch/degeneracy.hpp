// The directions in which the multipliers of a solved Program can move without upsetting stationarity. There
// are some exactly when the constraints at their bounds depend on each other.
#pragma once

#include <optional>
#include <utility>
#include <vector>

#include "lmpcore/dispatch/kkt_system.hpp"

namespace lmpcore {

// Each column of the matrices is one direction.
struct NullSpace {
  std::vector<Limit> limits;  // the network limits at their bounds
  Vector multipliers;
  Matrix of_prices, of_limits, of_rows;
  Matrix of_outputs;  // their reduced costs
};

class NullSpaceFinder {
 public:
  // For use after the last exact step. It reuses that step's factors if they are for every inequality within
  // `touch` of its bound and are within `most_drift`. Returns nothing if it cannot tell, or if there are more
  // than `most` directions.
  std::optional<NullSpace> find(const Program& program, KktSystem& system, double touch, double most_drift,
                                int most);

 private:
  // The last directions found, as (quantity, amount). From one hour to the next they seldom change.
  std::vector<std::vector<std::pair<int, double>>> guesses_;
};

}  // namespace lmpcore
