// Whole matrices of shift factors, at six products an entry.
//
// Most of a grid is spurs and small loops that meet the rest at three buses or fewer. Call their rows of the
// factors the periphery, and the other rows the mesh. Then
//
//   left * inverse(A) * right = W * inverse(S) * V + N
//
// with S the matrix condensed onto the mesh, whose inverse is small enough to keep. A row of W or a column
// of V seldom has more than six entries. N is sparse: it joins only rows and columns in one piece of the
// periphery.
#pragma once

#include <memory>
#include <mutex>
#include <vector>

#include "lmpcore/algebra/sparse_lu.hpp"

namespace lmpcore {

class Panel;
struct LeftSide;
struct RightSide;

class CondensedInverse {
 public:
  // A matrix to multiply one inverse by. It keeps its condensed form for the next product.
  class Operand {
   public:
    Operand(const CondensedInverse& owner, const SparseMatrix& matrix) : owner_(&owner), matrix_(matrix) {}
    const SparseMatrix& matrix() const { return matrix_; }

   private:
    friend CondensedInverse;
    const CondensedInverse* owner_;
    SparseMatrix matrix_;
    mutable std::shared_ptr<const LeftSide> as_left_;
    mutable std::shared_ptr<const RightSide> as_right_;
  };

  // The factors must outlive this, unchanged.
  explicit CondensedInverse(const SparseLU& lu);
  ~CondensedInverse();

  const SparseLU& factors() const { return lu_; }

  // Whether a product of this size is worth inverse(S), in time and in memory.
  bool pays(Eigen::Index rows, Eigen::Index columns) const;

  // out = left * inverse(A) * right, for an `out` that holds zeros. If that does not pay, this is
  // shift_factors().
  void multiply(const Operand& left, const Operand& right, Eigen::Ref<RowMatrix> out, int threads = 1) const;

 private:
  void invert_mesh() const;

  const SparseLU& lu_;
  std::vector<int> place_;  // of each row in the mesh, or -1
  int mesh_size_ = 0;
  mutable std::mutex preparing_;
  mutable std::vector<Panel> inverse_;  // sixteen rows of inverse(S) each, as columns
};

}  // namespace lmpcore
