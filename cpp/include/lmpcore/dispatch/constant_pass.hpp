// A whole pass of the reduced form, for one interval whose Jacobian J never changes and that has no table.
//
// The rows of its QP are the references' balances and the monitored limits. With R their gradients times
// inverse(J), a change of demand moves their right sides by a product with R, and the prices are a product
// with R'. Only the new state takes a solve.
#pragma once

#include <vector>

#include "lmpcore/algebra/sparse_lu.hpp"
#include "lmpcore/dispatch/active_set.hpp"
#include "lmpcore/dispatch/offers.hpp"

namespace lmpcore {

// Prices and multipliers are in the offers' units.
struct Dispatch {
  Vector state, outputs, prices, multipliers;
};

// The variables v are the free outputs and then the reference magnitudes, if the state has magnitudes.
struct ConstantPass {
  const SparseLU& lu;
  IndexVector references, free, magnitudes;
  SparseMatrix columns;       // v moves the state by inverse(J) * columns
  RowMatrix rows, responses;  // by v, and by balance
  std::vector<Limit> limits;

  void require_consistent() const;

  // Moves `point`, at which the balances have this mismatch and the limits these values, to the optimum. A
  // hard row gives way at `hard` times `price_scale`.
  ActiveSetResult run(const Offers& offers, double price_scale, double hard, const Vector& mismatch,
                      VectorView values, Dispatch& point) const;
};

}  // namespace lmpcore
