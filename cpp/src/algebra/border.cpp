#include "lmpcore/algebra/border.hpp"

#include <algorithm>
#include <numeric>

#include "kernels/kernels.hpp"

namespace lmpcore {
namespace {

constexpr int kPivotsAtOnce = 24;

}  // namespace

void subtract_product(Matrix& out, int first, const double* a, const double* b, int depth) {
  const int size = static_cast<int>(out.rows()) - kPadding - first;
  kernels().subtract_lower_product(&out(first, first), a + first, b + first, out.rows(), size, depth);
}

void Border::lay_out(int interval_count, const std::vector<Span>& spans) {
  std::vector<int> order(spans.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return spans[a].last < spans[b].last; });
  fronts_.resize(interval_count);
  for (Front& front : fronts_) front.rows.clear(), front.ending = 0;
  start_.resize(spans.size()), places_.clear(), inverse_pivots_.resize(spans.size());
  for (int row : order) {
    start_[row] = static_cast<int>(places_.size()) - spans[row].first;
    for (int t = spans[row].first; t <= spans[row].last; ++t) {
      places_.push_back(static_cast<int>(fronts_[t].rows.size()));
      fronts_[t].rows.push_back(row);
    }
    ++fronts_[spans[row].last].ending;
  }
}

Matrix& Border::cleared_front(int t) {
  const auto size = static_cast<Eigen::Index>(fronts_[t].rows.size()) + kPadding;
  return fronts_[t].matrix.setZero(size, size);
}

int Border::eliminate(Front& front) {
  Matrix& m = front.matrix;
  const int size = static_cast<int>(front.rows.size());
  int negative = 0;
  unscaled_.resize(m.rows(), kPivotsAtOnce);
  for (int first = 0; first < front.ending; first += kPivotsAtOnce) {
    const int end = std::min(first + kPivotsAtOnce, front.ending);
    for (int j = first; j < end; ++j) {
      m.col(j).segment(j, size - j).noalias() -=
          m.block(j, first, size - j, j - first) * unscaled_.row(j).head(j - first).transpose();
      const double inverse = 1 / m(j, j);
      if (!std::isfinite(inverse)) return -1;
      negative += inverse < 0, inverse_pivots_[front.rows[j]] = inverse;
      unscaled_.col(j - first) = m.col(j);
      m.col(j) *= inverse;
    }
    subtract_product(m, end, &m(0, first), unscaled_.data(), end - first);
  }
  return negative;
}

int Border::factorise(const Vector& diagonal) {
  int negative = 0;
  std::vector<int> next;
  for (std::size_t t = 0; t < fronts_.size(); ++t) {
    Front& front = fronts_[t];
    for (int j = 0; j < front.ending; ++j) front.matrix(j, j) += diagonal[front.rows[j]];
    const int found = eliminate(front), size = static_cast<int>(front.rows.size());
    if (found < 0) return -1;
    negative += found;
    next.resize(size);
    for (int i = front.ending; i < size; ++i) next[i] = place(static_cast<int>(t) + 1, front.rows[i]);
    for (int j = front.ending; j < size; ++j) {
      for (int i = j; i < size; ++i) fronts_[t + 1].matrix(next[i], next[j]) += front.matrix(i, j);
    }
  }
  return negative;
}

void Border::forward(Vector& rhs, int first) const {
  Vector own;
  for (auto front = fronts_.begin() + first; front != fronts_.end(); ++front) {
    const int size = static_cast<int>(front->rows.size());
    own = rhs(front->rows);
    for (int j = 0; j < front->ending; ++j) {
      if (own[j] != 0) own.tail(size - j - 1) -= own[j] * front->matrix.col(j).segment(j + 1, size - j - 1);
    }
    rhs(front->rows) = own;
  }
}

void Border::solve(Vector& rhs) const {
  forward(rhs);
  rhs.array() *= inverse_pivots_.array();
  Vector own;
  for (auto front = fronts_.rbegin(); front != fronts_.rend(); ++front) {
    const int size = static_cast<int>(front->rows.size());
    own = rhs(front->rows);
    for (int j = front->ending - 1; j >= 0; --j)
      own[j] -= front->matrix.col(j).segment(j + 1, size - j - 1).dot(own.tail(size - j - 1));
    rhs(front->rows) = own;
  }
}

}  // namespace lmpcore
