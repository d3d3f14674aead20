#include "lmpcore/dispatch/constant_pass.hpp"

#include <algorithm>

namespace lmpcore {

void ConstantPass::require_consistent() const {
  require_indices(references, lu.size(), "references");
  require_indices(magnitudes, lu.size(), "magnitudes");
  for (auto size : {columns.rows(), responses.cols()}) require_size(size, lu.size(), "the state");
  for (auto size : {rows.cols(), columns.cols()})
    require_size(size, free.size() + magnitudes.size(), "a row");
  for (auto size : {rows.rows(), responses.rows()})
    require_size(size, references.size() + limits.size(), "the list of rows");
}

ActiveSetResult ConstantPass::run(const Offers& offers, double price_scale, double hard,
                                  const Vector& mismatch, VectorView values, Dispatch& point) const {
  const Eigen::Index count = rows.cols(), height = rows.rows(), equations = references.size();
  require_indices(free, offers.lower.size(), "free outputs");
  require_size(point.outputs.size(), offers.lower.size(), "outputs");
  for (auto size : {mismatch.size(), point.prices.size(), point.state.size()})
    require_size(size, lu.size(), "a vector by balance");
  for (auto size : {values.size(), point.multipliers.size()})
    require_size(size, height - equations, "a vector by limit");

  Vector clearing = -mismatch, left(height);
  clearing(references).setZero();
  left << mismatch(references), values;
  left.noalias() += responses * clearing;
  Vector start(count + height), diagonal(count), constant(start.size()), lower(start.size()),
      upper(start.size());
  const Vector voltages = point.state(magnitudes), none = Vector::Zero(magnitudes.size()),
               most = Vector::Constant(equations, hard);
  start << point.outputs(free), voltages, point.prices(references) / price_scale,
      point.multipliers / price_scale;
  diagonal << 2 * offers.quadratic(free) / price_scale, none;
  constant << offers.linear(free) / price_scale, none, rows * start.head(count) - left;
  lower << offers.lower(free), voltages.array() - 1, -most, Vector::Zero(values.size());
  upper << offers.upper(free), voltages.array() + 1, most,
      Vector::NullaryExpr(values.size(),
                          [&](Eigen::Index i) { return std::min(limits[i].penalty / price_scale, hard); });
  ActiveSetResult result = solve_active_set(RowMatrix(), diagonal, rows, constant, lower, upper, start);
  if (!result.solved) return result;

  for (int j = 0; j < count; ++j) {
    if (result.z[j] != start[j]) clearing += (result.z[j] - start[j]) * columns.col(j);
  }
  point.state += lu.solve(clearing);
  point.outputs(free) = result.z.head(free.size());
  const Vector duals = result.z.tail(height) * price_scale;
  point.prices.setZero();
  for (Eigen::Index i = 0; i < height; ++i) {
    if (duals[i] != 0) point.prices -= duals[i] * responses.row(i).transpose();
  }
  point.prices(references) = duals.head(equations);
  point.multipliers = duals.tail(values.size());
  result.solved = largest(result.z.tail(height)) < hard;
  return result;
}

}  // namespace lmpcore
