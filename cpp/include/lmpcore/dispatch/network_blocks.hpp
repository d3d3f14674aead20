// The network's part of an interval's Newton system: the Jacobian of the balances, and the Hessian of
// prices' * consumption. It writes every block once. A block between two buses comes from their Y-bus
// entries, and a bus's own from its consumption and its part of the gradient, which already sum over its
// branches.
#pragma once

#include <vector>

#include "lmpcore/algebra/block_ldl.hpp"
#include "lmpcore/network/ac_point.hpp"

namespace lmpcore {

struct BusPairs;

class NetworkBlocks {
 public:
  // For factors whose first nodes are the buses.
  NetworkBlocks(const Network& network, Equations equations, const BlockLDL& ldl);
  ~NetworkBlocks();

  // `gradient` is the point's price_gradient(). Each bus's block also gets `diagonal`, and a weight on its
  // magnitude. Every other entry becomes zero.
  void set(const AcPoint& point, const double* prices, const double* gradient,
           const Eigen::Vector4d& diagonal, const double* weights, BlockLDL& ldl) const;

  // Adds a curvature on one branch.
  void add(const Branch& b, int branch, const Curvature& h, BlockLDL& ldl) const;

 private:
  void add_linear_branches(const AcPoint& point, const double* prices, BlockLDL& ldl) const;

  Equations equations_;
  std::vector<Complex> own_;  // the Y-bus's diagonal
  std::vector<BusPairs> pairs_;
  std::vector<std::ptrdiff_t> others_;   // the blocks that the network has no part in
  std::vector<BlockLDL::Place> across_;  // the (from, to) block of each branch
};

}  // namespace lmpcore
