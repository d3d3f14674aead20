// W * inverse(S) * V + N, written out: see CondensedInverse.
#pragma once

#include <vector>

#include "fringe.hpp"
#include "panel.hpp"

namespace lmpcore {

// A row of the product, and the lowest place in the trunk that it reads.
struct Turn {
  int lowest_place, row;
  int panel() const { return lowest_place / kPanelWidth; }
};

// W, and its half of N with the pivots.
struct LeftSide {
  LeftSide(Condensed rows, const std::vector<double>& inverse_pivot, int trunk_size);

  Compressed trunk, fringe;
  std::vector<Turn> turns;       // from the highest place down
  std::vector<int> sparse_rows;  // those that read nothing in the trunk, and so have no turn
};

// V, and its half of N.
struct RightSide {
  RightSide(Condensed columns, int size);

  Compressed trunk;
  Compressed reaching;  // the columns that reach each row of the fringe
  std::vector<ShortLine> lines;
  std::vector<int> long_lines;  // those that a short line cannot hold
};

// Each panel of `inverse` holds sixteen rows of inverse(S) as its columns. `out` is zero, and at least a
// panel wide.
void write_product(const LeftSide& left, const std::vector<Panel>& inverse, const RightSide& right,
                   Eigen::Ref<RowMatrix> out, int threads);

}  // namespace lmpcore
