#include "lmpcore/network/losses.hpp"

#include <utility>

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

SparseMatrix flow_curvature(const LinearNetwork& network, VectorView weights) {
  require_size(network.flow.cols(), network.balance.rows(), "the state");
  require_size(network.balance.cols(), network.balance.rows(), "a balance");
  require_index(weights.size(), network.flow.rows() + 1, "the number of weights");
  const SparseMatrix by_flow = network.flow.topRows(weights.size()).transpose();
  SparseMatrix out = network.balance;
  Vector column = Vector::Zero(out.rows());
  for (int j = 0; j < out.cols(); ++j) {
    for (SparseMatrix::InnerIterator flow(network.flow, j); flow && flow.index() < weights.size(); ++flow) {
      const double amount = weights[flow.index()] * flow.value();
      for (SparseMatrix::InnerIterator it(by_flow, flow.index()); it; ++it)
        column[it.index()] += amount * it.value();
    }
    for (SparseMatrix::InnerIterator it(out, j); it; ++it)
      it.valueRef() = std::exchange(column[it.index()], 0.0);
  }
  return out;
}

}  // namespace lmpcore
