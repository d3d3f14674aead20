#include "lmpcore/dispatch/basis_inverse.hpp"

#include "kernels/kernels.hpp"

namespace lmpcore {

// Lists the inverse's columns that have a weight, and returns their number.
template <class Weight>
int BasisInverse::choose_columns(Weight weight_of) {
  chosen_.resize(size()), weights_.resize(size());
  int count = 0;
  for (int p = 0; p < size(); ++p) {
    chosen_[count] = store_.col(p).data(), weights_[count] = weight_of(p);
    count += weights_[count] != 0;
  }
  return count;
}

Vector BasisInverse::solve(const Vector& whole) {
  Vector out = Vector::Zero(size());
  const int count = choose_columns([&](int p) { return whole[rows[p]]; });
  kernels().add_columns(chosen_.data(), weights_.data(), count, size(), out.data());
  return out;
}

Vector BasisInverse::solve_transposed(const Vector& row) {
  Vector out = Vector::Zero(size());
  if (8 * (row.array() != 0).count() > size()) {
    choose_columns([](int) { return 1.0; });
    kernels().dot_columns(chosen_.data(), row.data(), size(), size(), out.data());
    return out;
  }
  for (int p = 0; p < size(); ++p) {
    if (row[p] != 0) out += row[p] * inverse().row(p).transpose();
  }
  return out;
}

// What rounding leaves of a cancelled entry would fill the inverse, so it counts as zero.
void BasisInverse::subtract(const Vector& down, const Vector& across) {
  const double noise = 1e-16 * largest(across);
  const int count = choose_columns([&](int p) { return std::abs(across[p]) <= noise ? 0 : across[p]; });
  kernels().subtract_outer(chosen_.data(), weights_.data(), count, size(), down.data());
}

void BasisInverse::replace_column(int position, int column, const Vector& solved) {
  const Vector pivot_row = inverse().row(position) / solved[position];
  subtract(solved, pivot_row);
  inverse().row(position) = pivot_row;
  columns[position] = column;
}

void BasisInverse::replace_row(int position, int index, const Vector& row) {
  const Vector solved = solve_transposed(row), pivot_column = inverse().col(position) / solved[position];
  subtract(pivot_column, solved);
  inverse().col(position) = pivot_column;
  rows[position] = index;
}

void BasisInverse::grow(int index, int column, const Vector& solved, const Vector& row, double corner) {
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

void BasisInverse::shrink(int row_position, int column_position) {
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

}  // namespace lmpcore
