#include "lmpcore/flat_equations.hpp"

namespace lmpcore {
namespace {

std::vector<Triplet> entries_of(const SparseMatrix& matrix, Eigen::Index row_count) {
  std::vector<Triplet> entries;
  entries.reserve(matrix.nonZeros());
  for (int j = 0; j < matrix.cols(); ++j) {
    for (SparseMatrix::InnerIterator it(matrix, j); it; ++it) {
      if (it.index() < row_count) entries.emplace_back(it.index(), j, it.value());
    }
  }
  return entries;
}

}  // namespace

FlatEquations::FlatEquations(const Network& network, const LinearNetwork& parts, bool magnitudes,
                             std::vector<Limit> limits)
    : branch_count_(network.branch_count()),
      balance_(entries_of(parts.balance, parts.balance.rows())),
      flows_(entries_of(parts.flow, branch_count_)),
      balance_offset_(parts.balance_offset),
      limits_(std::move(limits)) {
  const int n = network.bus_count(), m = branch_count_, size = static_cast<int>(parts.balance.rows());
  for (auto actual : {parts.balance.cols(), balance_offset_.size(), parts.flow.cols()}) {
    require_size(actual, size, "the state");
  }
  require_size(parts.flow_offset.size(), parts.flow.rows(), "the flows' offset");
  if (size < (magnitudes ? 2 * n : n) || parts.flow.rows() < m)
    throw std::invalid_argument("too few equations");
  flow_offset_ = parts.flow_offset.head(m);
  const Rows flow = parts.flow;
  quantities_.resize(2 * m + (magnitudes ? n : 0), size);
  quantities_.reserve(flow.nonZeros() + 2 * m + n);
  for (int row = 0; row < quantities_.rows(); ++row) {
    quantities_.startVec(row);
    if (row < m) {
      for (Rows::InnerIterator it(flow, row); it; ++it) quantities_.insertBack(row, it.index()) = it.value();
    } else if (row < 2 * m) {
      const Branch& b = network.branches()[row - m];
      quantities_.insertBack(row, std::min(b.from, b.to)) = b.from < b.to ? 1 : -1;
      quantities_.insertBack(row, std::max(b.from, b.to)) = b.from < b.to ? -1 : 1;
    } else {
      quantities_.insertBack(row, n + row - 2 * m) = 1;
    }
  }
  quantities_.finalize();
  ceiling_.setConstant(quantities_.rows(), kInfinity);
  floor_ = -ceiling_;
  for (const Limit& limit : limits_) {
    const int row = row_of(limit);
    if (limit.sign > 0) ceiling_[row] = std::min(ceiling_[row], limit.bound);
    if (limit.sign < 0) floor_[row] = std::max(floor_[row], -limit.bound);
  }
}

int FlatEquations::row_of(const Limit& limit) const {
  require_index(limit.kind, kVoltage + 1, "a limit's kind");
  require_index(limit.element,
                limit.kind == kVoltage ? quantities_.rows() - 2 * branch_count_ : branch_count_,
                "a limit's element");
  if (limit.outage != -1) require_index(limit.outage, branch_count_, "a limit's outage");
  return limit.kind * branch_count_ + limit.element;
}

template <class Visit>
void FlatEquations::each_entry(const Limit& limit, Visit visit) const {
  for (Rows::InnerIterator it(quantities_, row_of(limit)); it; ++it)
    visit(it.index(), limit.sign * it.value());
  if (limit.outage < 0) return;
  for (Rows::InnerIterator it(quantities_, limit.outage); it; ++it) {
    visit(it.index(), limit.sign * limit.factor * it.value());
  }
}

Vector FlatEquations::consumption(VectorView state) const {
  require_size(state.size(), quantities_.cols(), "the state");
  Vector values = balance_offset_;
  for (const Triplet& entry : balance_) values[entry.row()] += entry.value() * state[entry.col()];
  return values;
}

Vector FlatEquations::quantities(VectorView state) const {
  require_size(state.size(), quantities_.cols(), "the state");
  const int m = branch_count_;
  Vector values(quantities_.rows());
  values.head(m) = flow_offset_;
  for (const Triplet& entry : flows_) values[entry.row()] += entry.value() * state[entry.col()];
  // An angle difference has two entries and a magnitude one, so these rows need no search for their ends.
  const int* column = quantities_.innerIndexPtr() + quantities_.outerIndexPtr()[m];
  const double* sign = quantities_.valuePtr() + quantities_.outerIndexPtr()[m];
  for (int k = 0; k < m; ++k) values[m + k] = sign[2 * k] * (state[column[2 * k]] - state[column[2 * k + 1]]);
  for (int row = 2 * m; row < values.size(); ++row) values[row] = state[column[row]];
  return values;
}

Vector FlatEquations::excess(VectorView quantities, const std::vector<Limit>& limits) const {
  require_size(quantities.size(), quantities_.rows(), "quantities");
  Vector out(limits.size());
  for (int i = 0; i < out.size(); ++i) {
    const Limit& limit = limits[i];
    const double own = quantities[row_of(limit)];
    out[i] =
        limit.sign * (own + (limit.outage < 0 ? 0 : limit.factor * quantities[limit.outage])) - limit.bound;
  }
  return out;
}

std::vector<Limit> FlatEquations::reached(VectorView quantities, double touch) const {
  require_size(quantities.size(), quantities_.rows(), "quantities");
  std::vector<Limit> found;
  if (quantities.size() == 0 || (quantities - ceiling_).cwiseMax(floor_ - quantities).maxCoeff() <= -touch)
    return found;
  for (const Limit& limit : limits_) {
    if (limit.sign * quantities[limit.kind * branch_count_ + limit.element] - limit.bound > -touch) {
      found.push_back(limit);
    }
  }
  return found;
}

SparseMatrix FlatEquations::gradients(const std::vector<Limit>& limits) const {
  std::vector<Triplet> entries;
  for (int i = 0; i < static_cast<int>(limits.size()); ++i) {
    each_entry(limits[i], [&](int column, double value) { entries.emplace_back(i, column, value); });
  }
  SparseMatrix matrix(limits.size(), quantities_.cols());
  matrix.setFromTriplets(entries.begin(), entries.end());
  return matrix;
}

Vector FlatEquations::lagrangian_gradient(VectorView prices, const std::vector<Limit>& limits,
                                          VectorView multipliers) const {
  require_size(prices.size(), quantities_.cols(), "prices");
  require_size(multipliers.size(), limits.size(), "multipliers");
  Vector gradient = Vector::Zero(prices.size());
  for (const Triplet& entry : balance_) gradient[entry.col()] += entry.value() * prices[entry.row()];
  for (int i = 0; i < multipliers.size(); ++i) {
    each_entry(limits[i], [&](int column, double value) { gradient[column] += multipliers[i] * value; });
  }
  return gradient;
}

}  // namespace lmpcore
