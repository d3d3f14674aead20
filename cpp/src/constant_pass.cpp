#include "lmpcore/constant_pass.hpp"

#include <algorithm>
#include <utility>

namespace lmpcore {

ConstantPass::ConstantPass(const SparseLU& lu, ReducedNetwork network)
    : lu_(lu), network_(std::move(network)) {
  const ReducedNetwork& n = network_;
  require_indices(n.references, lu.size(), "references");
  require_indices(n.magnitudes, lu.size(), "magnitudes");
  for (auto size : {n.columns.rows(), n.responses.cols()}) require_size(size, lu.size(), "the state");
  require_size(n.rows.cols(), n.columns.cols(), "a row");
  require_size(n.responses.rows(), n.rows.rows(), "the list of responses");
  const Eigen::Index links =
      n.rows.rows() - static_cast<Eigen::Index>(n.watched.size()) - n.references.size();
  require_index(links, n.rows.rows() + 1, "the number of links");
  equations_.assign(n.references.begin(), n.references.end());
  for (int link = 0; link < links; ++link) equations_.push_back(lu.size() + link);
}

ActiveSetResult ConstantPass::run(const Offers& offers, double price_scale, double hard, VectorView mismatch,
                                  VectorView excess, Dispatch& point) const {
  const ReducedNetwork& n = network_;
  const Eigen::Index size = lu_.size(), count = n.rows.cols(), height = n.rows.rows(),
                     limits = static_cast<Eigen::Index>(n.watched.size());
  const Eigen::Index equations = height - limits, spare = n.magnitudes.size();
  std::vector<int> numbers;
  numbers.reserve(count);
  for (int j = 0; j < offers.lower.size(); ++j) {
    if (offers.lower[j] < offers.upper[j]) numbers.push_back(j);
  }
  const Eigen::Map<const IndexVector> free(numbers.data(), numbers.size());
  require_size(free.size() + spare, count, "the list of variables");
  require_size(point.state.size(), size, "the state");
  require_size(point.outputs.size(), offers.lower.size(), "outputs");
  for (auto actual : {mismatch.size(), point.prices.size()}) {
    require_size(actual, size + equations - n.references.size(), "a vector by balance row");
  }
  for (auto actual : {excess.size(), point.multipliers.size()})
    require_size(actual, limits, "a vector by limit");

  Vector away = -mismatch.head(size), left(height);
  away(n.references).setZero();
  left << mismatch(equations_), excess;
  left.noalias() += n.responses * away;
  Vector start(count + height), diagonal(count), constant(count + height), lower(count + height),
      upper(count + height);
  const Vector magnitudes = point.state(n.magnitudes), none = Vector::Zero(spare),
               most = Vector::Constant(equations, hard);
  start << point.outputs(free), magnitudes, point.prices(equations_) / price_scale,
      point.multipliers / price_scale;
  diagonal << 2 * offers.quadratic(free) / price_scale, none;
  constant << offers.linear(free) / price_scale, none, n.rows * start.head(count) - left;
  lower << offers.lower(free), magnitudes.array() - 1, -most, Vector::Zero(limits);
  upper << offers.upper(free), magnitudes.array() + 1, most, Vector::NullaryExpr(limits, [&](Eigen::Index i) {
    return std::min(n.watched[i].penalty / price_scale, hard);
  });
  ActiveSetResult result = solve_active_set(RowMatrix(), diagonal, n.rows, constant, lower, upper, start);
  if (!result.solved) return result;

  for (int j = 0; j < count; ++j) {
    if (result.z[j] != start[j]) away += (result.z[j] - start[j]) * n.columns.col(j);
  }
  point.state += lu_.solve(away);
  point.outputs(free) = result.z.head(free.size());
  const Vector duals = result.z.tail(height) * price_scale;
  point.prices.setZero();
  for (Eigen::Index i = 0; i < height; ++i) {
    if (duals[i] != 0) point.prices.head(size) -= duals[i] * n.responses.row(i).transpose();
  }
  point.prices(equations_) = duals.head(equations);
  point.multipliers = duals.tail(limits);
  return result;
}

}  // namespace lmpcore
