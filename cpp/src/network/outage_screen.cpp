#include "lmpcore/network/outage_screen.hpp"

namespace lmpcore {

Overloads screen_outages(RowMatrixView factors, const IndexVector& starts, VectorView amounts,
                         VectorView flows, VectorView ratings, const IndexVector& covered, double negligible,
                         double margin) {
  require_size(factors.rows(), amounts.size(), "a column of the factors");
  for (auto size : {factors.cols(), ratings.size(), covered.size()}) {
    require_size(size, flows.size(), "a branch array");
  }
  require_indices(starts, amounts.size() + 1, "starts");
  Overloads found;
  Vector after;
  for (int c = 0; c + 1 < starts.size() && flows.size() > 0; ++c) {
    const int first = starts[c], count = starts[c + 1] - first;
    if (count <= 0) continue;
    after = flows + amounts[first] * factors.row(first).transpose();
    for (int s = first + 1; s < first + count; ++s) after += amounts[s] * factors.row(s).transpose();
    if ((after.cwiseAbs() - ratings).maxCoeff() <= -margin) continue;
    for (int k = 0; k < flows.size(); ++k) {
      if (std::abs(after[k]) - ratings[k] <= -margin) continue;
      if (covered[k] && largest(factors.col(k).segment(first, count)) < negligible) continue;
      found.contingency.push_back(c), found.branch.push_back(k), found.flow.push_back(after[k]);
    }
  }
  return found;
}

}  // namespace lmpcore
