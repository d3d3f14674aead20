// The search for flows that pass a rating after a contingency.
//
// A contingency has one or more *sources*: the flows of the branches that it takes out, and the outputs of
// the units. After it, branch l carries F_l + the sum over its sources of factors(source, l) *
// amount(source).
#pragma once

#include <vector>

#include "lmpcore/types.hpp"

namespace lmpcore {

struct Overloads {
  std::vector<int> contingency, branch;
  std::vector<double> flow;
};

// Contingency c has the sources from starts[c] up to starts[c + 1]. Returns each pair whose flow comes within
// `margin` of its rating. One whose factors are all below `negligible` is left to the branch's own limit
// where `covered` is not zero.
Overloads screen_outages(RowMatrixView factors, const IndexVector& starts, VectorView amounts,
                         VectorView flows, VectorView ratings, const IndexVector& covered, double negligible,
                         double margin);

}  // namespace lmpcore
