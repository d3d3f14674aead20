// The explicit inverse of a square submatrix whose rows and columns come and go one at a time.
#pragma once

#include <algorithm>
#include <vector>

#include "lmpcore/types.hpp"

namespace lmpcore {

class BasisInverse {
 public:
  // Which rows and columns of the whole matrix are in the basis, in the order of the inverse.
  std::vector<int> rows, columns;

  int size() const { return static_cast<int>(rows.size()); }
  Eigen::Block<Matrix> inverse() { return store_.topLeftCorner(size(), size()); }

  void assign(const Matrix& inverted) { store_ = inverted; }

  // In all of these, `solved` is inverse * (the new column) and `row` holds the new row's entries.
  void replace_column(int position, int column, const Vector& solved) {
    const Eigen::RowVectorXd pivot_row = inverse().row(position) / solved[position];
    inverse().noalias() -= solved * pivot_row;
    inverse().row(position) = pivot_row;
    columns[position] = column;
  }

  void replace_row(int position, int index, const Vector& row) {
    const Eigen::RowVectorXd solved = row.transpose() * inverse();
    const Vector pivot_column = inverse().col(position) / solved[position];
    inverse().noalias() -= pivot_column * solved;
    inverse().col(position) = pivot_column;
    rows[position] = index;
  }

  void grow(int index, int column, const Vector& solved, const Vector& row, double corner) {
    const int k = size();
    if (store_.rows() <= k) store_.conservativeResize(k + k / 2 + 8, k + k / 2 + 8);
    const double pivot = corner - row.dot(solved);
    const Eigen::RowVectorXd left = row.transpose() * inverse() / pivot;
    inverse().noalias() += solved * left;
    store_.col(k).head(k) = -solved / pivot;
    store_.row(k).head(k) = -left;
    store_(k, k) = 1 / pivot;
    rows.push_back(index);
    columns.push_back(column);
  }

  void shrink(int row_position, int column_position) {
    const int last = size() - 1;
    const Vector down = inverse().col(row_position) / store_(column_position, row_position);
    const Eigen::RowVectorXd across = inverse().row(column_position);
    inverse().noalias() -= down * across;
    inverse().col(row_position) = inverse().col(last);
    inverse().row(column_position) = inverse().row(last);
    rows[row_position] = rows[last];
    columns[column_position] = columns[last];
    rows.pop_back();
    columns.pop_back();
  }

 private:
  Matrix store_;
};

inline int position_of(const std::vector<int>& list, int item) {
  return static_cast<int>(std::find(list.begin(), list.end(), item) - list.begin());
}

}  // namespace lmpcore
