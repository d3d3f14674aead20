// A network with constant matrices, as in the DC and linear models, and the limits on it.
// Its quantities are the active flows, the angle differences and, if it has them, the magnitudes.
#pragma once

#include <vector>

#include "lmpcore/limit.hpp"
#include "lmpcore/network.hpp"

namespace lmpcore {

class FlatEquations {
 public:
  // Only the first rows of `parts.flow`, one for each branch, are used.
  FlatEquations(const Network& network, const LinearNetwork& parts, bool magnitudes,
                std::vector<Limit> limits);

  // Without losses.
  Vector consumption(VectorView state) const;

  Vector quantities(VectorView state) const;
  Vector excess(VectorView quantities, const std::vector<Limit>& limits) const;

  // The network's own limits that are within `touch` of their bounds or past them.
  std::vector<Limit> reached(VectorView quantities, double touch) const;

  // Limits by states.
  SparseMatrix gradients(const std::vector<Limit>& limits) const;

  // The gradient in the state of prices' * consumption + multipliers' * limits.
  Vector lagrangian_gradient(VectorView prices, const std::vector<Limit>& limits,
                             VectorView multipliers) const;

 private:
  using Rows = Eigen::SparseMatrix<double, Eigen::RowMajor>;
  int row_of(const Limit& limit) const;
  template <class Visit>
  void each_entry(const Limit& limit, Visit visit) const;

  int branch_count_;
  Rows quantities_;
  std::vector<Triplet> balance_, flows_;  // as flat lists, which are quicker to run through than short rows
  Vector balance_offset_, flow_offset_;
  std::vector<Limit> limits_;
  Vector floor_, ceiling_;  // the tightest limits on each quantity
};

}  // namespace lmpcore
