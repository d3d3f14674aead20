#include "lmpcore/network.hpp"

namespace lmpcore {
namespace {

// Adds weight * (x[column + from] - x[column + to]) to a flow, and that flow to the balances at both ends.
struct LinearBuilder {
  std::vector<Triplet> balance, flow;

  void add(const Branch& b, int flow_row, int row, int column, double weight) {
    flow.emplace_back(flow_row, column + b.from, weight);
    flow.emplace_back(flow_row, column + b.to, -weight);
    balance.emplace_back(row + b.from, column + b.from, weight);
    balance.emplace_back(row + b.from, column + b.to, -weight);
    balance.emplace_back(row + b.to, column + b.from, -weight);
    balance.emplace_back(row + b.to, column + b.to, weight);
  }

  void store(LinearNetwork& out) const {
    const auto size = out.balance_offset.size();
    out.balance.resize(size, size);
    out.balance.setFromTriplets(balance.begin(), balance.end());
    out.flow.resize(out.flow_offset.size(), size);
    out.flow.setFromTriplets(flow.begin(), flow.end());
  }
};

void add_offset(LinearNetwork& out, const Branch& b, int flow_row, int row, double flow) {
  out.flow_offset[flow_row] = flow;
  out.balance_offset[row + b.from] += flow;
  out.balance_offset[row + b.to] -= flow;
}

}  // namespace

Network::Network(const IndexVector& from, const IndexVector& to, VectorView r, VectorView x, VectorView b,
                 VectorView tap, VectorView shift, VectorView shunt_g, VectorView shunt_b) {
  require_size(shunt_b.size(), shunt_g.size(), "shunt_b");
  for (auto size : {to.size(), r.size(), x.size(), b.size(), tap.size(), shift.size()}) {
    require_size(size, from.size(), "a branch array");
  }
  require_indices(from, shunt_g.size(), "from");
  require_indices(to, shunt_g.size(), "to");
  for (Eigen::Index i = 0; i < shunt_g.size(); ++i) shunts_.emplace_back(shunt_g[i], shunt_b[i]);
  branches_.reserve(from.size());
  for (Eigen::Index k = 0; k < from.size(); ++k) {
    if (from[k] == to[k]) throw std::invalid_argument("a branch joins a bus to itself");
    const Complex y = 1.0 / Complex(r[k], x[k]), own = y + Complex(0, b[k] / 2), series = y / tap[k];
    const Complex turn = shift[k] == 0 ? Complex(1) : std::polar(1.0, shift[k]);
    branches_.push_back({from[k], to[k], own / (tap[k] * tap[k]), -series * turn, -series * std::conj(turn),
                         own, series, 1 / (x[k] * tap[k]), tap[k], shift[k]});
  }
}

Eigen::SparseMatrix<Complex> Network::ybus() const {
  std::vector<Eigen::Triplet<Complex>> entries;
  for (int i = 0; i < bus_count(); ++i) entries.emplace_back(i, i, shunts_[i]);
  for (const Branch& b : branches_) {
    entries.emplace_back(b.from, b.from, b.ff);
    entries.emplace_back(b.from, b.to, b.ft);
    entries.emplace_back(b.to, b.from, b.tf);
    entries.emplace_back(b.to, b.to, b.tt);
  }
  Eigen::SparseMatrix<Complex> matrix(bus_count(), bus_count());
  matrix.setFromTriplets(entries.begin(), entries.end());
  return matrix;
}

LinearNetwork Network::flat() const {
  const int n = bus_count(), m = branch_count();
  LinearNetwork out{{}, {}, Vector::Zero(2 * n), Vector::Zero(2 * m)};
  LinearBuilder builder;
  std::vector<Complex> shunt = shunts_;
  for (int k = 0; k < m; ++k) {
    const Branch& branch = branches_[k];
    const double g = branch.series.real(), b = branch.series.imag();
    builder.add(branch, k, 0, 0, -b);
    builder.add(branch, k, 0, n, g);
    builder.add(branch, m + k, n, 0, -g);
    builder.add(branch, m + k, n, n, -b);
    add_offset(out, branch, k, 0, b * branch.shift);
    add_offset(out, branch, m + k, n, g * branch.shift);
    shunt[branch.from] += branch.ff - branch.series;
    shunt[branch.to] += branch.tt - branch.series;
  }
  for (int i = 0; i < n; ++i) {
    builder.balance.emplace_back(i, i, 0.0);
    builder.balance.emplace_back(i, n + i, shunt[i].real());
    builder.balance.emplace_back(n + i, n + i, -shunt[i].imag());
  }
  builder.store(out);
  return out;
}

LinearNetwork Network::dc() const {
  LinearNetwork out{{}, {}, Vector(bus_count()), Vector(branch_count())};
  LinearBuilder builder;
  builder.balance.reserve(bus_count() + 4 * branches_.size());
  builder.flow.reserve(2 * branches_.size());
  for (int i = 0; i < bus_count(); ++i) {
    builder.balance.emplace_back(i, i, 0.0);
    out.balance_offset[i] = shunts_[i].real();
  }
  for (int k = 0; k < branch_count(); ++k) {
    const Branch& branch = branches_[k];
    builder.add(branch, k, 0, 0, branch.dc_susceptance);
    add_offset(out, branch, k, 0, -branch.dc_susceptance * branch.shift);
  }
  builder.store(out);
  return out;
}

}  // namespace lmpcore
