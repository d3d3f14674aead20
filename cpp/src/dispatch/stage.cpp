#include "lmpcore/dispatch/stage.hpp"

#include <algorithm>

#include "lmpcore/algebra/shift_factors.hpp"

namespace lmpcore {
namespace {

std::int64_t key_of(const Limit& limit) {
  return (std::int64_t{limit.element} << 8) + 2 * limit.kind + (limit.sign > 0);
}

constexpr int kMostResponses = 16;

}  // namespace

Stage::Stage(const SparseLU& lu, IndexVector references, IndexVector magnitudes, IndexVector free,
             const Offers& offers)
    : lu_(lu), references_(references), magnitudes_(magnitudes), free_(free) {
  require_indices(references, lu.size(), "references");
  require_indices(magnitudes, lu.size(), "magnitudes");
  require_indices(free, offers.columns.cols(), "free outputs");
  require_size(offers.columns.rows(), lu.size(), "a column of the offers");
  std::vector<int> reference_of(lu.size(), -1);
  for (int k = 0; k < references.size(); ++k) reference_of[references[k]] = k;
  place_.setConstant(offers.columns.cols(), -1);
  columns_.resize(lu.size(), free.size() + magnitudes.size());
  columns_.reserve(offers.columns.nonZeros() + magnitudes.size());
  direct_.setZero(references.size(), count());
  for (int j = 0; j < count(); ++j) {
    columns_.startVec(j);
    if (j >= free.size()) {
      columns_.insertBack(magnitudes[j - free.size()], j) = 1;
      continue;
    }
    place_[free[j]] = j;
    for (SparseMatrix::InnerIterator it(offers.columns, free[j]); it; ++it) {
      const int k = reference_of[it.index()];
      (k < 0 ? columns_.insertBack(it.index(), j) : direct_(k, j)) = it.value();
    }
  }
  columns_.finalize();
  responses_.setZero(references.size(), lu.size());
  rows_.assign(references.size(), Vector::Zero(count()));
  values_ = duals_ = Vector::Zero(height());
}

void Stage::set_balances(RowMatrixView responses) {
  require_size(responses.rows(), references_.size(), "the list of balances");
  require_size(responses.cols(), lu_.size(), "a response");
  responses_ = responses, new_balances_ = true;
  for (int k = 0; k < references_.size(); ++k)
    rows_[k] = columns_.transpose() * responses.row(k).transpose() - direct_.row(k).transpose();
}

void Stage::set_curvature(SparseMatrix whole, const std::vector<std::pair<double, RowMatrixView>>& reduced) {
  for (auto size : {whole.rows(), whole.cols()}) require_size(size, lu_.size(), "a side of the curvature");
  for (const auto& [weight, part] : reduced) {
    for (auto size : {part.rows(), part.cols()}) require_size(size, count(), "a side of the Hessian");
  }
  curvature_.swap(whole), hessian_.resize(count(), count()), new_curvature_ = true;
  for (int j = 0; j < count(); ++j) {
    hessian_.row(j).setZero();
    for (const auto& [weight, part] : reduced) hessian_.row(j) += weight * part.row(j);
  }
}

// Gradients in the state as gradients in v. They are appended to `kept`.
RowMatrix Stage::reduce(const SparseMatrix& gradients, Compressed& kept) const {
  RowMatrix rows(gradients.rows(), count());
  shift_factors(lu_, gradients, columns_, rows);
  const SparseMatrix lines = gradients.transpose();
  for (int i = 0; i < lines.cols(); ++i) {
    for (SparseMatrix::InnerIterator it(lines, i); it; ++it) kept.append(it.index(), it.value());
    kept.end_line();
  }
  return rows;
}

void Stage::add_limits(const std::vector<Limit>& limits, const SparseMatrix& gradients, VectorView values) {
  for (auto size : {gradients.rows(), values.size()}) require_size(size, limits.size(), "a vector by limit");
  for (const Limit& limit : limits) {
    if (limit.slack < 0) continue;
    require_index(limit.slack, place_.size(), "a limit's slack");
    require_index(place_[limit.slack], count(), "the place of a limit's slack");
  }
  const RowMatrix rows = reduce(gradients, gradients_);
  for (int i = 0; i < rows.rows(); ++i) {
    limit_places_[key_of(limits[i])] = height();
    rows_.emplace_back(rows.row(i).transpose()), limits_.push_back(limits[i]);
    if (limits[i].slack >= 0) rows_.back()[place_[limits[i].slack]] -= 1;
  }
  values_.conservativeResize(height()), duals_.conservativeResize(height());
  values_.tail(values.size()) = values, duals_.tail(values.size()).setZero();
}

void Stage::move_to(const Offers& offers, Dispatch point, Vector mismatch, VectorView values) {
  for (auto size : {offers.lower.size(), point.outputs.size()}) require_size(size, place_.size(), "outputs");
  for (auto size : {mismatch.size(), point.prices.size(), point.state.size()})
    require_size(size, lu_.size(), "a vector by balance");
  require_size(values.size(), limits_.size(), "values");
  require_size(point.multipliers.size(), point.limits.size(), "multipliers");
  for (Vector* each : {&origin_, &diagonal_, &gradient_, &lower_, &upper_}) each->resize(count());
  for (int j = 0; j < count(); ++j) {
    const int at = j < free_.size() ? free_[j] : -1;
    origin_[j] = at < 0 ? point.state[magnitudes_[j - free_.size()]] : point.outputs[at];
    diagonal_[j] = at < 0 ? 0 : 2 * offers.quadratic[at],
    gradient_[j] = at < 0 ? 0 : offers.linear[at] + diagonal_[j] * origin_[j];
    lower_[j] = at < 0 ? origin_[j] - 1 : offers.lower[at];
    upper_[j] = at < 0 ? origin_[j] + 1 : offers.upper[at];
  }
  values_.tail(values.size()) = values, duals_.setZero();
  for (int k = 0; k < references_.size(); ++k) {
    values_[k] = std::exchange(mismatch[references_[k]], 0.0), duals_[k] = point.prices[references_[k]];
  }
  for (int i = 0; i < point.multipliers.size(); ++i) {
    const auto found = limit_places_.find(key_of(point.limits[i]));
    if (found == limit_places_.end())
      throw std::invalid_argument("a limit with a multiplier is not monitored");
    duals_[found->second] = point.multipliers[i];
  }
  mismatch = -mismatch, is_warm_ = clearing_.size() > 0;
  clearing_.swap(mismatch), drift_.resize(0), variables_ = origin_, point_ = std::move(point);
  if (hessian_.size()) gradient_ += columns_.transpose() * lu_.solve(curvature_.transpose() * drift(), true);
}

const Vector& Stage::drift() { return drift_.size() ? drift_ : drift_ = lu_.solve(clearing_); }

const Vector* Stage::response(Gradients& gradients, int line) const {
  if (!is_warm_ || curvature_.rows() || gradients.line_count() > kMostResponses) return nullptr;
  for (int next = static_cast<int>(gradients.responses.size()); next <= line; ++next) {
    Vector gradient = Vector::Zero(lu_.size());
    gradients.each(next, [&](int at, double value) { gradient[at] = value; });
    gradients.responses.push_back(lu_.solve(gradient, true));
  }
  return &gradients.responses[line];
}

double Stage::drift_of(Gradients& gradients, int line) {
  if (const Vector* known = response(gradients, line)) return known->dot(clearing_);
  double sum = 0;
  gradients.each(line, [&, &moved = drift()](int at, double value) { sum += value * moved[at]; });
  return sum;
}

}  // namespace lmpcore
