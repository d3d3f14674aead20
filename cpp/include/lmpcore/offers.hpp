// The variables u of a dispatch, and the optimality conditions that every answer must meet.
#pragma once

#include <vector>

#include "lmpcore/limit.hpp"

namespace lmpcore {

// The largest errors in the optimality conditions.
struct Errors {
  double balance, limits, optimality;
};

// Variable j injects columns[:, j] into the balance rows, and costs linear * u + quadratic * u^2.
struct Offers {
  SparseMatrix columns;
  Vector lower, upper, linear, quadratic;

  void require_consistent() const;

  // consumption + demand - columns * outputs. Rows past the network's own have no consumption.
  Vector mismatch(VectorView consumption, VectorView demand, VectorView outputs) const;

  // What each variable earns at the margin, less its marginal cost.
  Vector gains(VectorView prices, VectorView outputs) const;

  double cost(VectorView outputs) const;
};

// An answer, with what the network makes of it.
struct Answer {
  VectorView outputs, prices, demand, consumption;
  VectorView state_gradient;  // of the Lagrangian
  const std::vector<Limit>& limits;
  VectorView multipliers, excess;
  VectorView unpaid_excess;  // of every limit that is reached, but for those violated at their penalty
};

// Optimality is measured in `price_scale`, or in a tenth of the largest price if that is more.
Errors check_answer(const Offers& offers, const Answer& answer, double price_scale);

}  // namespace lmpcore
