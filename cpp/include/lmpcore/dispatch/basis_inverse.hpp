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

  // inverse * whole(rows)
  Vector solve(const Vector& whole) {
    Vector out = Vector::Zero(size());
    for (int p = 0; p < size(); ++p) {
      if (whole[rows[p]] != 0) out += whole[rows[p]] * inverse().col(p);
    }
    return out;
  }

  // In all of these, `solved` is inverse * (the new column) and `row` holds the new row's entries.
  void replace_column(int position, int column, const Vector& solved) {
    const Vector pivot_row = inverse().row(position) / solved[position];
    subtract(solved, pivot_row);
    inverse().row(position) = pivot_row;
    columns[position] = column;
  }

  void replace_row(int position, int index, const Vector& row) {
    const Vector solved = solve_transposed(row), pivot_column = inverse().col(position) / solved[position];
    subtract(pivot_column, solved);
    inverse().col(position) = pivot_column;
    rows[position] = index;
  }

  void grow(int index, int column, const Vector& solved, const Vector& row, double corner) {
    const int k = size();
    if (store_.rows() <= k) store_.conservativeResize(k + k / 2 + 8, k + k / 2 + 8);
    const double pivot = corner - row.dot(solved);
    const Vector left = solve_transposed(row) / -pivot;
    subtract(solved, left);
    store_.col(k).head(k) = -solved / pivot;
    store_.row(k).head(k) = left;
    store_(k, k) = 1 / pivot;
    rows.push_back(index);
    columns.push_back(column);
  }

  void shrink(int row_position, int column_position) {
    const int last = size() - 1;
    subtract(inverse().col(row_position) / store_(column_position, row_position),
             inverse().row(column_position));
    inverse().col(row_position) = inverse().col(last);
    inverse().row(column_position) = inverse().row(last);
    rows[row_position] = rows[last];
    columns[column_position] = columns[last];
    rows.pop_back();
    columns.pop_back();
  }

  Vector solve_transposed(const Vector& row) {
    if (8 * (row.array() != 0).count() > size()) return inverse().transpose() * row;
    Vector out = Vector::Zero(size());
    for (int p = 0; p < size(); ++p) {
      if (row[p] != 0) out += row[p] * inverse().row(p).transpose();
    }
    return out;
  }

 private:
  // What rounding leaves of a cancelled entry would fill the inverse, so it counts as zero.
  void subtract(const Vector& down, const Vector& across) {
    const double noise = 1e-16 * largest(across);
    for (int p = 0; p < size(); ++p) {
      if (!(std::abs(across[p]) <= noise)) inverse().col(p) -= across[p] * down;
    }
  }

  Matrix store_;
};

}  // namespace lmpcore
