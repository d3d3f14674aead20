#include "algebra/elimination.hpp"

#include <Eigen/OrderingMethods>
#include <algorithm>

#include "lmpcore/types.hpp"

namespace lmpcore {
namespace {

// The lower triangle of the graph's matrix with its diagonal, after number(node) has renumbered it.
template <class Number>
SparseMatrix lower_pattern(int node_count, const std::vector<std::pair<int, int>>& edges, Number number) {
  std::vector<Triplet> entries;
  entries.reserve(node_count + edges.size());
  for (int i = 0; i < node_count; ++i) entries.emplace_back(i, i, 1);
  for (auto [a, b] : edges)
    entries.emplace_back(std::max(number(a), number(b)), std::min(number(a), number(b)), 1);
  SparseMatrix pattern(node_count, node_count);
  pattern.setFromTriplets(entries.begin(), entries.end());
  return pattern;
}

}  // namespace

Elimination::Elimination(int node_count, const std::vector<std::pair<int, int>>& edges)
    : slot(node_count), start{0} {
  if (node_count == 0) return;
  SparseMatrix graph = lower_pattern(node_count, edges, [](int node) { return node; });
  Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int> order;
  Eigen::AMDOrdering<int>()(graph.selfadjointView<Eigen::Lower>(), order);
  for (int k = 0; k < node_count; ++k) slot[order.indices()[k]] = k;

  // A column's rows are its own edges and the rows of its children in the elimination tree.
  graph = lower_pattern(node_count, edges, [&](int node) { return slot[node]; });
  std::vector<int> seen(node_count, -1), child(node_count, -1), sibling(node_count, -1);
  row.reserve(2 * graph.nonZeros());
  for (int j = 0; j < node_count; ++j) {
    auto include = [&](int below) {
      if (std::exchange(seen[below], j) != j) row.push_back(below);
    };
    for (SparseMatrix::InnerIterator it(graph, j); it; ++it) include(it.index());
    for (int c = child[j]; c >= 0; c = sibling[c]) {
      for (int p = start[c] + 1; p < start[c + 1]; ++p) include(row[p]);
    }
    if (child[j] >= 0) std::sort(row.begin() + start[j] + 1, row.end());
    start.push_back(static_cast<int>(row.size()));
    if (start[j + 1] > start[j] + 1) sibling[j] = std::exchange(child[row[start[j] + 1]], j);
  }
}

}  // namespace lmpcore
