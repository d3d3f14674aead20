#include "lmpcore/shift_factors.hpp"

#include <algorithm>
#include <future>
#include <utility>

#include "kernels.hpp"

namespace lmpcore {
namespace {

class Panel {
 public:
  explicit Panel(int height) : rows_(height) {}
  double* data() { return reinterpret_cast<double*>(rows_.data()); }

  // Solves for columns [first, first + width) of `source`.
  void solve(const SparseLU& lu, bool transposed, const SparseMatrix& source, int first, int width) {
    filled_.assign(rows_.size(), false);
    for (int j = 0; j < width; ++j) {
      for (SparseMatrix::InnerIterator it(source, first + j); it; ++it) {
        const int slot = lu.input_slot(it.index(), transposed);
        if (!std::exchange(filled_[slot], true)) rows_[slot] = {};
        rows_[slot].entry[j] += it.value() * lu.input_scale(it.index(), transposed);
      }
    }
    lu.sweep(data(), filled_.data(), transposed);
  }

  // Solves for what the panel holds.
  void solve(const SparseLU& lu, bool transposed) {
    filled_.assign(rows_.size(), true);
    lu.sweep(data(), filled_.data(), transposed);
  }

 private:
  struct alignas(64) Row {
    double entry[kPanelWidth];
  };
  std::vector<Row> rows_;
  std::vector<char> filled_;
};

// Appends one column of `source` as a line that reads a solved panel.
void append_reader(Compressed& out, const SparseLU& lu, bool transposed, const SparseMatrix& source,
                   int column, double scale = 1) {
  for (SparseMatrix::InnerIterator it(source, column); it; ++it) {
    out.index.push_back(lu.output_slot(it.index(), transposed));
    out.value.push_back(scale * it.value() * lu.output_scale(it.index(), transposed));
  }
  out.start.push_back(static_cast<int>(out.index.size()));
}

Compressed readers(const SparseLU& lu, bool transposed, const SparseMatrix& source) {
  Compressed out;
  for (int j = 0; j < source.cols(); ++j) append_reader(out, lu, transposed, source, j);
  return out;
}

// Row j of `out` is outputs' * inverse(A or A') * inputs[:, j].
void solve_columns(const SparseLU& lu, bool transposed, const SparseMatrix& inputs,
                   const SparseMatrix& outputs, Eigen::Ref<RowMatrix> out, int threads) {
  lu.require_factors();
  require_size(inputs.rows(), lu.size(), "the inner dimension");
  require_size(outputs.rows(), lu.size(), "the inner dimension");
  require_size(out.rows(), inputs.cols(), "a column of the output");
  require_size(out.cols(), outputs.cols(), "a row of the output");
  const Kernels& kernel = kernels();
  const Compressed reader = readers(lu, transposed, outputs);
  const int count = static_cast<int>(inputs.cols()), panels = (count + kPanelWidth - 1) / kPanelWidth;
  threads = std::max(1, std::min(threads, panels / 8));
  auto work = [&](int thread) {
    Panel panel(lu.size());
    for (int p = panels * thread / threads; p < panels * (thread + 1) / threads; ++p) {
      const int first = p * kPanelWidth, width = std::min(kPanelWidth, count - first);
      panel.solve(lu, transposed, inputs, first, width);
      kernel.unload_panel(lines(reader), panel.data(), width, out.data() + first * out.outerStride(),
                          out.outerStride());
    }
  };
  std::vector<std::future<void>> others;
  for (int thread = 1; thread < threads; ++thread)
    others.push_back(std::async(std::launch::async, work, thread));
  work(0);
  for (auto& other : others) other.get();
}

}  // namespace

void shift_factors(const SparseLU& lu, const SparseMatrix& left, const SparseMatrix& right,
                   Eigen::Ref<RowMatrix> out, int threads) {
  solve_columns(lu, true, left.transpose(), right, out, threads);
}

void shift_factors_transposed(const SparseLU& lu, const SparseMatrix& left, const SparseMatrix& right,
                              Eigen::Ref<RowMatrix> out, int threads) {
  solve_columns(lu, false, right, left.transpose(), out, threads);
}

RowMatrix reduced_hessian(const SparseLU& lu, const SparseMatrix& hessian, const SparseMatrix& columns) {
  lu.require_factors();
  const int n = lu.size(), count = static_cast<int>(columns.cols());
  for (auto size : {hessian.rows(), hessian.cols(), columns.rows()})
    require_size(size, n, "the inner dimension");
  std::vector<int> row_at(n);
  for (int i = 0; i < n; ++i) row_at[lu.input_slot(i, true)] = i;
  Compressed bend;
  for (int i : row_at) append_reader(bend, lu, false, hessian, i, lu.input_scale(i, true));
  const Compressed reader = readers(lu, true, columns);
  RowMatrix out(count, count);
  Panel moves(n), forces(n);
  for (int first = 0; first < count; first += kPanelWidth) {
    const int width = std::min(kPanelWidth, count - first);
    moves.solve(lu, false, columns, first, width);
    kernels().multiply_panel(lines(bend), moves.data(), forces.data());
    forces.solve(lu, true);
    kernels().unload_panel(lines(reader), forces.data(), width, &out(first, 0), count);
  }
  return out;
}

const char* kernel_name() { return kernels().name; }

}  // namespace lmpcore
