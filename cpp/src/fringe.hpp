// The split of LU factors into a fringe and a trunk: see CondensedInverse.
#pragma once

#include <vector>

#include "lmpcore/sparse_lu.hpp"

namespace lmpcore {

// The place of each row in the trunk, or -1. A row that a trunk row reaches is in the trunk too.
std::vector<int> find_trunk(const SparseLU& lu);

// The trunk's lines of a triangle, numbered by their places.
Triangle trunk_of(const Triangle& whole, const std::vector<int>& place);

// Columns after the forward half of a solve has run through the fringe: their entries in the trunk, by place,
// and in the fringe, by row.
struct Condensed {
  Compressed trunk, fringe;
};

Condensed condense(const SparseLU& lu, bool transposed, const std::vector<int>& place,
                   const SparseMatrix& columns);

}  // namespace lmpcore
