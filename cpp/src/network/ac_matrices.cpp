#include "lmpcore/network/ac_matrices.hpp"

#include <algorithm>

namespace lmpcore {
namespace {

void add(Vector& values, const std::array<int, 4>& at, double v00, double v01, double v10, double v11) {
  values[at[0]] += v00, values[at[1]] += v01, values[at[2]] += v10, values[at[3]] += v11;
}

void add(Vector& values, const std::array<int, 4>& at, Complex by_angle, Complex by_magnitude) {
  add(values, at, by_angle.real(), by_magnitude.real(), by_angle.imag(), by_magnitude.imag());
}

}  // namespace

AcMatrices::AcMatrices(const Network& network) {
  const int n = network.bus_count();
  const Eigen::SparseMatrix<Complex> ybus = network.ybus();
  const int *start = ybus.outerIndexPtr(), *row = ybus.innerIndexPtr(), count = start[n];
  pattern_.resize(2 * n, 2 * n);
  pattern_.reserve(4 * count);
  for (int column = 0; column < 2 * n; ++column) {
    pattern_.startVec(column);
    for (int half : {0, n}) {
      for (int p = start[column % n]; p < start[column % n + 1]; ++p)
        pattern_.insertBack(half + row[p], column) = 0;
    }
  }
  pattern_.finalize();
  auto quad = [&](int i, int j) -> Quad {
    const int top =
        start[j] + static_cast<int>(std::lower_bound(row + start[j], row + start[j + 1], i) - row);
    const int bottom = top + start[j + 1] - start[j];
    return {top, top + 2 * count, bottom, bottom + 2 * count};
  };
  for (int i = 0; i < n; ++i) bus_.push_back(quad(i, i));
  for (const Branch& b : network.branches()) {
    branch_.push_back({bus_[b.from], quad(b.from, b.to), quad(b.to, b.from), bus_[b.to]});
  }
}

void AcMatrices::require_own(const AcPoint& point) const {
  require_size(point.network().bus_count(), bus_.size(), "the point's list of buses");
  require_size(point.network().branch_count(), branch_.size(), "the point's list of branches");
}

Vector AcMatrices::jacobian(const AcPoint& point) const {
  require_own(point);
  Vector values = Vector::Zero(pattern_.nonZeros());
  for (int i = 0; i < point.network().bus_count(); ++i) add(values, bus_[i], 0, point.shunt_slope(i));
  for (int k = 0; k < point.network().branch_count(); ++k) {
    const Slope<Complex> f = point.from_slope(k), t = point.to_slope(k);
    add(values, branch_[k].ff, f.d, f.a);
    add(values, branch_[k].ft, -f.d, f.c);
    add(values, branch_[k].tf, t.d, t.a);
    add(values, branch_[k].tt, -t.d, t.c);
  }
  return values;
}

Vector AcMatrices::hessian(const AcPoint& point, VectorView prices, const std::vector<Limit>& limits,
                           VectorView multipliers, bool convex) const {
  require_own(point);
  const Network& network = point.network();
  const int n = network.bus_count();
  require_size(prices.size(), 2 * n, "prices");
  require_size(multipliers.size(), limits.size(), "multipliers");
  auto price = [&](int bus) { return Complex(prices[bus], prices[n + bus]); };
  std::vector<Curvature> total(network.branch_count());
  for (std::size_t i = 0; i < limits.size(); ++i) {
    point.network().require_valid(limits[i]);
    if (limits[i].kind != kVoltage)
      total[limits[i].element] += point.curvature(limits[i], multipliers[i], convex);
  }
  Vector values = Vector::Zero(pattern_.nonZeros());
  for (int k = 0; k < network.branch_count(); ++k) {
    const Branch& b = network.branches()[k];
    Curvature& h = total[k];
    if (convex) {
      const double weight = std::max(0.0, weigh(price(b.from) + price(b.to), std::conj(b.series)));
      h += {weight, 0, 0, weight, -weight, weight};
    } else {
      h += point.curvature(k, price(b.from), price(b.to));
    }
    add(values, branch_[k].ff, h.dd, h.da, h.da, h.aa);
    add(values, branch_[k].ft, -h.dd, h.dc, -h.da, h.ac);
    add(values, branch_[k].tf, -h.dd, -h.da, h.dc, h.ac);
    add(values, branch_[k].tt, h.dd, -h.dc, -h.dc, h.cc);
  }
  for (int i = 0; i < n && !convex; ++i)
    values[bus_[i][3]] += 2 * weigh(price(i), std::conj(network.shunts()[i]));
  return values;
}

std::vector<Triplet> limit_gradients(const AcPoint& point, const std::vector<Limit>& limits) {
  const int n = point.network().bus_count();
  std::vector<Triplet> entries;
  entries.reserve(4 * limits.size());
  for (int i = 0; i < static_cast<int>(limits.size()); ++i) {
    point.network().require_valid(limits[i]);
    if (limits[i].kind == kVoltage) {
      entries.emplace_back(i, n + limits[i].element, limits[i].sign);
      continue;
    }
    const Branch& b = point.network().branches()[limits[i].element];
    const Slope<double> slope = point.slope(limits[i]);
    entries.emplace_back(i, b.from, slope.d), entries.emplace_back(i, b.to, -slope.d);
    if (limits[i].kind == kAngle) continue;
    entries.emplace_back(i, n + b.from, slope.a), entries.emplace_back(i, n + b.to, slope.c);
  }
  return entries;
}

Vector lagrangian_gradient(const AcPoint& point, VectorView prices, const std::vector<Limit>& limits,
                           VectorView multipliers) {
  require_size(multipliers.size(), limits.size(), "multipliers");
  require_size(prices.size(), point.state().size(), "prices");
  Vector gradient = Vector::Zero(prices.size());
  if (!prices.isZero(0)) point.price_gradient(prices, gradient);
  for (const Triplet& entry : limit_gradients(point, limits)) {
    gradient[entry.col()] += multipliers[entry.row()] * entry.value();
  }
  return gradient;
}

}  // namespace lmpcore
