// L D L' factors of a sparse symmetric indefinite matrix made of 4 x 4 blocks, one for each node.
//
// A node's unknowns are (angle, magnitude, active price, reactive price). Pivoting on whole blocks needs no
// search, since a bus's own admittance keeps its block regular, so the ordering and the list of updates are
// worked out once. A well-conditioned pivot is inverted outright; one that a binding rating has given a large
// weight is pivoted within itself. Vectors hold four entries for each node, in elimination order: see slot().
#pragma once

#include <memory>
#include <utility>
#include <vector>

#include "lmpcore/types.hpp"

namespace lmpcore {

class BlockLDL {
 public:
  // Where a block lives.
  struct Place {
    std::ptrdiff_t offset;
    int row_step, column_step;

    std::ptrdiff_t of(int i, int j) const { return offset + i * row_step + j * column_step; }
  };

  // inverse(L) b for a sparse b: nonzero only on the paths from its nodes to the root of the elimination
  // tree.
  struct Path {
    std::vector<int> slots;
    bool branches = false;               // whether there is more than one
    std::vector<double> values, scaled;  // four for each slot; scaled = inverse(D) values
  };

  BlockLDL() = default;
  BlockLDL(int node_count, const std::vector<std::pair<int, int>>& edges);

  // Room for other values on the same pattern.
  BlockLDL twin() const { return BlockLDL(pattern_); }

  int slot(int node) const { return pattern_->slot[node]; }
  const int* slots() const { return pattern_->slot.data(); }
  int block_count() const { return static_cast<int>(pattern_->row.size()); }
  std::ptrdiff_t diagonal_offset(int node) const { return pattern_->diagonal[node]; }
  Place place(int row_node, int column_node) const;

  // Assembly: clear or set every block, then add to the lower triangle of diagonal blocks and to one of each
  // pair of the others.
  void clear();
  double& at(std::ptrdiff_t entry) { return data()[entry]; }
  double& at(const Place& p, int i, int j) { return at(p.of(i, j)); }
  double& lower(int node, int i, int j) { return at(diagonal_offset(node) + i + 4 * j); }

  // Factorises in place. Returns the number of negative eigenvalues, or -1 if a pivot is singular.
  int factorise();

  // The two halves of a solve: inverse(D) inverse(L) rhs, and then inverse(L') of that.
  void solve_forward(Vector& rhs) const;
  void solve_backward(Vector& rhs) const;

  // `entries` are (index in a vector, value).
  void forward(const std::vector<std::pair<int, double>>& entries, Path& path);

  // a' inverse(K) b.
  static double product(const Path& a, const Path& b);

 private:
  struct alignas(64) Block {
    double entry[16];
  };
  struct Pattern {
    std::vector<int> slot, parent;
    std::vector<int> start, row;  // each column starts with its diagonal block
    std::vector<std::ptrdiff_t> diagonal;
    std::vector<int> target;  // the block that each update of the factorisation lands on
    std::vector<char> runs;   // of columns whose pivots can be inverted together
  };

  explicit BlockLDL(std::shared_ptr<const Pattern> pattern);
  static std::shared_ptr<const Pattern> analyse(int node_count,
                                                const std::vector<std::pair<int, int>>& edges);
  double* data() const { return reinterpret_cast<double*>(blocks_.get()); }
  double* turns() const { return reinterpret_cast<double*>(turns_.get()); }
  int node_count() const { return static_cast<int>(pattern_->slot.size()); }

  std::shared_ptr<const Pattern> pattern_;
  std::unique_ptr<Block[]> blocks_, turns_;
  std::vector<char> turned_, marked_;
  std::vector<double> work_;
};

}  // namespace lmpcore
