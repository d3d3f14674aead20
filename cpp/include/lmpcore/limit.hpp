// One side of one network limit: sign * quantity <= bound.
#pragma once

#include <cstdint>

#include "lmpcore/types.hpp"

namespace lmpcore {

enum LimitKind : std::int32_t {
  kFlow = 0,     // active power at the from end, plus `factor` times that of branch `outage`
  kAngle = 1,    // angle difference across a branch
  kVoltage = 2,  // voltage magnitude at a bus
  kFromEnd = 3,  // size of the apparent or active power at the from end
  kToEnd = 4,    // the same at the to end
};

struct Limit {
  std::int32_t kind, element;
  std::int32_t outage;  // -1 for the intact grid
  std::int32_t sign;
  double factor, bound;
  double penalty;  // the price of a violation; infinite for a hard limit
};

}  // namespace lmpcore
