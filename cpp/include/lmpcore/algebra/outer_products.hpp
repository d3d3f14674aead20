// A sum of outer products of sparse columns, kWidth columns to a group. Groups that many rows have an entry
// in go through a dense kernel, and the others entry by entry.
#pragma once

#include <algorithm>
#include <vector>

#include "lmpcore/algebra/border.hpp"

namespace lmpcore {

template <int kWidth>
class OuterProducts {
 public:
  OuterProducts(int group_count, std::size_t entry_count) : last_(group_count, -1), count_(group_count, 0) {
    entries_.reserve(entry_count);
  }

  // One row's entries of a group, in the left factor and in the right.
  void add(int group, int row, const double* left, const double* right) {
    if (count_[group]++ == 0) groups_.push_back(group);
    entries_.push_back({row, last_[group], Values::Map(left), Values::Map(right)});
    last_[group] = static_cast<int>(entries_.size()) - 1;
  }

  // To the lower triangle of a padded matrix.
  void add_to(Matrix& out) const {
    auto is_dense = [&](int group) { return 5 * count_[group] >= out.rows(); };
    const int depth = kWidth * static_cast<int>(std::count_if(groups_.begin(), groups_.end(), is_dense));
    Matrix left = Matrix::Zero(out.rows(), depth), right = left;
    int column = 0;
    for (int group : groups_) {
      for (int p = last_[group]; p >= 0; p = entries_[p].earlier) {
        const Entry& a = entries_[p];
        if (is_dense(group)) {
          left.template block<1, kWidth>(a.row, column) = -a.left.transpose();
          right.template block<1, kWidth>(a.row, column) = a.right.transpose();
          continue;
        }
        for (int q = p; q >= 0; q = entries_[q].earlier) {
          const Entry& b = entries_[q];
          out(std::max(a.row, b.row), std::min(a.row, b.row)) += a.left.dot(b.right);
        }
      }
      column += is_dense(group) ? kWidth : 0;
    }
    if (depth > 0) subtract_product(out, 0, left.data(), right.data(), depth);
  }

 private:
  using Values = Eigen::Matrix<double, kWidth, 1, Eigen::DontAlign>;
  struct Entry {
    int row, earlier;
    Values left, right;
  };

  std::vector<int> last_, count_, groups_;
  std::vector<Entry> entries_;
};

}  // namespace lmpcore
