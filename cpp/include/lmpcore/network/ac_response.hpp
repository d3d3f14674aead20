// How AC prices respond to forces on the state, with the prices of some balance rows held at zero.
//
// With t the other rows and the matching states, J_tt' prices_t + force_t = 0. The matrix is built branch by
// branch in 2 x 2 blocks, one for each pair of buses, and factorised on its diagonal blocks in one fixed
// order. So the digits do not depend on what was factorised before.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "lmpcore/network/ac_point.hpp"

namespace lmpcore {

class AcResponse {
 public:
  explicit AcResponse(std::shared_ptr<const Network> network);

  // Returns false if a pivot is too small. Such a matrix needs SparseLU, which exchanges rows.
  bool factorise(const AcPoint& point, const IndexVector& held);

  // Row k of `out` becomes the prices of the first balance rows under force k.
  void solve(RowMatrixView forces, Eigen::Ref<RowMatrix> out);
  void solve(const std::vector<Triplet>& forces, Eigen::Ref<RowMatrix> out);

 private:
  using Block = Eigen::Matrix2d;
  // Forces are solved for four at a time, so that they fit in the processor's cache beside the factors.
  static constexpr int kWidth = 4;
  struct alignas(64) Sides {
    double entry[2 * kWidth];
  };

  void assemble(const AcPoint& point);
  bool eliminate();
  // The entries of `work_` for a state or a balance row.
  double* at(int i) {
    const int n = static_cast<int>(slot_.size());
    return i < n ? work_[slot_[i]].entry : work_[slot_[i - n]].entry + kWidth;
  }
  template <class Load>
  void solve_in_groups(Load load, Eigen::Ref<RowMatrix> out);

  std::shared_ptr<const Network> network_;
  // The pattern by buses. Each column starts with its diagonal, which ends up holding the pivot's inverse.
  std::vector<int> slot_, start_, row_;
  std::vector<int> targets_;  // for each pair of entries below a pivot, the entry that joins their rows
  std::vector<int> branch_entries_;
  std::vector<Block> lower_, upper_;  // by entry: L D, and the block of U across the diagonal from it
  std::vector<Sides> work_;           // by slot
  std::vector<char> held_;            // by slot, a bit for each of the two prices
  Vector first_diagonal_;             // by slot, the largest entry before any elimination
  bool factorised_ = false;
};

}  // namespace lmpcore
