// Left-looking elimination (Gilbert and Peierls): each column is one sparse triangular solve.
#include "lmpcore/algebra/sparse_lu.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "algebra/elimination.hpp"

namespace lmpcore {
namespace {

constexpr double kDiagonalPreference = 1e-2;  // of the column's largest candidate
constexpr double kSmallestPivot = 1e-13;      // rows are scaled to one
constexpr double kMostGrowth = 1e6;
constexpr double kBackwardError = 1e-11;

// Diagonal pivots that have not been tried before must clear the two limits on accuracy by these factors.
constexpr double kFirstPivotMargin = 1e4, kFirstErrorMargin = 100;

bool same_pattern(const SparseMatrix& a, const SparseMatrix& b) {
  return a.rows() == b.rows() && a.cols() == b.cols() && a.nonZeros() == b.nonZeros() && b.isCompressed() &&
         std::equal(a.outerIndexPtr(), a.outerIndexPtr() + a.cols() + 1, b.outerIndexPtr()) &&
         std::equal(a.innerIndexPtr(), a.innerIndexPtr() + a.nonZeros(), b.innerIndexPtr());
}

// Finds the rows that a column fills, each listed after all the rows that it changes.
class Reach {
 public:
  explicit Reach(int n) : seen_(n, -1), next_(n) {}

  const std::vector<int>& of(const SparseMatrix& matrix, int column, const Compressed& lower,
                             const std::vector<int>& row_slot) {
    found_.clear();
    auto enter = [&](int row) {
      if (seen_[row] == column) return;
      seen_[row] = column;
      if (row_slot[row] < 0) return found_.push_back(row);
      next_[row] = lower.start[row_slot[row]];
      stack_.push_back(row);
    };
    for (SparseMatrix::InnerIterator it(matrix, column); it; ++it) {
      enter(it.index());
      while (!stack_.empty()) {
        const int row = stack_.back();
        if (next_[row] < lower.start[row_slot[row] + 1]) {
          enter(lower.index[next_[row]++]);
        } else {
          found_.push_back(row);
          stack_.pop_back();
        }
      }
    }
    return found_;
  }

