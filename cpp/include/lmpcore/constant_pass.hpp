// A whole pass of the reduced form, for a network whose matrix J never changes and a few watched limits.
//
// The rows of its QP are the equations (the references' balances, then the links) and the watched limits.
// With R their gradients times inverse(J), kept dense, a change of demand moves their right sides by a
// product with R, and the prices are a product with R'. Only the new state takes a solve.
#pragma once

#include <vector>

#include "lmpcore/active_set.hpp"
#include "lmpcore/limit.hpp"
#include "lmpcore/offers.hpp"
#include "lmpcore/sparse_lu.hpp"

namespace lmpcore {

// The variables v are the free outputs and then the reference magnitudes, if the state has magnitudes.
struct ReducedNetwork {
  IndexVector references;  // the pinned rows of J
  IndexVector magnitudes;  // their places in the state
  SparseMatrix columns;    // v moves the state by inverse(J) * columns
  RowMatrix rows;          // by v
  RowMatrix responses;     // R, by balance rows; zero for a link
  std::vector<Limit> watched;
};

// Prices and multipliers are in the offers' units.
struct Dispatch {
  Vector state, outputs, prices, multipliers;
};

class ConstantPass {
 public:
  // The factors must outlive this, unchanged.
  ConstantPass(const SparseLU& lu, ReducedNetwork network);

  const std::vector<Limit>& watched() const { return network_.watched; }

  // Moves `point`, at which the balances have this mismatch and the limits this excess, to the optimum. A
  // hard row gives way at `hard` times `price_scale`.
  ActiveSetResult run(const Offers& offers, double price_scale, double hard, VectorView mismatch,
                      VectorView excess, Dispatch& point) const;

 private:
  const SparseLU& lu_;
  ReducedNetwork network_;
  std::vector<int> equations_;  // their balance rows
};

}  // namespace lmpcore
