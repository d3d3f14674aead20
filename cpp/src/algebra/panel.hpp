// Sixteen right-hand sides that are solved together.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "kernels/kernels.hpp"
#include "lmpcore/algebra/sparse_lu.hpp"
#include "lmpcore/threads.hpp"

namespace lmpcore {

struct alignas(64) PanelEntries {
  double entry[kPanelWidth];
};

class Panel {
 public:
  explicit Panel(int height) : rows_(height) {}
  double* data() { return reinterpret_cast<double*>(rows_.data()); }
  const double* data() const { return reinterpret_cast<const double*>(rows_.data()); }

  void clear() { filled_.assign(rows_.size(), false); }

  // For a panel that was written through data().
  void mark_filled() { filled_.assign(rows_.size(), true); }

  void add(int row, int column, double value) {
    if (!std::exchange(filled_[row], true)) rows_[row] = {};
    rows_[row].entry[column] += value;
  }

  // `lower` is given by columns, and `upper` by rows.
  void solve(const Triangle& lower, const std::vector<double>& inverse_pivot, const Triangle& upper) {
    kernels().forward_panel(lines(lower), lower.paired.data(), data(), filled_.data());
    kernels().backward_panel(inverse_pivot.data(), lines(upper), upper.paired.data(), data(), filled_.data());
  }

  void solve(const SparseLU& lu, bool transposed) {
    solve(lu.forward(transposed), lu.inverse_pivot(), lu.backward(transposed));
  }

  // Solves for columns [first, first + width) of `source`.
  void solve(const SparseLU& lu, bool transposed, const SparseMatrix& source, int first, int width) {
    clear();
    for (int j = 0; j < width; ++j) {
      for (SparseMatrix::InnerIterator it(source, first + j); it; ++it) {
        add(lu.input_slot(it.index(), transposed), j, it.value() * lu.input_scale(it.index(), transposed));
      }
    }
    solve(lu, transposed);
  }

 private:
  std::vector<PanelEntries> rows_;
  std::vector<char> filled_;
};

inline int panels_for(int count) { return (count + kPanelWidth - 1) / kPanelWidth; }

}  // namespace lmpcore
