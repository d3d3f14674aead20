#include "lmpcore/algebra/shift_factors.hpp"

#include <algorithm>

#include "algebra/panel.hpp"

namespace lmpcore {
namespace {

// Appends one column of `source` as a line that reads a solved panel.
void append_reader(Compressed& out, const SparseLU& lu, bool transposed, const SparseMatrix& source,
                   int column, double scale = 1) {
  for (SparseMatrix::InnerIterator it(source, column); it; ++it) {
    out.append(lu.output_slot(it.index(), transposed),
               scale * it.value() * lu.output_scale(it.index(), transposed));
  }
  out.end_line();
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
  const int count = static_cast<int>(inputs.cols()), panels = panels_for(count);
  share(panels, std::min(threads, panels / 8), [&](int begin, int end) {
    Panel panel(lu.size());
    for (int p = begin; p < end; ++p) {
      const int first = p * kPanelWidth, width = std::min(kPanelWidth, count - first);
      panel.solve(lu, transposed, inputs, first, width);
      kernel.unload_panel(lines(reader), panel.data(), width, out.data() + first * out.outerStride(),
                          out.outerStride());
    }
  });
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
    forces.mark_filled();
    forces.solve(lu, true);
    kernels().unload_panel(lines(reader), forces.data(), width, &out(first, 0), count);
  }
  return out;
}

const char* kernel_name() { return kernels().name; }

}  // namespace lmpcore
