// The split of LU factors into a periphery and a mesh: see CondensedInverse.
#pragma once

#include <vector>

#include "lmpcore/algebra/sparse_lu.hpp"

namespace lmpcore {

// The place of each row in the mesh, or -1. A row that a mesh row reaches is in the mesh too.
std::vector<int> find_mesh(const SparseLU& lu);

// The mesh's lines of a triangle, numbered by their places.
Triangle mesh_of(const Triangle& whole, const std::vector<int>& place);

// Columns after the forward half of a solve has run through the periphery: their entries in the mesh, by
// place, and in the periphery, by row.
struct Condensed {
  Compressed mesh, periphery;
};

Condensed condense(const SparseLU& lu, bool transposed, const std::vector<int>& place,
                   const SparseMatrix& columns);

}  // namespace lmpcore
