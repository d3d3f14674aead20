// Sparse LU factors P S A Q = L D U, for one right-hand side or for panels of sixteen.
//
// S scales each row to a largest entry of one, Q is a minimum-degree ordering, and P follows Q unless
// such factors fail a residual check. L and U have unit diagonals.
#pragma once

#include <vector>

#include "lmpcore/types.hpp"

namespace lmpcore {

// Compressed columns or rows.
struct Compressed {
  std::vector<int> start{0}, index;
  std::vector<double> value;

  int line_count() const { return static_cast<int>(start.size()) - 1; }
  int length(int line) const { return start[line + 1] - start[line]; }
  void reserve(std::size_t entries) { index.reserve(entries), value.reserve(entries); }
  void append(int at, double entry) { index.push_back(at), value.push_back(entry); }
  void end_line() { start.push_back(static_cast<int>(index.size())); }

  // Calls visit(index, value) for each entry of a line, but for the first `skipped`.
  template <class Visit>
  void each(int line, Visit visit, int skipped = 0) const {
    for (int p = start[line] + skipped; p < start[line + 1]; ++p) visit(index[p], value[p]);
  }
};

// `in` has indices below `count`. The lines come out sorted.
void transpose(const Compressed& in, int count, Compressed& out);

// A factor's triangle, each line sorted.
struct Triangle : Compressed {
  std::vector<int> line;     // of each entry, for sweeps that need not find where lines end
  std::vector<char> paired;  // whether the line before holds this one's number and then its entries

  void describe();
};

// The square matrix with these rows replaced by the identity's, so that a solve sets those unknowns.
SparseMatrix pinned(const SparseMatrix& matrix, const IndexVector& rows);

class SparseLU {
 public:
  // With `twins`, rows i and i + size / 2 belong to one bus. They are kept together, which saves time.
  explicit SparseLU(const SparseMatrix& matrix, bool twins = false);

  // Factorises new values. On the same pattern it keeps the ordering and the pivots, and it pivots afresh
  // only if a residual check fails. Returns whether the old pivots served.
  bool refactorise(const SparseMatrix& matrix);

  int size() const { return static_cast<int>(matrix_.rows()); }
  int entry_count() const { return static_cast<int>(lower_.index.size() + upper_.index.size()) + size(); }

  // Throws SingularMatrix if the last factorisation failed.
  void require_factors() const;

  Vector solve(VectorView rhs, bool transposed = false) const;

  // For many right-hand sides: where entry i of one goes and its weight there; the triangle to solve with by
  // columns, the diagonal, and the triangle to solve with by rows; and where entry i of the solution is found
  // and its weight.
  int input_slot(int i, bool transposed) const { return transposed ? column_slot_[i] : row_slot_[i]; }
  double input_scale(int i, bool transposed) const { return transposed ? 1.0 : row_scale_[i]; }
  const Triangle& forward(bool transposed) const { return transposed ? upper_rows_ : lower_; }
  const std::vector<double>& inverse_pivot() const { return inverse_pivot_; }
  const Triangle& backward(bool transposed) const { return forward(!transposed); }
  int output_slot(int i, bool transposed) const { return input_slot(i, !transposed); }
  double output_scale(int i, bool transposed) const { return input_scale(i, !transposed); }

 private:
  // The factors in 2 x 2 blocks, one row and column for each bus. The triangles have the same pattern.
  struct TwinFactors {
    std::vector<std::pair<int, int>> places;  // the first of a block's rows in L, and of its columns
    std::vector<Eigen::Matrix2d> lower, upper, inverse_pivot;
  };

  void adopt(const SparseMatrix& matrix);
  void order();
  void factorise_on_pattern();
  void factorise_with_pivoting();
  void store_upper_by_rows();
  void store_twins();
  template <bool kTransposed>
  void solve_twins(double* x) const;
  bool accurate(bool first) const;

  SparseMatrix matrix_;
  std::vector<int> column_at_, column_slot_, row_slot_;
  std::vector<double> row_scale_, inverse_pivot_;
  Triangle lower_, upper_rows_;  // L by columns and U by rows
  Compressed upper_;             // D U by columns, each in elimination order
  TwinFactors twin_;             // empty unless there are twins, and the pivots are on the diagonal
  bool twins_, factorised_ = false;
};

}  // namespace lmpcore
