// The search for flows that pass a rating after an outage: |F_l + LODF(l, k) F_k| > rating_l.
#pragma once

#include <vector>

#include "lmpcore/limit.hpp"

namespace lmpcore {

// Row i of `factors` holds the LODFs of every branch for the loss of branch outages[i]. Returns each pair
// whose flow comes within `margin` of its rating, with no penalty set, and writes its excess to `excess`.
// A pair whose factor is below `negligible` is left to the branch's own limit where `covered` is not zero.
std::vector<Limit> screen_outages(RowMatrixView factors, const IndexVector& outages, VectorView flows,
                                  VectorView ratings, const IndexVector& covered, double negligible,
                                  double margin, std::vector<double>& excess);

}  // namespace lmpcore
