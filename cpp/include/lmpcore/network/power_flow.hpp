// Newton's power flow in polar form.
#pragma once

#include <memory>
#include <optional>

#include "lmpcore/algebra/sparse_lu.hpp"
#include "lmpcore/network/ac_matrices.hpp"

namespace lmpcore {

class PowerFlow {
 public:
  // `held` lists the entries of the state that keep their starting value: the angle of each slack bus and
  // the magnitude of each voltage-controlled bus. The balance row with the same index is not enforced.
  PowerFlow(std::shared_ptr<const Network> network, const IndexVector& held);

  // Moves `state` until the consumption equals `injection`. Returns false if it does not converge.
  bool solve(VectorView injection, Vector& state, double tolerance = 1e-9, int most_iterations = 15);

  // The network at the last state tried.
  const AcPoint& point() const { return point_; }

 private:
  void factorise();

  AcPoint point_;
  AcMatrices matrices_;
  std::vector<bool> held_;
  SparseMatrix jacobian_;
  std::optional<SparseLU> lu_;
};

}  // namespace lmpcore
