// The explicit inverse of a square submatrix whose rows and columns come and go one at a time.
// Most of it is zero when the rows are sparse, so every product passes over the zeros of its vector.
#pragma once

#include <algorithm>
#include <vector>

#include "lmpcore/types.hpp"

namespace lmpcore {

inline int position_of(const std::vector<int>& list, int item) {
  return static_cast<int>(std::find(list.begin(), list.end(), item) - list.begin());
}

class BasisInverse {
 public:
  // Which rows and columns of the whole matrix are in the basis, in the order of the inverse.
  std::vector<int> rows, columns;

  int size() const { return static_cast<int>(rows.size()); }
  Eigen::Block<Matrix> inverse() { return store_.topLeftCorner(size(), size()); }

  void assign(const Matrix& inverted) { store_ = inverted; }
  void clear() { rows.clear(), columns.clear(); }

  // inverse * whole(rows), and row * inverse.
  Vector solve(const Vector& whole);
  Vector solve_transposed(const Vector& row);

  // In all of these, `solved` is inverse * (the new column) and `row` holds the new row's entries.
  void replace_column(int position, int column, const Vector& solved);
  void replace_row(int position, int index, const Vector& row);
  void grow(int index, int column, const Vector& solved, const Vector& row, double corner);
  void shrink(int row_position, int column_position);

 private:
  template <class Weight>
  int choose_columns(Weight weight_of);
  void subtract(const Vector& down, const Vector& across);

  Matrix store_;
  std::vector<double*> chosen_;
  std::vector<double> weights_;
};

}  // namespace lmpcore
