// The variables u of one interval, and the optimality conditions that every answer must meet.
#pragma once

#include <utility>
#include <vector>

#include "lmpcore/network/limit.hpp"

namespace lmpcore {

// The largest errors in the optimality conditions.
struct Errors {
  double balance, limits, optimality;
};

// Variable j injects columns[:, j] into the balances, and costs linear * u + quadratic * u^2.
struct Offers {
  SparseMatrix columns;
  Vector lower, upper, linear, quadratic;

  void require_consistent() const;

  // consumption + demand - columns * outputs.
  Vector mismatch(VectorView consumption, VectorView demand, VectorView outputs) const;

  // Each variable's marginal cost, less what the balances pay for it.
  Vector reduced_costs(VectorView prices, VectorView outputs) const;

  double cost(VectorView outputs) const;

  // Outputs that meet the load from the cheapest of these variables, and a typical price. A bound of `big_m`
  // stands for none.
  std::pair<Vector, double> merit_order(const IndexVector& units, double load, double big_m) const;
};

// An interval's answer, with what the network makes of it.
struct Answer {
  VectorView outputs, demand, consumption;
  VectorView reduced_costs;  // with the terms of every row and limit
  const std::vector<Limit>& limits;
  VectorView multipliers, values;
  VectorView unpaid_values;  // of every limit that is reached, but for those violated at their penalty
};

// All the conditions but stationarity in the state. Optimality is measured in units of `scale`.
Errors check_answer(const Offers& offers, const Answer& answer, double scale);

}  // namespace lmpcore
