// A fill-reducing order for the nodes of a graph, and the pattern of the factor that it leads to.
#pragma once

#include <utility>
#include <vector>

namespace lmpcore {

struct Elimination {
  // An edge may be given more than once, and in either direction. Within each `window` slots, nodes that do
  // not depend on each other come together, by the length of their columns.
  Elimination(int node_count, const std::vector<std::pair<int, int>>& edges, int window = 1);

  std::vector<int> slot;        // of each node in the order
  std::vector<int> start, row;  // by slots; each column is sorted, and so starts with its diagonal
};

}  // namespace lmpcore
