// The AC Jacobian, Hessian and limit gradients as sparse matrices whose patterns do not depend on the state.
#pragma once

#include <array>
#include <vector>

#include "lmpcore/network/ac_point.hpp"

namespace lmpcore {

class AcMatrices {
 public:
  explicit AcMatrices(const Network& network);

  // The pattern of both the Jacobian and the Hessian: four copies of the Y-bus pattern.
  const SparseMatrix& pattern() const { return pattern_; }

  // The derivative of the consumption in the state, as values on the pattern.
  Vector jacobian(const AcPoint& point) const;

  // The Hessian of prices' * consumption + multipliers' * limits, as values on the pattern. With `convex`,
  // a positive semidefinite stand-in: one weighted graph Laplacian for angles and the same for magnitudes.
  Vector hessian(const AcPoint& point, VectorView prices, const std::vector<Limit>& limits,
                 VectorView multipliers, bool convex) const;

 private:
  // Positions in the values for one pair of buses, in the order (row half, column half) = 00, 01, 10, 11.
  using Quad = std::array<int, 4>;
  struct BranchQuads {
    Quad ff, ft, tf, tt;
  };
  void require_own(const AcPoint& point) const;

  SparseMatrix pattern_;
  std::vector<Quad> bus_;
  std::vector<BranchQuads> branch_;
};

// The gradients of limits in the state, as triplets. An entry may repeat; repeats add up.
std::vector<Triplet> limit_gradients(const AcPoint& point, const std::vector<Limit>& limits);

// The gradient in the state of prices' * consumption + multipliers' * limits: zero at an optimum.
Vector lagrangian_gradient(const AcPoint& point, VectorView prices, const std::vector<Limit>& limits,
                           VectorView multipliers);

}  // namespace lmpcore