 private:
  std::vector<int> seen_, next_, stack_, found_;
};

inline void subtract_line(const Compressed& c, int line, double weight, double* x) {
  for (int p = c.start[line]; p < c.start[line + 1]; ++p) x[c.index[p]] -= c.value[p] * weight;
}

}  // namespace

void transpose(const Compressed& in, int count, Compressed& out) {
  out.start.assign(count + 1, 0);
  for (int line : in.index) ++out.start[line + 1];
  std::partial_sum(out.start.begin(), out.start.end(), out.start.begin());
  std::vector<int> next(out.start);
  out.index.resize(in.index.size()), out.value.resize(in.index.size());
  for (int k = 0; k < in.line_count(); ++k) {
    for (int p = in.start[k]; p < in.start[k + 1]; ++p) {
      const int to = next[in.index[p]]++;
      out.index[to] = k, out.value[to] = in.value[p];
    }
  }
}

void Triangle::describe() {
  const int count = line_count();
  line.resize(index.size());
  paired.assign(count, false);
  for (int k = 0; k < count; ++k) {
    std::fill(line.begin() + start[k], line.begin() + start[k + 1], k);
    if (k == 0 || start[k - 1] == start[k] || index[start[k - 1]] != k) continue;
    const auto own = index.begin() + start[k];
    paired[k] = std::equal(index.begin() + start[k - 1] + 1, own, own, index.begin() + start[k + 1]);
  }
}

SparseMatrix pinned(const SparseMatrix& matrix, const IndexVector& rows) {
  require_indices(rows, std::min(matrix.rows(), matrix.cols()), "the pinned rows");
  Vector kept = Vector::Ones(matrix.rows());
  kept(rows).setZero();
  SparseMatrix out = matrix;
  out.makeCompressed();
  for (int p = 0; p < out.nonZeros(); ++p) out.valuePtr()[p] *= kept[out.innerIndexPtr()[p]];
  for (int row : rows) out.coeffRef(row, row) = 1;
  out.makeCompressed();
  return out;
}

SparseLU::SparseLU(const SparseMatrix& matrix, bool twins) : twins_(twins) { refactorise(matrix); }

bool SparseLU::refactorise(const SparseMatrix& matrix) {
  require_size(matrix.cols(), matrix.rows(), "a row of the square matrix");
  if (twins_ && matrix.rows() % 2) throw std::invalid_argument("twins need an even number of rows");
  const bool known = factorised_ && same_pattern(matrix_, matrix);
  factorised_ = false;
  adopt(matrix);
  if (!known) order();
  factorise_on_pattern();
  factorised_ = true;
  if (accurate(!known)) return known;
  factorised_ = false;
  factorise_with_pivoting();
  factorised_ = true;
  return false;
}

void SparseLU::adopt(const SparseMatrix& matrix) {
  matrix_ = matrix;
  matrix_.makeCompressed();
  row_scale_.assign(size(), 0.0);
  for (int p = 0; p < matrix_.nonZeros(); ++p) {
    double& scale = row_scale_[matrix_.innerIndexPtr()[p]];
    scale = std::max(scale, std::abs(matrix_.valuePtr()[p]));
  }
  for (double& scale : row_scale_) scale = scale > 0 ? 1 / scale : 1;
}

// Also lays out the factors for pivots on the diagonal.
void SparseLU::order() {
  const int each = twins_ ? 2 : 1, nodes = size() / each;
  std::vector<std::pair<int, int>> edges;
  edges.reserve(matrix_.nonZeros() / each / each);
  std::vector<int> joined(nodes, -1);
  for (int node = 0; node < nodes; ++node) {
    joined[node] = node;
    for (int column = node; column < size(); column += nodes) {
      for (SparseMatrix::InnerIterator it(matrix_, column); it; ++it) {
        const int other = it.index() < nodes ? it.index() : it.index() - nodes;
        if (std::exchange(joined[other], node) != node) edges.emplace_back(other, node);
      }
    }
  }
  const Elimination pattern(nodes, edges);
  column_at_.resize(size()), column_slot_.resize(size()), inverse_pivot_.resize(size());
  for (int i = 0; i < size(); ++i) {
    column_slot_[i] = i < nodes ? each * pattern.slot[i] : column_slot_[i - nodes] + 1;
    column_at_[column_slot_[i]] = i;
  }
  row_slot_ = column_slot_;
  lower_ = {};
  lower_.index.reserve(each * each * pattern.row.size());
  for (int k = 0; k < size(); ++k) {
    if (twins_ && k % 2 == 0) lower_.index.push_back(k + 1);
    for (int p = pattern.start[k / each] + 1, end = pattern.start[k / each + 1]; p < end; ++p) {
      for (int twin = 0; twin < each; ++twin) lower_.index.push_back(each * pattern.row[p] + twin);
    }
    lower_.end_line();
  }
  lower_.value.resize(lower_.index.size());
  lower_.describe();
  transpose(lower_, size(), upper_);
  upper_rows_.line = lower_.line, upper_rows_.paired = lower_.paired;
  twin_.inverse_pivot.resize(twins_ ? nodes : 0);
}

void SparseLU::factorise_with_pivoting() {
  const int n = size();
  lower_ = {}, upper_ = {}, twin_ = {};
  row_slot_.assign(n, -1);
  inverse_pivot_.resize(n);
  std::vector<double> x(n, 0.0);
  Reach reach(n);
  for (int k = 0; k < n; ++k) {
    const int column = column_at_[k];
    const std::vector<int>& rows = reach.of(matrix_, column, lower_, row_slot_);
    for (SparseMatrix::InnerIterator it(matrix_, column); it; ++it) {
      x[it.index()] += it.value() * row_scale_[it.index()];
    }
    int pivot = -1;
    for (auto row = rows.rbegin(); row != rows.rend(); ++row) {
      if (row_slot_[*row] < 0) continue;
      upper_.append(row_slot_[*row], x[*row]);
      subtract_line(lower_, row_slot_[*row], x[*row], x.data());
    }
    for (int row : rows) {
      if (row_slot_[row] < 0 && (pivot < 0 || std::abs(x[row]) > std::abs(x[pivot]))) pivot = row;
    }
    if (pivot < 0 || !(std::abs(x[pivot]) > kSmallestPivot) || !std::isfinite(x[pivot])) {
      throw SingularMatrix("the matrix is singular at column " + std::to_string(column));
    }
    if (row_slot_[column] < 0 && std::abs(x[column]) >= kDiagonalPreference * std::abs(x[pivot]))
      pivot = column;
    row_slot_[pivot] = k;
    inverse_pivot_[k] = 1 / x[pivot];
    for (int row : rows) {
      if (row_slot_[row] < 0) lower_.append(row, x[row] * inverse_pivot_[k]);
      x[row] = 0;
    }
    lower_.end_line(), upper_.end_line();
  }
  for (int& row : lower_.index) row = row_slot_[row];
  Compressed by_rows;
  transpose(lower_, n, by_rows), transpose(by_rows, n, lower_);
  store_upper_by_rows();
  lower_.describe(), upper_rows_.describe();
}

void SparseLU::factorise_on_pattern() {
  std::vector<double> x(size(), 0.0);
  for (int k = 0; k < size(); ++k) {
    for (SparseMatrix::InnerIterator it(matrix_, column_at_[k]); it; ++it) {
      x[row_slot_[it.index()]] += it.value() * row_scale_[it.index()];
    }
    for (int p = upper_.start[k]; p < upper_.start[k + 1]; ++p) {
      upper_.value[p] = std::exchange(x[upper_.index[p]], 0.0);
      subtract_line(lower_, upper_.index[p], upper_.value[p], x.data());
    }
    inverse_pivot_[k] = 1 / std::exchange(x[k], 0.0);
    for (int p = lower_.start[k]; p < lower_.start[k + 1]; ++p) {
      lower_.value[p] = std::exchange(x[lower_.index[p]], 0.0) * inverse_pivot_[k];
    }
  }
  store_upper_by_rows();
  if (!twin_.inverse_pivot.empty()) store_twins();
}

// Each bus's own 2 x 2 triangles go into its pivot. A block is stored as its diagonal and then its other two
// entries, which serves its transpose as well.
void SparseLU::store_twins() {
  const std::size_t count = (lower_.index.size() - size() / 2) / 4;
  twin_.places.resize(count), twin_.lower.resize(count), twin_.upper.resize(count);
  const double *lower = lower_.value.data(), *upper = upper_rows_.value.data();
  for (int k = 0, block = 0; k < size(); k += 2) {
    const int first = lower_.start[k], second = lower_.start[k + 1];
    const double l = lower[first], u = upper[first], a = inverse_pivot_[k], b = inverse_pivot_[k + 1];
    twin_.inverse_pivot[k / 2] << a + u * b * l, -u * b, b, -b * l;
    for (int p = first + 1, q = second; p < second; p += 2, q += 2, ++block) {
      twin_.places[block] = {lower_.index[p], k};
      twin_.lower[block] << lower[p] - l * lower[q], lower[q], lower[q + 1], lower[p + 1] - l * lower[q + 1];
      twin_.upper[block] << upper[p] - u * upper[q], upper[p + 1] - u * upper[q + 1], upper[q + 1], upper[q];
    }
  }
}

template <bool kTransposed>
void SparseLU::solve_twins(double* x) const {
  using Pair = Eigen::Map<Eigen::Vector2d>;
  auto times = [&](const Eigen::Matrix2d& block, int at) -> Eigen::Vector2d {
    const Pair own(x + at);
    if constexpr (kTransposed)
      return block.col(0).cwiseProduct(own) + block.col(1).cwiseProduct(own).reverse();
    return block.col(0).cwiseProduct(own) + block.col(1).cwiseProduct(own.reverse());
  };
  const auto* places = twin_.places.data();
  const Eigen::Matrix2d* first = (kTransposed ? twin_.upper : twin_.lower).data();
  const Eigen::Matrix2d* second = (kTransposed ? twin_.lower : twin_.upper).data();
  const int count = static_cast<int>(twin_.places.size()), n = size();
  for (int p = 0; p < count; ++p) Pair(x + places[p].first) -= times(first[p], places[p].second);
  for (int k = 0; k < n; k += 2) Pair(x + k) = times(twin_.inverse_pivot[k / 2], k);
  for (int p = count; p-- > 0;) Pair(x + places[p].second) -= times(second[p], places[p].first);
}

void SparseLU::store_upper_by_rows() {
  transpose(upper_, size(), upper_rows_);
  for (int k = 0; k < size(); ++k) {
    for (int p = upper_rows_.start[k]; p < upper_rows_.start[k + 1]; ++p)
      upper_rows_.value[p] *= inverse_pivot_[k];
  }
}

bool SparseLU::accurate(bool first) const {
  const Eigen::Map<const Vector> scale(row_scale_.data(), size()), inverse(inverse_pivot_.data(), size());
  const Eigen::Map<const Vector> multipliers(lower_.value.data(), lower_.value.size());
  if (largest(inverse) * kSmallestPivot * (first ? kFirstPivotMargin : 1) > 1 ||
      largest(multipliers) > kMostGrowth)
    return false;
  const Vector known = Vector::NullaryExpr(size(), [](Eigen::Index i) { return 1 + scatter_of(i + 1); });
  const Vector rhs = matrix_ * known, x = solve(rhs);
  const Vector residual = (matrix_ * x - rhs).cwiseProduct(scale);
  return largest(residual) * (first ? kFirstErrorMargin : 1) <= kBackwardError;
}

void SparseLU::require_factors() const {
  if (!factorised_) throw SingularMatrix("the last factorisation failed");
}

Vector SparseLU::solve(VectorView rhs, bool transposed) const {
  require_factors();
  require_size(rhs.size(), size(), "the right-hand side");
  const Triangle &first = forward(transposed), &second = backward(transposed);
  Vector x(size()), out(size());
  for (int i = 0; i < size(); ++i) x[input_slot(i, transposed)] = rhs[i] * input_scale(i, transposed);
  // Grids' lines are too short for a loop over each: the processor would misjudge where every one ends.
  if (!twin_.inverse_pivot.empty()) {
    transposed ? solve_twins<true>(x.data()) : solve_twins<false>(x.data());
  } else {
    for (std::size_t p = 0; p < first.index.size(); ++p)
      x[first.index[p]] -= first.value[p] * x[first.line[p]];
    x.array() *= Eigen::Map<const Eigen::ArrayXd>(inverse_pivot_.data(), size());
    for (std::size_t p = second.index.size(); p-- > 0;)
      x[second.line[p]] -= second.value[p] * x[second.index[p]];
  }
  for (int i = 0; i < size(); ++i) out[i] = x[output_slot(i, transposed)] * output_scale(i, transposed);
  return out;
}

}  // namespace lmpcore
