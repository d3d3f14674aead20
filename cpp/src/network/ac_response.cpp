#include "lmpcore/network/ac_response.hpp"

#include <algorithm>

#include "algebra/elimination.hpp"
#include "kernels/kernels.hpp"

namespace lmpcore {
namespace {

// A pivot is refused if an entry of L or U passes the first, or if less than the second share of it is left.
constexpr double kLargestFactor = 1e3, kLeastLeft = 1e-8;

// Buses of equal degree follow each other within this many, so that the processor foresees where loops end.
constexpr int kWindow = 512;

// A block's rows are an angle and a magnitude, and its columns an active and a reactive balance.
void add_slopes(Eigen::Matrix2d& block, Complex by_angle, Complex by_magnitude) {
  block.col(0) += Eigen::Vector2d(by_angle.real(), by_magnitude.real());
  block.col(1) += Eigen::Vector2d(by_angle.imag(), by_magnitude.imag());
}

}  // namespace

AcResponse::AcResponse(std::shared_ptr<const Network> network) : network_(std::move(network)) {
  if (!network_) throw std::invalid_argument("the network is missing");
  const int n = network_->bus_count();
  std::vector<std::pair<int, int>> edges;
  for (const Branch& b : network_->branches()) edges.emplace_back(b.from, b.to);
  const Elimination pattern(n, edges, kWindow);
  slot_ = pattern.slot, start_ = pattern.start, row_ = pattern.row;
  auto entry = [&](int row, int column) {
    const auto first = row_.begin() + start_[column], last = row_.begin() + start_[column + 1];
    return static_cast<int>(std::lower_bound(first, last, row) - row_.begin());
  };
  for (auto [from, to] : edges)
    branch_entries_.push_back(entry(std::max(slot_[from], slot_[to]), std::min(slot_[from], slot_[to])));
  for (int k = 0; k < n; ++k) {
    for (int p = start_[k] + 1; p < start_[k + 1]; ++p) {
      for (int q = start_[k] + 1; q < p; ++q) targets_.push_back(entry(row_[p], row_[q]));
    }
  }
  lower_.resize(row_.size()), upper_.resize(row_.size()), work_.resize(n), first_diagonal_.resize(n);
}

bool AcResponse::factorise(const AcPoint& point, const IndexVector& held) {
  factorised_ = false;
  if (&point.network() != network_.get()) throw std::invalid_argument("the point is on another network");
  const int n = network_->bus_count();
  require_indices(held, 2 * n, "the held rows");
  held_.assign(n, 0);
  for (int row : held) held_[slot_[row % n]] |= 1 << row / n;
  assemble(point);
  return factorised_ = eliminate();
}

void AcResponse::assemble(const AcPoint& point) {
  for (auto* blocks : {&lower_, &upper_}) std::fill_n(blocks->data()->data(), 4 * blocks->size(), 0.0);
  for (int k = 0; k < network_->branch_count(); ++k) {
    const Slope<Complex> f = point.from_slope(k), t = point.to_slope(k);
    const int from = slot_[network_->branches()[k].from], to = slot_[network_->branches()[k].to];
    Block* const sides[] = {&lower_[branch_entries_[k]], &upper_[branch_entries_[k]]};
    add_slopes(lower_[start_[from]], f.d, f.a), add_slopes(*sides[to < from], -f.d, f.c);
    add_slopes(*sides[from < to], t.d, t.a), add_slopes(lower_[start_[to]], -t.d, t.c);
  }
  for (int bus = 0; bus < network_->bus_count(); ++bus) {
    Block& own = lower_[start_[slot_[bus]]];
    add_slopes(own, 0, point.shunt_slope(bus));
    first_diagonal_[slot_[bus]] = own.cwiseAbs().maxCoeff();
  }
}

bool AcResponse::eliminate() {
  const BlockPattern pattern{network_->bus_count(), start_.data(), row_.data(), targets_.data()};
  const double most =
      kernels().factorise_pairs(pattern, held_.data(), lower_.data()->data(), upper_.data()->data());
  for (int k = 0; k < pattern.count; ++k) {
    if (!(lower_[start_[k]].cwiseAbs().sum() * first_diagonal_[k] * kLeastLeft <= 1)) return false;
  }
  return most <= kLargestFactor;
}

template <class Load>
void AcResponse::solve_in_groups(Load load, Eigen::Ref<RowMatrix> out) {
  if (!factorised_) throw SingularMatrix("the last factorisation failed");
  const int n = network_->bus_count();
  require_index(out.cols(), 2 * n + 1, "the width of the output");
  const BlockPattern pattern{n, start_.data(), row_.data(), nullptr};
  for (int first = 0; first < out.rows(); first += kWidth) {
    const int width = std::min<int>(kWidth, static_cast<int>(out.rows()) - first);
    std::fill_n(work_.data()->entry, 2 * kWidth * n, 0.0);
    load(first, width);
    kernels().solve_pairs(pattern, lower_.data()->data(), upper_.data()->data(), work_.data()->entry);
    if (width == kWidth) {
      for (int i = 0; i < out.cols(); ++i) out.block<kWidth, 1>(first, i) = Eigen::Vector4d::Map(at(i));
      continue;
    }
    for (int j = 0; j < width; ++j) {
      for (int i = 0; i < out.cols(); ++i) out(first + j, i) = at(i)[j];
    }
  }
}

void AcResponse::solve(RowMatrixView forces, Eigen::Ref<RowMatrix> out) {
  require_size(forces.rows(), out.rows(), "the list of forces");
  require_size(forces.cols(), 2 * network_->bus_count(), "a force");
  auto load = [&](int first, int width) {
    for (int i = 0; i < forces.cols(); ++i) {
      for (int j = 0; j < width; ++j) at(i)[j] = -forces(first + j, i);
    }
  };
  solve_in_groups(load, out);
}

void AcResponse::solve(const std::vector<Triplet>& forces, Eigen::Ref<RowMatrix> out) {
  for (const Triplet& entry : forces) {
    require_index(entry.row(), out.rows(), "the list of forces");
    require_index(entry.col(), 2 * network_->bus_count(), "a force");
  }
  auto load = [&](int first, int width) {
    for (const Triplet& entry : forces) {
      if (const int j = entry.row() - first; j >= 0 && j < width) at(entry.col())[j] -= entry.value();
    }
  };
  solve_in_groups(load, out);
}

}  // namespace lmpcore
