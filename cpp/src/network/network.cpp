#include "lmpcore/network/network.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "lmpcore/network/components.hpp"

namespace lmpcore {
namespace {

constexpr double kCouplerAdmittance = 3e3, kTypicalAdmittance = 30;

using ComplexMatrix = Eigen::SparseMatrix<Complex>;

// Branches by buses: weight(branch) at the from end, and minus that at the to end.
template <class Scalar>
Eigen::SparseMatrix<Scalar> differences(const Network& network, Scalar Branch::* weight) {
  Eigen::SparseMatrix<Scalar> out(network.branch_count(), network.bus_count());
  out.resizeNonZeros(2 * network.branch_count());
  int* start = out.outerIndexPtr();
  for (const Branch& b : network.branches()) ++start[b.from], ++start[b.to];
  std::partial_sum(start, start + out.cols() + 1, start);
  for (int k = network.branch_count(); k-- > 0;) {
    const Branch& b = network.branches()[k];
    const int from = --start[b.from], to = --start[b.to];
    out.innerIndexPtr()[from] = out.innerIndexPtr()[to] = k;
    out.valuePtr()[from] = b.*weight, out.valuePtr()[to] = -(b.*weight);
  }
  return out;
}

// What those flows draw from each bus. Every diagonal entry is stored. The matrix is symmetric, so going
// through it by rows fills each column in order.
template <class Scalar>
Eigen::SparseMatrix<Scalar> sum_at_ends(const Network& network, const Eigen::SparseMatrix<Scalar>& flows) {
  const int n = network.bus_count();
  Eigen::SparseMatrix<Scalar> sums(n, n);
  sums.reserve(IndexVector::NullaryExpr(n, [&](Eigen::Index bus) { return flows.col(bus).nonZeros() + 1; }));
  auto add = [&](int row, int column, Scalar value) {
    const int size = sums.innerNonZeroPtr()[column], last = sums.outerIndexPtr()[column] + size - 1;
    (size && sums.innerIndexPtr()[last] == row ? sums.valuePtr()[last]
                                               : sums.insertBackUncompressed(row, column)) += value;
  };
  for (int bus = 0; bus < n; ++bus) {
    Scalar own = 0;
    for (typename Eigen::SparseMatrix<Scalar>::InnerIterator it(flows, bus); it; ++it) {
      const Branch& b = network.branches()[it.index()];
      const Scalar weight = b.from == bus ? it.value() : -it.value();
      own += weight, add(bus, b.from + b.to - bus, -weight);
    }
    add(bus, bus, own);
  }
  sums.makeCompressed();
  return sums;
}

// [P; Q] from [angles; magnitudes], for admittances that act on each. Both have the same pattern.
SparseMatrix in_real_parts(const ComplexMatrix& on_angles, const ComplexMatrix& on_magnitudes) {
  const Eigen::Index height = on_angles.rows(), width = on_angles.cols();
  SparseMatrix out(2 * height, 2 * width);
  out.reserve(4 * on_angles.nonZeros());
  for (Eigen::Index j = 0; j < 2 * width; ++j) {
    const bool angle = j < width;
    out.startVec(j);
    for (int reactive = 0; reactive < 2; ++reactive) {
      for (ComplexMatrix::InnerIterator it(angle ? on_angles : on_magnitudes, angle ? j : j - width); it;
           ++it) {
        const Complex power = angle ? Complex(-it.value().imag(), -it.value().real()) : std::conj(it.value());
        out.insertBack(reactive * height + it.index(), j) = reactive ? power.imag() : power.real();
      }
    }
  }
  out.finalize();
  return out;
}

void add_offset(LinearNetwork& out, const Branch& b, int flow_row, int row, double flow) {
  out.flow_offset[flow_row] = flow;
  out.balance_offset[row + b.from] += flow;
  out.balance_offset[row + b.to] -= flow;
}

}  // namespace

Network::Network(const IndexVector& from, const IndexVector& to, VectorView r, VectorView x, VectorView b,
                 VectorView tap, VectorView shift, VectorView shunt_g, VectorView shunt_b, VectorView dc_x) {
  require_size(shunt_b.size(), shunt_g.size(), "shunt_b");
  for (auto size : {to.size(), r.size(), x.size(), b.size(), tap.size(), shift.size(), dc_x.size()}) {
    require_size(size, from.size(), "a branch array");
  }
  require_indices(from, shunt_g.size(), "from");
  require_indices(to, shunt_g.size(), "to");
  shunts_.reserve(shunt_g.size());
  for (Eigen::Index i = 0; i < shunt_g.size(); ++i) shunts_.emplace_back(shunt_g[i], shunt_b[i]);
  branches_.reserve(from.size());
  for (Eigen::Index k = 0; k < from.size(); ++k) {
    if (from[k] == to[k]) throw std::invalid_argument("a branch joins a bus to itself");
    const Complex y = 1.0 / Complex(r[k], x[k]), own = y + Complex(0, b[k] / 2), series = y / tap[k];
    const Complex turn = shift[k] == 0 ? Complex(1) : std::polar(1.0, shift[k]);
    branches_.push_back({from[k], to[k], own / (tap[k] * tap[k]), own, -series * turn,
                         -series * std::conj(turn), series, 1 / (dc_x[k] * tap[k]), tap[k], shift[k]});
  }
  find_coupled_buses();
}

// For each bus, the first of those that the chosen branches join it to.
template <class Joins>
std::vector<int> Network::leaders(Joins joins) const {
  Components parts(bus_count());
  for (const Branch& b : branches_) {
    if (joins(b)) parts.join(b.from, b.to);
  }
  return parts.leaders();
}

void Network::find_coupled_buses() {
  auto couples = [](const Branch& b) {
    return std::norm(b.series) > kCouplerAdmittance * kCouplerAdmittance;
  };
  if (std::none_of(branches_.begin(), branches_.end(), couples)) return;
  const std::vector<int> leader = leaders(couples);
  std::vector<double> most(bus_count(), 0.0);
  for (const Branch& b : branches_) {
    if (!couples(b)) continue;
    for (int bus : {b.from, b.to}) most[bus] = std::max(most[bus], std::abs(b.series));
  }
  for (int bus = 0; bus < bus_count(); ++bus) {
    if (most[bus] > 0) coupled_.push_back({bus, leader[bus], kTypicalAdmittance / most[bus]});
  }
}

void Network::require_valid(const Limit& limit) const {
  require_index(limit.kind, kToEnd + 1, "a limit's kind");
  require_index(limit.element, limit.kind == kVoltage ? bus_count() : branch_count(), "a limit's element");
}

std::vector<int> Network::islands(const IndexVector& references) const {
  require_indices(references, bus_count(), "references");
  const std::vector<int> leader = leaders([](const Branch&) { return true; });
  std::vector<int> island(bus_count(), -1);
  for (int k = 0; k < references.size(); ++k) {
    if (std::exchange(island[leader[references[k]]], k) >= 0)
      throw std::invalid_argument("an island has two reference buses");
  }
  for (int bus = 0; bus < bus_count(); ++bus) {
    island[bus] = island[leader[bus]];
    if (island[bus] < 0) throw std::invalid_argument("an island has no reference bus");
  }
  return island;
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
  std::vector<Complex> shunt = shunts_;
  for (int k = 0; k < m; ++k) {
    const Branch& branch = branches_[k];
    add_offset(out, branch, k, 0, branch.series.imag() * branch.shift);
    add_offset(out, branch, m + k, n, branch.series.real() * branch.shift);
    shunt[branch.from] += branch.ff - branch.series;
    shunt[branch.to] += branch.tt - branch.series;
  }
  const ComplexMatrix flows = differences(*this, &Branch::series);
  const ComplexMatrix bare = sum_at_ends(*this, flows);
  ComplexMatrix whole = bare;
  for (int i = 0; i < n; ++i) whole.coeffRef(i, i) += shunt[i];
  in_real_parts(bare, whole).swap(out.balance), in_real_parts(flows, flows).swap(out.flow);
  return out;
}

LinearNetwork Network::dc() const {
  LinearNetwork out{
      {}, differences(*this, &Branch::dc_susceptance), Vector(bus_count()), Vector(branch_count())};
  sum_at_ends(*this, out.flow).swap(out.balance);
  for (int i = 0; i < bus_count(); ++i) out.balance_offset[i] = shunts_[i].real();
  for (int k = 0; k < branch_count(); ++k) {
    add_offset(out, branches_[k], k, 0, -branches_[k].dc_susceptance * branches_[k].shift);
  }
  return out;
}

}  // namespace lmpcore
