#include "lmpcore/network/flat_equations.hpp"

#include <algorithm>

namespace lmpcore {

FlatEquations::FlatEquations(const Network& network, const LinearNetwork& parts, bool magnitudes,
                             std::vector<Limit> limits)
    : branch_count_(network.branch_count()),
      magnitude_count_(magnitudes ? network.bus_count() : 0),
      balance_offset_(parts.balance_offset),
      limits_(std::move(limits)) {
  const int n = network.bus_count(), m = branch_count_, size = static_cast<int>(parts.balance.rows());
  for (auto actual : {parts.balance.cols(), balance_offset_.size(), parts.flow.cols()}) {
    require_size(actual, size, "the state");
  }
  require_size(parts.flow_offset.size(), parts.flow.rows(), "the flows' offset");
  if (size < n + magnitude_count_ || parts.flow.rows() < m) throw std::invalid_argument("too few equations");
  flow_offset_ = parts.flow_offset.head(m);
  spans_.reserve(m), conductances_.resize(magnitudes ? m : 0);
  for (int k = 0; k < m; ++k) {
    const Branch& b = network.branches()[k];
    spans_.push_back({b.from, b.to, magnitudes ? -b.series.imag() : b.dc_susceptance});
    if (magnitudes) conductances_[k] = b.series.real();
  }
  if (magnitudes) {
    // Equal magnitudes drive no flows, and leave what the shunts draw.
    const Vector shunts = parts.balance.middleCols(n, n) * Vector::Ones(n);
    for (int row = 0; row < 2 * n; ++row) {
      if (shunts[row] != 0) rest_.emplace_back(row, n + row % n, shunts[row]);
    }
  }
  for (int j = 0; j < size && !magnitudes && size > n; ++j) {
    for (SparseMatrix::InnerIterator it(parts.balance, j); it; ++it) {
      if (j >= n || it.index() >= n) rest_.emplace_back(it.index(), j, it.value());
    }
  }
  places_.assign(2 * quantity_count(), -1);
  for (int at = 0; at < static_cast<int>(limits_.size()); ++at) {
    const Limit& limit = limits_[at];
    if (std::exchange(places_[2 * row_of(limit) + (limit.sign > 0)], at) >= 0)
      throw std::invalid_argument("a limit is listed twice");
    Vector &floor = floor_[limit.kind], &ceiling = ceiling_[limit.kind];
    if (floor.size() == 0) floor = -ceiling.setConstant(limit.kind == kVoltage ? n : m, kInfinity);
    limit.sign > 0 ? ceiling[limit.element] = limit.bound : floor[limit.element] = -limit.bound;
  }
}

int FlatEquations::row_of(const Limit& limit) const {
  require_index(limit.kind, kVoltage + 1, "a limit's kind");
  require_index(limit.element, limit.kind == kVoltage ? magnitude_count_ : branch_count_,
                "a limit's element");
  return limit.kind * branch_count_ + limit.element;
}

template <class Visit>
void FlatEquations::each_entry(const Limit& limit, Visit visit) const {
  const int n = magnitude_count_;
  auto across = [&](int k, int first, double weight) {
    visit(first + spans_[k].from, weight), visit(first + spans_[k].to, -weight);
  };
  row_of(limit);
  if (limit.kind == kFlow) across(limit.element, 0, limit.sign * spans_[limit.element].weight);
  if (limit.kind == kFlow && n > 0) across(limit.element, n, limit.sign * conductances_[limit.element]);
  if (limit.kind == kAngle) across(limit.element, 0, limit.sign);
  if (limit.kind == kVoltage) visit(n + limit.element, limit.sign);
}

std::pair<Vector, Vector> FlatEquations::evaluate(VectorView state) const {
  require_size(state.size(), balance_offset_.size(), "the state");
  const int m = branch_count_, n = magnitude_count_;
  Vector values(quantity_count()), drawn = balance_offset_;
  for (int k = 0; k < m; ++k) {
    const Span span = spans_[k];
    const double angle = state[span.from] - state[span.to], flow = span.weight * angle;
    values[k] = flow_offset_[k] + flow, values[m + k] = angle;
    drawn[span.from] += flow, drawn[span.to] -= flow;
  }
  for (int k = 0; k < conductances_.size(); ++k) {
    const Span span = spans_[k];
    const double drop = state[n + span.from] - state[n + span.to], active = conductances_[k] * drop;
    const double reactive = span.weight * drop - conductances_[k] * values[m + k];
    values[k] += active, drawn[span.from] += active, drawn[span.to] -= active;
    drawn[n + span.from] += reactive, drawn[n + span.to] -= reactive;
  }
  values.tail(n) = state.segment(n, n);
  for (const Triplet& entry : rest_) drawn[entry.row()] += entry.value() * state[entry.col()];
  return {std::move(values), std::move(drawn)};
}

Vector FlatEquations::values(VectorView quantities, const std::vector<Limit>& limits) const {
  require_size(quantities.size(), quantity_count(), "quantities");
  Vector out(limits.size());
  for (int i = 0; i < out.size(); ++i)
    out[i] = limits[i].sign * quantities[row_of(limits[i])] - limits[i].bound;
  return out;
}

std::vector<Limit> FlatEquations::reached(VectorView quantities, double touch) const {
  require_size(quantities.size(), quantity_count(), "quantities");
  std::vector<int> places;
  for (int kind = 0; kind <= kVoltage; ++kind) {
    const auto own = quantities.segment(kind * branch_count_, floor_[kind].size());
    const Vector &floor = floor_[kind], &ceiling = ceiling_[kind];
    if (own.size() == 0 || (own - ceiling).cwiseMax(floor - own).maxCoeff() <= -touch) continue;
    for (int i = 0, row = kind * branch_count_; i < own.size(); ++i, ++row) {
      if (own[i] - ceiling[i] > -touch) places.push_back(places_[2 * row + 1]);
      if (floor[i] - own[i] > -touch) places.push_back(places_[2 * row]);
    }
  }
  std::sort(places.begin(), places.end());
  std::vector<Limit> found;
  for (int at : places) found.push_back(limits_[at]);
  return found;
}

SparseMatrix FlatEquations::gradients(const std::vector<Limit>& limits) const {
  std::vector<Triplet> entries;
  for (int i = 0; i < static_cast<int>(limits.size()); ++i) {
    each_entry(limits[i], [&](int column, double value) { entries.emplace_back(i, column, value); });
  }
  SparseMatrix matrix(limits.size(), balance_offset_.size());
  matrix.setFromTriplets(entries.begin(), entries.end());
  return matrix;
}

Vector FlatEquations::flow_gradient(VectorView amounts) const {
  require_size(amounts.size(), branch_count_, "amounts");
  Vector gradient = Vector::Zero(balance_offset_.size());
  for (int k = 0, n = magnitude_count_; k < branch_count_; ++k) {
    const Span span = spans_[k];
    const double on_angle = span.weight * amounts[k], on_drop = n > 0 ? conductances_[k] * amounts[k] : 0;
    gradient[span.from] += on_angle, gradient[span.to] -= on_angle;
    gradient[n + span.from] += on_drop, gradient[n + span.to] -= on_drop;
  }
  return gradient;
}

Vector FlatEquations::lagrangian_gradient(VectorView prices, const std::vector<Limit>& limits,
                                          VectorView multipliers) const {
  require_size(prices.size(), balance_offset_.size(), "prices");
  require_size(multipliers.size(), limits.size(), "multipliers");
  Vector gradient = Vector::Zero(prices.size());
  for (const Span& span : spans_) {
    const double amount = span.weight * (prices[span.from] - prices[span.to]);
    gradient[span.from] += amount, gradient[span.to] -= amount;
  }
  for (int k = 0, n = magnitude_count_; k < conductances_.size(); ++k) {
    const Span span = spans_[k];
    const double active = prices[span.from] - prices[span.to];
    const double reactive = prices[n + span.from] - prices[n + span.to];
    const double on_angle = -conductances_[k] * reactive;
    const double on_drop = conductances_[k] * active + span.weight * reactive;
    gradient[span.from] += on_angle, gradient[span.to] -= on_angle;
    gradient[n + span.from] += on_drop, gradient[n + span.to] -= on_drop;
  }
  for (const Triplet& entry : rest_) gradient[entry.col()] += entry.value() * prices[entry.row()];
  for (int i = 0; i < multipliers.size(); ++i) {
    each_entry(limits[i], [&](int column, double value) { gradient[column] += multipliers[i] * value; });
  }
  return gradient;
}

}  // namespace lmpcore
