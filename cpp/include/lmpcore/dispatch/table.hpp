// The table of rows: lower <= terms * [all variables; all flows] <= upper. A row gives way at its penalty.
#pragma once

#include <algorithm>

#include "lmpcore/dispatch/offers.hpp"

namespace lmpcore {

struct Table {
  SparseMatrix transposed;  // the terms, with a column for each row
  Vector lower, upper, penalty;

  int size() const { return static_cast<int>(transposed.cols()); }

  void require_consistent() const {
    for (const Vector* part : {&lower, &upper, &penalty})
      require_size(part->size(), size(), "a vector by row");
  }

  Vector values(VectorView columns) const {
    require_size(columns.size(), transposed.rows(), "the variables and flows");
    return transposed.transpose() * columns;
  }

  // What the rows charge for one more of each variable and each flow.
  Vector charges(VectorView multipliers) const {
    require_size(multipliers.size(), size(), "multipliers");
    return transposed * multipliers;
  }

  // Optimality is measured in units of `scale`. A row may be violated if its penalty is paid.
  Errors check(VectorView values, VectorView multipliers, double scale) const {
    for (auto actual : {values.size(), multipliers.size()}) require_size(actual, size(), "a vector by row");
    if (!std::isfinite(scale + values.sum() + multipliers.sum())) return {0, kInfinity, kInfinity};
    Errors errors{0, 0, 0};
    for (int i = 0; i < size(); ++i) {
      for (int sign : {1, -1}) {
        const double past = sign > 0 ? values[i] - upper[i] : lower[i] - values[i];
        const double z = std::max(sign * multipliers[i], 0.0) / scale, most = penalty[i] / scale;
        if (z < most * (1 - 1e-6)) errors.limits = std::max(errors.limits, past);
        // Zero exactly when the multiplier is complementary to this side.
        errors.optimality = std::max(errors.optimality, std::abs(std::min(std::max(past, -z), most - z)));
      }
    }
    return errors;
  }
};

}  // namespace lmpcore
