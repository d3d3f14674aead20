#include "lmpcore/network/ac_response.hpp"

#include <algorithm>

#include "algebra/elimination.hpp"
#include "algebra/panel.hpp"

namespace lmpcore {
namespace {

// A pivot is refused if an entry of L or U passes the first, or if less than the second share of it is left.
constexpr double kLargestFactor = 1e3, kLeastLeft = 1e-8;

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
  const Elimination pattern(n, edges);
  start_ = pattern.start, row_ = pattern.row;
  auto block = [&](int i, int j) {
    const auto first = row_.begin() + start_[std::min(i, j)],
               last = row_.begin() + start_[std::min(i, j) + 1];
    return 2 * static_cast<int>(std::lower_bound(first, last, std::max(i, j)) - row_.begin()) + (i < j);
  };
  for (const Branch& b : network_->branches()) {
    const int f = pattern.slot[b.from], t = pattern.slot[b.to];
    branch_blocks_.push_back({block(f, f), block(t, f), block(f, t), block(t, t)});
  }
  for (int k = 0; k < n; ++k) {
    for (int p = start_[k] + 1; p < start_[k + 1]; ++p) {
      for (int q = start_[k] + 1; q < start_[k + 1]; ++q) targets_.push_back(block(row_[p], row_[q]));
    }
    lower_.append(2 * k + 1, 0);
    for (int twin = 0; twin < 2; ++twin) {
      for (int p = start_[k] + 1; p < start_[k + 1]; ++p) {
        lower_.append(2 * row_[p], 0), lower_.append(2 * row_[p] + 1, 0);
      }
      lower_.end_line();
    }
  }
  lower_.describe();
  upper_ = lower_;
  for (int i = 0; i < 2 * n; ++i) reader_.append(2 * pattern.slot[i % n] + i / n, -1), reader_.end_line();
  blocks_.resize(2 * row_.size()), inverse_pivot_.resize(2 * n), first_diagonal_.resize(2 * n);
  panel_ = std::make_unique<Panel>(2 * n);
}

AcResponse::~AcResponse() = default;

bool AcResponse::factorise(const AcPoint& point, const IndexVector& held) {
  factorised_ = false;
  if (&point.network() != network_.get()) throw std::invalid_argument("the point is on another network");
  require_indices(held, reader_.line_count(), "the held rows");
  free_.setOnes(reader_.line_count());
  for (int row : held) free_[reader_.index[row]] = 0;
  assemble(point);
  return factorised_ = eliminate();
}

void AcResponse::assemble(const AcPoint& point) {
  for (Eigen::Matrix2d& block : blocks_) block.setZero();
  for (int k = 0; k < network_->branch_count(); ++k) {
    const Slope<Complex> f = point.from_slope(k), t = point.to_slope(k);
    const std::array<int, 4>& at = branch_blocks_[k];
    add_slopes(blocks_[at[0]], f.d, f.a), add_slopes(blocks_[at[1]], -f.d, f.c);
    add_slopes(blocks_[at[2]], t.d, t.a), add_slopes(blocks_[at[3]], -t.d, t.c);
  }
  for (int bus = 0; bus < network_->bus_count(); ++bus) {
    const int slot = reader_.index[bus];
    Eigen::Matrix2d& own = blocks_[2 * start_[slot / 2]];
    add_slopes(own, 0, point.shunt_slope(bus));
    first_diagonal_.segment<2>(slot).setConstant(own.cwiseAbs().maxCoeff());
  }
}

bool AcResponse::eliminate() {
  using Pair = Eigen::Map<Eigen::Vector2d>;
  const int* target = targets_.data();
  for (int k = 0; k < network_->bus_count(); ++k) {
    const Eigen::Vector2d own = free_.segment<2>(2 * k);
    const Eigen::Matrix2d& diagonal = blocks_[2 * start_[k]];
    const double both = own[0] * own[1], first = own[0] ? diagonal(0, 0) : 1;
    const double l = both * diagonal(1, 0) / first, u = both * diagonal(0, 1) / first;
    const Eigen::Vector2d inverse(own[0] / first, own[1] ? 1 / (diagonal(1, 1) - l * diagonal(0, 1)) : 0);
    Pair(inverse_pivot_.data() + 2 * k) = inverse;
    int one = lower_.start[2 * k], two = lower_.start[2 * k + 1];
    lower_.value[one] = l, upper_.value[one++] = u;
    const int begin = start_[k] + 1, end = start_[k + 1];
    for (int p = begin; p < end; ++p, one += 2, two += 2) {
      const auto other = free_.segment<2>(2 * row_[p]).asDiagonal();
      Eigen::Matrix2d left = other * blocks_[2 * p], right = other * blocks_[2 * p + 1].transpose();
      left.col(1) -= u * left.col(0), right.col(1) -= l * right.col(0);
      left *= inverse.asDiagonal();
      Pair(&lower_.value[one]) = left.col(0), Pair(&lower_.value[two]) = left.col(1);
      Pair(&upper_.value[one]) = inverse[0] * right.col(0),
      Pair(&upper_.value[two]) = inverse[1] * right.col(1);
      blocks_[2 * p] = left, blocks_[2 * p + 1] = right.transpose();
    }
    for (int p = begin; p < end; ++p) {
      const Eigen::Matrix2d left = blocks_[2 * p];
      for (int q = begin; q < end; ++q) blocks_[*target++].noalias() -= left * blocks_[2 * q + 1];
    }
  }
  auto whole = [](const std::vector<double>& all) {
    return Eigen::Map<const Vector>(all.data(), all.size());
  };
  return std::max(largest(whole(lower_.value)), largest(whole(upper_.value))) <= kLargestFactor &&
         largest(whole(inverse_pivot_).cwiseProduct(first_diagonal_)) * kLeastLeft <= 1;
}

template <class Load>
void AcResponse::solve_panels(Load load, Eigen::Ref<RowMatrix> out) {
  if (!factorised_) throw SingularMatrix("the last factorisation failed");
  require_index(out.cols(), reader_.line_count() + 1, "the width of the output");
  Lines wanted = lines(reader_);
  wanted.count = static_cast<int>(out.cols());
  for (int first = 0; first < out.rows(); first += kPanelWidth) {
    const int width = std::min<int>(kPanelWidth, static_cast<int>(out.rows()) - first);
    panel_->clear();
    load(first, width);
    panel_->solve(lower_, inverse_pivot_, upper_);
    kernels().unload_panel(wanted, panel_->data(), width, out.data() + first * out.outerStride(),
                           out.outerStride());
  }
}

void AcResponse::solve(RowMatrixView forces, Eigen::Ref<RowMatrix> out) {
  require_size(forces.rows(), out.rows(), "the list of forces");
  require_size(forces.cols(), reader_.line_count(), "a force");
  auto load = [&](int first, int width) {
    for (int i = 0; i < forces.cols(); ++i) {
      for (int j = 0; j < width; ++j) panel_->add(reader_.index[i], j, forces(first + j, i));
    }
  };
  solve_panels(load, out);
}

void AcResponse::solve(const std::vector<Triplet>& forces, Eigen::Ref<RowMatrix> out) {
  for (const Triplet& entry : forces) {
    require_index(entry.row(), out.rows(), "the list of forces");
    require_index(entry.col(), reader_.line_count(), "a force");
  }
  auto load = [&](int first, int width) {
    for (const Triplet& entry : forces) {
      const int j = entry.row() - first;
      if (j >= 0 && j < width) panel_->add(reader_.index[entry.col()], j, entry.value());
    }
  };
  solve_panels(load, out);
}

}  // namespace lmpcore
