#include "lmpcore/dispatch/network_blocks.hpp"

#include <algorithm>

#include "kernels/kernels.hpp"

namespace lmpcore {

NetworkBlocks::NetworkBlocks(const Network& network, Equations equations, const BlockLDL& ldl)
    : equations_(equations), own_(network.bus_count()) {
  const bool dc = equations == Equations::kDc;
  if (!dc) own_ = network.shunts();
  constexpr int kUnused = -1, kDiagonal = -2;
  std::vector<int> number(ldl.block_count(), kUnused);
  for (int bus = 0; bus < network.bus_count(); ++bus) number[ldl.diagonal_offset(bus) / 16] = kDiagonal;
  across_.reserve(network.branch_count());
  for (const Branch& b : network.branches())
    number[across_.emplace_back(ldl.place(b.from, b.to)).offset / 16] = 0;
  int count = 0;
  for (int block = 0; block < ldl.block_count(); ++block) {
    if (number[block] == kUnused) others_.push_back(16 * static_cast<std::ptrdiff_t>(block));
    if (number[block] == 0) number[block] = count++;
  }
  pairs_.resize((count + 3) / 4);
  for (int k = 0; k < network.branch_count(); ++k) {
    const Branch& b = network.branches()[k];
    const int block = static_cast<int>(across_[k].offset / 16), lane = number[block] % 4;
    const bool from_is_row = across_[k].row_step == 1;
    const Complex lossless(0, b.dc_susceptance), ft = dc ? lossless : b.ft, tf = dc ? lossless : b.tf;
    const Complex in_row = from_is_row ? ft : tf, in_column = from_is_row ? tf : ft;
    BusPairs& own = pairs_[number[block] / 4];
    own.row[lane] = from_is_row ? b.from : b.to, own.column[lane] = from_is_row ? b.to : b.from;
    own.place[lane] = block;
    own.row_g[lane] += in_row.real(), own.row_b[lane] += in_row.imag();
    own.column_g[lane] += in_column.real(), own.column_b[lane] += in_column.imag();
    own_[b.from] += dc ? -lossless : b.ff, own_[b.to] += dc ? -lossless : b.tt;
  }
  // Spare lanes repeat the first.
  for (int lane = count % 4; lane % 4 != 0; ++lane) {
    BusPairs& own = pairs_.back();
    for (int* part : {own.row, own.column, own.place}) part[lane] = part[0];
    for (double* part : {own.row_g, own.row_b, own.column_g, own.column_b}) part[lane] = part[0];
  }
}

NetworkBlocks::~NetworkBlocks() = default;

void NetworkBlocks::set(const AcPoint& point, const double* prices, const double* gradient,
                        const Eigen::Vector4d& diagonal, const double* weights, BlockLDL& ldl) const {
  constexpr int kAhead = 8;
  const int n = static_cast<int>(own_.size()), others = static_cast<int>(others_.size());
  if (equations_ == Equations::kLinear) {
    ldl.clear();
    for (int i = 0; i < n; ++i) {
      for (int k = 0; k < 4; ++k) ldl.lower(i, k, k) = diagonal[k] + (k == 1 ? weights[i] : 0);
      ldl.lower(i, 2, 1) = point.shunt_slope(i).real(), ldl.lower(i, 3, 1) = point.shunt_slope(i).imag();
    }
    return add_linear_branches(point, prices, ldl);
  }
  auto cleared = [&](std::ptrdiff_t offset, std::ptrdiff_t later) {
    prefetch(&ldl.at(later)), prefetch(&ldl.at(later + 8));
    Eigen::Map<Eigen::Matrix4d, Eigen::Aligned16> block(&ldl.at(offset));
    block.setZero();
    return block;
  };
  for (int k = 0; k < others; ++k) cleared(others_[k], others_[std::min(k + kAhead, others - 1)]);
  const double *consumption = point.consumption().data(), *inverse = point.inverse_magnitudes().data();
  kernels().set_mutual_blocks(pairs_.data(), static_cast<int>(pairs_.size()), n,
                              {reinterpret_cast<const double*>(point.phasors().data()), inverse, consumption},
                              prices, &ldl.at(0));
  for (int i = 0; i < n; ++i) {
    auto block = cleared(ldl.diagonal_offset(i), ldl.diagonal_offset(std::min(i + kAhead, n - 1)));
    block.diagonal() = diagonal, block(1, 1) += weights[i];
    if (equations_ == Equations::kDc) {
      block(2, 0) = -own_[i].imag(), block(3, 1) = 1;
      continue;
    }
    const double v = point.magnitude(i), valued = 2 * weigh({prices[i], prices[n + i]}, std::conj(own_[i]));
    const Complex power(consumption[i], consumption[n + i]), own = v * v * std::conj(own_[i]);
    const Complex mutual = power - own, by_magnitude = (power + own) * inverse[i];
    block(0, 0) += v * (v * valued - gradient[n + i]);
    block(1, 0) = gradient[i] * inverse[i], block(1, 1) += valued;
    block(2, 0) = -mutual.imag(), block(3, 0) = mutual.real();
    block(2, 1) = by_magnitude.real(), block(3, 1) = by_magnitude.imag();
  }
}

void NetworkBlocks::add_linear_branches(const AcPoint& point, const double* prices, BlockLDL& ldl) const {
  const int n = point.network().bus_count();
  for (int k = 0; k < point.network().branch_count(); ++k) {
    const Branch& b = point.network().branches()[k];
    add(b, k, point.curvature(k, {prices[b.from], prices[n + b.from]}, {prices[b.to], prices[n + b.to]}),
        ldl);
    for (int balance : {2, 3}) {
      const Complex part = balance == 2 ? 1 : Complex(0, 1);
      const Slope<double> from = weigh(part, point.from_slope(k)), to = weigh(part, point.to_slope(k));
      ldl.lower(b.from, balance, 0) += from.d, ldl.lower(b.from, balance, 1) += from.a;
      ldl.lower(b.to, balance, 0) -= to.d, ldl.lower(b.to, balance, 1) += to.c;
      ldl.at(across_[k], balance, 0) -= from.d, ldl.at(across_[k], balance, 1) += from.c;
      ldl.at(across_[k], 0, balance) += to.d, ldl.at(across_[k], 1, balance) += to.a;
    }
  }
}

void NetworkBlocks::add(const Branch& b, int branch, const Curvature& h, BlockLDL& ldl) const {
  const BlockLDL::Place across = across_[branch];
  ldl.lower(b.from, 0, 0) += h.dd, ldl.lower(b.from, 1, 0) += h.da, ldl.lower(b.from, 1, 1) += h.aa;
  ldl.lower(b.to, 0, 0) += h.dd, ldl.lower(b.to, 1, 0) -= h.dc, ldl.lower(b.to, 1, 1) += h.cc;
  ldl.at(across, 0, 0) -= h.dd, ldl.at(across, 0, 1) += h.dc;
  ldl.at(across, 1, 0) -= h.da, ldl.at(across, 1, 1) += h.ac;
}

}  // namespace lmpcore
