// One side of one network limit: sign * quantity - bound <= 0. The left side is the limit's value.
#pragma once

#include <cstdint>

#include "lmpcore/types.hpp"

namespace lmpcore {

enum LimitKind : std::int32_t {
  kFlow = 0,     // active power at the from end
  kAngle = 1,    // angle difference across a branch
  kVoltage = 2,  // voltage magnitude at a bus
  kFromEnd = 3,  // size of the apparent or active power at the from end
  kToEnd = 4,    // the same at the to end
};

struct Limit {
  std::int32_t kind, element, sign;
  std::int32_t slack;  // the dispatch variable that widens the bound, or -1
  double bound;
  double penalty;  // the price of a violation; infinite for a hard limit
};

}  // namespace lmpcore
