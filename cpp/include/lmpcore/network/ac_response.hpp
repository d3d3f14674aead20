// How AC prices respond to forces on the state, with the prices of some balance rows held at zero.
//
// With t the other rows and the matching states, J_tt' prices_t + force_t = 0. The matrix is built branch by
// branch in 2 x 2 blocks, one for each pair of buses, and factorised on its diagonal in one fixed order. So
// the digits do not depend on what was factorised before.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "lmpcore/algebra/sparse_lu.hpp"
#include "lmpcore/network/ac_point.hpp"

namespace lmpcore {

class Panel;

class AcResponse {
 public:
  explicit AcResponse(std::shared_ptr<const Network> network);
  ~AcResponse();

  // Returns false if a pivot is too small. Such a matrix needs SparseLU, which exchanges rows.
  bool factorise(const AcPoint& point, const IndexVector& held);

  // Row k of `out` becomes the prices of the first balance rows under force k.
  void solve(RowMatrixView forces, Eigen::Ref<RowMatrix> out);
  void solve(const std::vector<Triplet>& forces, Eigen::Ref<RowMatrix> out);

 private:
  void assemble(const AcPoint& point);
  bool eliminate();
  template <class Load>
  void solve_panels(Load load, Eigen::Ref<RowMatrix> out);

  std::shared_ptr<const Network> network_;
  // The pattern by buses. Entry p has block 2p below the diagonal, and block 2p + 1 above it.
  std::vector<int> start_, row_;
  std::vector<int> targets_;  // the block that each product of an elimination is taken from
  std::vector<std::array<int, 4>> branch_blocks_;
  std::vector<Eigen::Matrix2d> blocks_;
  Vector free_, first_diagonal_;  // by slot; free_ is zero where the price is held, and else one
  Compressed reader_;             // the slot of each balance row, with the weight -1
  Triangle lower_, upper_;
  std::vector<double> inverse_pivot_;
  std::unique_ptr<Panel> panel_;
  bool factorised_ = false;
};

}  // namespace lmpcore
