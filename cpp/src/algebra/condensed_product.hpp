// W * inverse(S) * V + N, written out: see CondensedInverse.
#pragma once

#include <vector>

#include "algebra/condensation.hpp"
#include "algebra/panel.hpp"

namespace lmpcore {

// A row of the product, and the lowest place in the mesh that it reads.
struct Turn {
  int lowest_place, row;
  int panel() const { return lowest_place / kPanelWidth; }
};

// W, and its half of N with the pivots.
struct LeftSide {
  LeftSide(Condensed rows, const std::vector<double>& inverse_pivot, int mesh_size);

  Compressed mesh, periphery;
  std::vector<Turn> turns;       // from the highest place down
  std::vector<int> sparse_rows;  // those that read nothing in the mesh, and so have no turn
};

// V, and its half of N.
struct RightSide {
  RightSide(Condensed columns, int size);

  Compressed mesh;
  Compressed reaching;  // the columns that reach each row of the periphery
  std::vector<ShortLine> lines;
  std::vector<int> long_lines;  // those that a short line cannot hold
};

// Each panel of `inverse` holds sixteen rows of inverse(S) as its columns. `out` is zero, and at least a
// panel wide.
void write_product(const LeftSide& left, const std::vector<Panel>& inverse, const RightSide& right,
                   Eigen::Ref<RowMatrix> out, int threads);

}  // namespace lmpcore
