// Minimum degree on the elimination graph itself. A grid's nodes have so few neighbours that this is quicker
// than a quotient graph, and it leaves the factor's pattern behind.
#include "algebra/elimination.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <numeric>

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
    for (int node = 0; node < count; ++node) {
      List& list = lists_[node];
      see_only(node, node);
      list.size = append_unseen({list.first, 0}, list);
    }
  }

  int degree(int node) const { return lists_[node].size; }
  int* begin(int node) { return pool_.data() + lists_[node].first; }

  // The node loses `gone` as a neighbour, and gains the other neighbours of that.
  void absorb(int node, int gone) {
    const List old = lists_[node], other = lists_[gone];
    List list{old.first, 0, old.room};
    if (const int most = old.size + other.size; most > old.room) {
      if (used_ + 2 * most > pool_.size()) pool_.resize(2 * (used_ + most));
      list.first = used_, used_ += list.room = 2 * most;
    }
    see_only(node, gone);
    list.size = append_unseen(list, old);
    list.size = append_unseen(list, other);
    lists_[node] = list;
  }

 private:
  struct List {
    std::size_t first = 0;
    int size = 0, room = 0;
  };

  void see_only(int a, int b) { seen_[a] = seen_[b] = ++stamp_; }

  // Returns the new size of `to`.
  int append_unseen(List to, List from) {
    const long long stamp = stamp_;
    for (int p = 0; p < from.size; ++p) {
      const int node = pool_[to.first + to.size] = pool_[from.first + p];
      to.size += std::exchange(seen_[node], stamp) != stamp;
    }
    return to.size;
  }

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

// An entry of the factor. The lists of them below are flat, since loops over a few neighbours are
// mispredicted.
struct Entry {
  int column, row;
};

// An order with the same fill, in which each subtree of the elimination tree is together in memory. Only
// nodes before `count` move.
void postorder(const std::vector<Entry>& entries, int count, std::vector<int>& order,
               std::vector<int>& slot) {
  std::vector<int> parent(count, count), size(count + 1, 1), end(count + 1, count), old = order;
  for (auto [column, row] : entries) parent[slot[column]] = std::min(parent[slot[column]], slot[row]);
  for (int k = 0; k < count; ++k) size[parent[k]] += size[k];
  for (int k = count; k-- > 0;) {
    end[k] = end[parent[k]] - 1, end[parent[k]] -= size[k];
    order[end[k]] = old[k], slot[old[k]] = end[k];
  }
}

// Sorts each window by height in its part of the tree, and then by degree. Only nodes before `count` move.
void sort_windows(const Graph& graph, const std::vector<Entry>& entries, int count, int window,
                  std::vector<int>& order, std::vector<int>& slot) {
  std::vector<int> height(order.size(), 0), end(order.size());
  for (int k = 0; k < count; ++k) end[order[k]] = std::min((k / window + 1) * window, count);
  for (auto [column, row] : entries)
    height[row] = std::max(height[row], (slot[row] < end[column]) * (height[column] + 1));
  std::vector<std::uint64_t> keys(count);
  for (int k = 0; k < count; ++k)
    keys[k] = std::uint64_t(height[order[k]] << 8 | std::min(graph.degree(order[k]), 255)) << 32 | order[k];
  for (int first = 0; first < count; first += window)
    std::sort(keys.begin() + first, keys.begin() + std::min(first + window, count));
  for (int k = 0; k < count; ++k) slot[order[k] = static_cast<int>(keys[k] & 0xffffffff)] = k;
}

// A stable counting sort. Returns where each key's entries start.
std::vector<int> sort_by(int Entry::* key, int count, std::vector<Entry>& entries) {
  std::vector<int> start(count + 1, 0);
  for (const Entry& entry : entries) ++start[entry.*key];
  std::partial_sum(start.begin(), start.end(), start.begin());
  std::vector<Entry> sorted(entries.size());
  for (std::size_t p = entries.size(); p-- > 0;) sorted[--start[entries[p].*key]] = entries[p];
  entries.swap(sorted);
  return start;
}

}  // namespace

Elimination::Elimination(int node_count, const std::vector<std::pair<int, int>>& edges, int window)
    : slot(node_count) {
  Graph graph(node_count, edges);
  Queues queues(node_count);
  // Nodes with very many neighbours come last, as one dense block, so their lists need no upkeep.
  std::vector<char> dense(node_count);
  std::vector<int> order;
  std::vector<Entry> entries;
  order.reserve(node_count), entries.reserve(node_count + 3 * edges.size());
  const double most = 10 * std::sqrt(node_count);
  for (int node = 0; node < node_count; ++node) {
    if (!(dense[node] = graph.degree(node) > most)) queues.put(node, graph.degree(node));
  }
  for (int node; (node = queues.take()) >= 0;) {
    order.push_back(node);
    for (int p = 0; p < graph.degree(node); ++p) {
      const int other = graph.begin(node)[p];
      entries.push_back({node, other});
      if (!dense[other]) graph.absorb(other, node), queues.put(other, graph.degree(other));
    }
  }
  const int sparse_count = static_cast<int>(order.size());
  for (int node = 0; node < node_count; ++node) {
    if (dense[node]) order.push_back(node);
  }
  for (int k = 0; k < node_count; ++k) slot[order[k]] = k;
  postorder(entries, sparse_count, order, slot);
  if (window > 1) sort_windows(graph, entries, sparse_count, window, order, slot);
  for (Entry& entry : entries) entry = {slot[entry.column], slot[entry.row]};
  for (int k = 0; k < node_count; ++k) {
    for (int i = k, end = k < sparse_count ? k + 1 : node_count; i < end; ++i) entries.push_back({k, i});
  }
  sort_by(&Entry::row, node_count, entries);
  start = sort_by(&Entry::column, node_count, entries);
  row.resize(entries.size());
  for (std::size_t p = 0; p < entries.size(); ++p) row[p] = entries[p].row;
}

}  // namespace lmpcore
