#include "lmpcore/algebra/block_ldl.hpp"

#include <algorithm>
#include <utility>

#include "algebra/elimination.hpp"
#include "kernels/kernels.hpp"

namespace lmpcore {
namespace {

// The blocks of this many nodes stay in the cache together.
constexpr int kWindow = 512;

using BlockView = Eigen::Map<const Eigen::Matrix4d>;
using NodeView = Eigen::Map<const Eigen::Vector4d>;

}  // namespace

// Symmetric elimination with Bunch and Parlett's pivots: the largest diagonal entry, or else the largest
// pair.
int diagonalise_block(double* block, double* turn) {
  Eigen::Matrix4d m = BlockView(block).selfadjointView<Eigen::Lower>();
  Eigen::Map<Eigen::Matrix4d> inverse(block), t(turn);
  inverse.setZero(), t.setIdentity();
  int negative = 0;
  for (int left = 4; left > 0;) {
    int i = 0, row = 0, column = 0;
    const double on_diagonal = m.diagonal().cwiseAbs().maxCoeff(&i),
                 anywhere = m.cwiseAbs().maxCoeff(&row, &column);
    if (!(anywhere > 0 && anywhere < kInfinity)) return -1;
    if (on_diagonal >= 0.64 * anywhere) row = column = i;
    Eigen::Vector4d first = m.col(row), second = m.col(column), by_first, by_second = Eigen::Vector4d::Zero();
    if (row == column) {
      inverse(i, i) = 1 / m(i, i);
      by_first = first * inverse(i, i);
      negative += m(i, i) < 0, left -= 1;
    } else {
      const double r = 1 / (first[row] * second[column] - second[row] * second[row]);
      inverse(row, row) = second[column] * r, inverse(column, column) = first[row] * r;
      inverse(row, column) = inverse(column, row) = -second[row] * r;
      by_first = first * inverse(row, row) + second * inverse(row, column);
      by_second = first * inverse(row, column) + second * inverse(column, column);
      negative += 1, left -= 2;
    }
    m -= first * by_first.transpose() + second * by_second.transpose();
    for (int done : {row, column}) {
      m.row(done).setZero(), m.col(done).setZero();
      by_first[done] = by_second[done] = 0;
    }
    t -= (t.col(row) * by_first.transpose() + t.col(column) * by_second.transpose()).eval();
  }
  return negative;
}

std::shared_ptr<const BlockLDL::Pattern> BlockLDL::analyse(int node_count,
                                                           const std::vector<std::pair<int, int>>& edges) {
  Elimination order(node_count, edges, kWindow);
  auto found = std::make_shared<Pattern>();
  const auto &start = found->start = std::move(order.start), &row = found->row = std::move(order.row);
  found->slot = std::move(order.slot);
  for (int slot : found->slot) found->diagonal.push_back(16 * static_cast<std::ptrdiff_t>(start[slot]));
  std::size_t updates = 0;
  for (int j = 0, waiting = 0; j < node_count; ++j) {
    const std::size_t below = start[j + 1] - start[j] - 1;
    const int parent = found->parent.emplace_back(below > 0 ? row[start[j] + 1] : node_count);
    if (j == waiting || found->runs.back() == 4) found->runs.push_back(0), waiting = node_count;
    ++found->runs.back(), waiting = std::min(waiting, parent), updates += below * (below + 1) / 2;
  }
  found->target.resize(updates + kSpareTargets);
  int* target = found->target.data();
  std::vector<int> cursor(node_count);
  for (int j = 0; j < node_count; ++j) {
    const int first = start[j] + 1;
    for (int q = first; q < start[j + 1]; ++q) cursor[q - first] = start[row[q] + 1] - 1;
    for (int p = start[j + 1] - 1; p >= first; --p) {
      for (int q = first; q < p; ++q) {
        int& at = cursor[q - first];
        while (row[at] != row[p]) --at;
        *target++ = at;
      }
      *target++ = start[row[p]];
    }
  }
  return found;
}

BlockLDL::BlockLDL(int node_count, const std::vector<std::pair<int, int>>& edges)
    : BlockLDL(analyse(node_count, edges)) {}

BlockLDL::BlockLDL(std::shared_ptr<const Pattern> pattern)
    : pattern_(std::move(pattern)),
      blocks_(new Block[block_count() + 1]),
      turns_(new Block[node_count()]),
      turned_(node_count()),
      marked_(node_count() + 1),
      work_(4 * node_count(), 0.0) {
  marked_.back() = true;  // so that every path ends there
}

BlockLDL::Place BlockLDL::place(int row_node, int column_node) const {
  const int a = slot(row_node), b = slot(column_node), column = std::min(a, b), *rows = pattern_->row.data();
  const int* at =
      std::lower_bound(rows + pattern_->start[column], rows + pattern_->start[column + 1], std::max(a, b));
  const std::ptrdiff_t offset = 16 * (at - rows);
  return a >= b ? Place{offset, 1, 4} : Place{offset, 4, 1};
}

void BlockLDL::clear() { std::fill_n(data(), 16 * pattern_->row.size(), 0.0); }

int BlockLDL::factorise() {
  const Pattern& p = *pattern_;
  return kernels().factorise_blocks({node_count(), p.start.data(), p.row.data(), p.target.data()},
                                    p.runs.data(), data(), turns(), turned_.data());
}

void BlockLDL::solve_forward(Vector& rhs) const {
  require_size(rhs.size(), 4 * node_count(), "the right-hand side");
  kernels().forward_blocks({node_count(), pattern_->start.data(), pattern_->row.data(), nullptr}, data(),
                           turns(), turned_.data(), rhs.data());
}

void BlockLDL::solve_backward(Vector& rhs) const {
  require_size(rhs.size(), 4 * node_count(), "the right-hand side");
  kernels().backward_blocks({node_count(), pattern_->start.data(), pattern_->row.data(), nullptr}, data(),
                            turns(), turned_.data(), rhs.data());
}

void BlockLDL::forward(const std::vector<std::pair<int, double>>& entries, Path& path) {
  const int* parent = pattern_->parent.data();
  std::vector<int>& slots = path.slots;
  slots.clear();
  for (auto [index, value] : entries) {
    work_[index] += value;
    const auto known = slots.size();
    for (int j = index / 4; !std::exchange(marked_[j], true); j = parent[j]) slots.push_back(j);
    std::rotate(slots.begin(), slots.begin() + known, slots.end());
  }
  if (!std::is_sorted(slots.begin(), slots.end())) std::sort(slots.begin(), slots.end());
  path.branches = false;
  for (std::size_t p = 0; p < slots.size(); ++p) {
    marked_[slots[p]] = false;
    path.branches = path.branches || (p > 0 && parent[slots[p - 1]] != slots[p]);
  }
  path.values.resize(4 * slots.size()), path.scaled.resize(4 * slots.size());
  kernels().forward_path(
      {static_cast<int>(slots.size()), pattern_->start.data(), pattern_->row.data(), slots.data()}, data(),
      turns(), turned_.data(), work_.data(), path.values.data(), path.scaled.data());
}

double BlockLDL::product(const Path& a, const Path& b) {
  if (a.branches && !b.branches) return product(b, a);
  // Two single paths of a tree share only their ends.
  auto [i, j] = std::mismatch(a.slots.rbegin(), a.slots.rend(), b.slots.rbegin(), b.slots.rend());
  const auto length = 4 * (i - a.slots.rbegin());
  using Tail = Eigen::Map<const Vector>;
  double sum = Tail(a.values.data() + a.values.size() - length, length)
                   .dot(Tail(b.scaled.data() + b.scaled.size() - length, length));
  while (b.branches && i != a.slots.rend() && j != b.slots.rend()) {
    if (!a.branches && *j > *i)
      j = std::partition_point(j, b.slots.rend(), [at = *i](int k) { return k > at; });
    // A single path that has left the others never meets them again.
    if (!a.branches && (j == b.slots.rend() || *j != *i)) break;
    const int from_a = *i, from_b = *j;
    i += from_a >= from_b, j += from_b >= from_a;
    if (from_a == from_b)
      sum += NodeView(&a.values[4 * (a.slots.rend() - i)]).dot(NodeView(&b.scaled[4 * (b.slots.rend() - j)]));
  }
  return sum;
}

}  // namespace lmpcore
