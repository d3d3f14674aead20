#include "lmpcore/network/losses.hpp"

namespace lmpcore {

Vector loss_factors(const SparseLU& lu, const SparseMatrix& flow, VectorView weight, VectorView flows) {
  require_size(weight.size(), flow.rows(), "weight");
  require_size(flows.size(), flow.rows(), "flows");
  const Vector gradient = flow.transpose() * (2 * weight.cwiseProduct(flows)).eval();
  return lu.solve(gradient, true);
}

Vector fictitious_demand(const Network& network, VectorView weight, VectorView flows) {
  require_size(weight.size(), network.branch_count(), "weight");
  require_size(flows.size(), network.branch_count(), "flows");
  Vector demand = Vector::Zero(network.bus_count());
  for (int k = 0; k < network.branch_count(); ++k) {
    const double half = weight[k] * flows[k] * flows[k] / 2;
    demand[network.branches()[k].from] += half;
    demand[network.branches()[k].to] += half;
  }
  return demand;
}

}  // namespace lmpcore
