// Minimum degree on the elimination graph itself. A grid's nodes have so few neighbours that this is quicker
// than a quotient graph, and it leaves the factor's pattern behind.
#include "algebra/elimination.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace lmpcore {
namespace {

// Each node's neighbours, in one pool. A list that outgrows its room moves to the pool's end.
class Graph {
 public:
  Graph(int count, const std::vector<std::pair<int, int>>& edges) : lists_(count), seen_(count, -1) {
    constexpr int kSpare = 2;
    for (auto [a, b] : edges) ++lists_[a].room, ++lists_[b].room;
    for (List& list : lists_) list.first = used_, used_ += list.room += kSpare;
    pool_.resize(used_ + used_ / 2);
    for (auto [a, b] : edges) begin(a)[lists_[a].size++] = b, begin(b)[lists_[b].size++] = a;
    for (int node = 0; node < count; ++node) keep_distinct(node, node);
  }

  int degree(int node) const { return lists_[node].size; }
  int* begin(int node) { return pool_.data() + lists_[node].first; }

  // The node loses `gone` as a neighbour, and gains the other neighbours of that.
  void absorb(int node, int gone) {
    List& list = lists_[node];
    if (const int most = list.size + degree(gone); most > list.room) {
      if (used_ + 2 * most > pool_.size()) pool_.resize(2 * (used_ + most));
      std::copy_n(begin(node), list.size, pool_.data() + used_);
      list.first = used_, used_ += list.room = 2 * most;
    }
    std::copy_n(begin(gone), degree(gone), begin(node) + list.size);
    list.size += degree(gone);
    keep_distinct(node, gone);
  }

 private:
  void keep_distinct(int node, int gone) {
    const long long stamp = seen_[node] = seen_[gone] = ++stamp_;
    int *own = begin(node), kept = 0;
    for (int p = 0, size = degree(node); p < size; ++p) {
      own[kept] = own[p];
      kept += std::exchange(seen_[own[p]], stamp) != stamp;
    }
    lists_[node].size = kept;
  }

  struct List {
    std::size_t first = 0;
    int size = 0, room = 0;
  };
  std::vector<List> lists_;
  std::vector<int> pool_;
  std::vector<long long> seen_;
  std::size_t used_ = 0;
  long long stamp_ = 0;
};

// A queue of nodes for each degree, as circular lists whose heads follow the nodes.
class Queues {
 public:
  explicit Queues(int count) : count_(count), links_(2 * count) {
    for (int i = 0; i < 2 * count; ++i) links_[i] = {i, i};
  }

  void put(int node, int degree) {
    remove(node);
    const int head = count_ + degree, last = links_[head].before;
    links_[node] = {last, head}, links_[last].after = links_[head].before = node;
    least_ = std::min(least_, degree);
  }

  // The node that has waited longest among those of least degree, or -1.
  int take() {
    for (; least_ < count_; ++least_) {
      if (const int node = links_[count_ + least_].after; node < count_) return remove(node), node;
    }
    return -1;
  }

 private:
  void remove(int node) {
    const Links own = links_[node];
    links_[own.before].after = own.after, links_[own.after].before = own.before;
  }

  struct Links {
    int before, after;
  };
  int count_, least_ = 0;
  std::vector<Links> links_;
};

// An order with the same fill, in which each subtree of the elimination tree is together in memory.
void postorder(Graph& graph, const std::vector<char>& dense, std::vector<int>& order,
               std::vector<int>& slot) {
  const int count = static_cast<int>(order.size());
  std::vector<int> parent(count, count), size(count + 1, 1), end(count + 1, count), old = order;
  for (int k = 0; k < count; ++k) {
    const int node = order[k];
    if (dense[node]) parent[k] = k + 1;
    for (int p = 0; p < graph.degree(node) && !dense[node]; ++p)
      parent[k] = std::min(parent[k], slot[graph.begin(node)[p]]);
    // The dense block stays last.
    if (parent[k] < count && !dense[node] && dense[order[parent[k]]]) parent[k] = count;
    size[parent[k]] += size[k];
  }
  for (int k = count; k-- > 0;) {
    end[k] = end[parent[k]] - 1, end[parent[k]] -= size[k];
    order[end[k]] = old[k], slot[old[k]] = end[k];
  }
}

// Sorts each window by height in its part of the tree. Only nodes before `count` move.
void sort_windows(Graph& graph, int count, int window, std::vector<int>& order, std::vector<int>& slot) {
  std::vector<int> height(order.size(), 0);
  std::vector<std::uint64_t> keys;
  for (int first = 0; first < count; first += window) {
    const int end = std::min(first + window, count);
    keys.clear();
    for (int k = first; k < end; ++k) {
      const int node = order[k], degree = graph.degree(node);
      for (const int *other = graph.begin(node), *last = other + degree; other != last; ++other) {
        if (slot[*other] < end) height[*other] = std::max(height[*other], height[node] + 1);
      }
      keys.push_back(std::uint64_t(height[node] << 8 | std::min(degree, 255)) << 32 | node);
    }
    std::sort(keys.begin(), keys.end());
    for (int k = first; k < end; ++k) slot[order[k] = static_cast<int>(keys[k - first] & 0xffffffff)] = k;
  }
}

}  // namespace

Elimination::Elimination(int node_count, const std::vector<std::pair<int, int>>& edges, int window)
    : slot(node_count), start{0} {
  Graph graph(node_count, edges);
  Queues queues(node_count);
  // Nodes with very many neighbours come last, as one dense block, so their lists need no upkeep.
  std::vector<char> dense(node_count);
  std::vector<int> order;
  order.reserve(node_count), start.reserve(node_count + 1);
  const double most = 10 * std::sqrt(node_count);
  for (int node = 0; node < node_count; ++node) {
    if (!(dense[node] = graph.degree(node) > most)) queues.put(node, graph.degree(node));
  }
  std::size_t entries = 0;
  for (int node; (node = queues.take()) >= 0; entries += graph.degree(node) + 1) {
    order.push_back(node);
    for (int p = 0; p < graph.degree(node); ++p) {
      const int other = graph.begin(node)[p];
      if (!dense[other]) graph.absorb(other, node), queues.put(other, graph.degree(other));
    }
  }
  const int sparse_count = static_cast<int>(order.size());
  for (int node = 0; node < node_count; ++node) {
    if (dense[node]) order.push_back(node);
  }
  for (int k = 0; k < node_count; ++k) slot[order[k]] = k;
  postorder(graph, dense, order, slot);
  if (window > 1) sort_windows(graph, sparse_count, window, order, slot);
  row.reserve(entries);
  for (int k = 0; k < node_count; ++k) {
    const int node = order[k];
    row.push_back(k);
    for (int p = 0, count = dense[node] ? node_count - 1 - k : graph.degree(node); p < count; ++p)
      row.push_back(dense[node] ? k + 1 + p : slot[graph.begin(node)[p]]);
    std::sort(row.begin() + start.back() + 1, row.end());
    start.push_back(static_cast<int>(row.size()));
  }
}

}  // namespace lmpcore
