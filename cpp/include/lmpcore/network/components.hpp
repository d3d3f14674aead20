// The connected components of a graph, by union and find.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

namespace lmpcore {

class Components {
 public:
  explicit Components(int node_count) : above_(node_count) { std::iota(above_.begin(), above_.end(), 0); }

  void join(int a, int b) {
    a = find(a), b = find(b);
    above_[std::max(a, b)] = std::min(a, b);
  }

  // For each node, the first of its component.
  std::vector<int> leaders() {
    for (int& above : above_) above = above_[above];
    return above_;
  }

 private:
  int find(int node) {
    while (above_[node] != node) node = above_[node] = above_[above_[node]];
    return node;
  }

  std::vector<int> above_;
};

}  // namespace lmpcore
