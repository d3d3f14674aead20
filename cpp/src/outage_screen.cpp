#include "lmpcore/outage_screen.hpp"

namespace lmpcore {

std::vector<Limit> screen_outages(RowMatrixView factors, const IndexVector& outages, VectorView flows,
                                  VectorView ratings, const IndexVector& covered, double negligible,
                                  double margin, std::vector<double>& excess) {
  require_size(factors.rows(), outages.size(), "a column of the factors");
  for (auto size : {factors.cols(), ratings.size(), covered.size()}) {
    require_size(size, flows.size(), "a branch array");
  }
  require_indices(outages, flows.size(), "outages");
  std::vector<Limit> found;
  excess.clear();
  if (flows.size() == 0) return found;
  for (int i = 0; i < outages.size(); ++i) {
    const int lost = outages[i];
    const auto after = flows + flows[lost] * factors.row(i).transpose();
    if ((after.cwiseAbs() - ratings).maxCoeff() <= -margin) continue;
    for (int k = 0; k < flows.size(); ++k) {
      const double flow = after[k], over = std::abs(flow) - ratings[k];
      if (over <= -margin || k == lost || (covered[k] && std::abs(factors(i, k)) < negligible)) continue;
      found.push_back({kFlow, k, lost, flow < 0 ? -1 : 1, factors(i, k), ratings[k], kInfinity});
      excess.push_back(over);
    }
  }
  return found;
}

}  // namespace lmpcore
