// Lemke's method with bounds. It solves w = M z + q + t d for t falling from one to zero, where d is chosen
// so that the start is a solution at t = 1. The basis pairs the rows held at w = 0 with the unknowns that
// move; t counts as unknown number `count`. After each pivot the partner of whatever blocked drives next.
#include "lmpcore/dispatch/active_set.hpp"

#include <Eigen/LU>

#include "dispatch/basis_inverse.hpp"

namespace lmpcore {
namespace {

constexpr double kSlack = 1e-11;         // by how much the ratio test may overstep to find a larger pivot
constexpr double kTolerance = 1e-10;     // on the answer, relative to its largest entry
constexpr double kCancellation = 1e-14;  // of the terms that cancel in a residual
constexpr double kSmallestRate = 1e-11;
constexpr double kWorstCondition = 1e13;
constexpr double kTouch = 1e-8;
constexpr int kAttempts = 5;

// M = [H + diag(h), A'; -A, 0].
class Coupling {
 public:
  Coupling(const RowMatrixView& hessian, const VectorView& diagonal, const RowMatrixView& rows)
      : hessian_(hessian),
        diagonal_(diagonal),
        rows_(rows),
        columns_(rows),
        n_(static_cast<int>(diagonal.size())) {}

  int primal_count() const { return n_; }

  double operator()(int i, int j) const {
    if (i >= n_) return j < n_ ? -columns_(i - n_, j) : 0;
    if (j >= n_) return rows_(j - n_, i);
    return (hessian_.size() ? hessian_(i, j) : 0) + (i == j ? diagonal_[i] : 0);
  }

  void add_hessian_size(int j, double weight, Vector& out) const {
    if (hessian_.size() && j < n_ && weight != 0)
      out.head(n_) += std::abs(weight) * hessian_.col(j).cwiseAbs();
  }

  void add_column(int j, double weight, Vector& out) const {
    if (weight == 0) return;
    if (j >= n_) {
      out.head(n_) += weight * rows_.row(j - n_).transpose();
      return;
    }
    if (hessian_.size()) out.head(n_) += weight * hessian_.col(j);
    out[j] += weight * diagonal_[j];
    out.tail(columns_.rows()) -= weight * columns_.col(j);
  }

  void add_product(const VectorView& z, Vector& out) const {
    for (int j = 0; j < n_ && hessian_.size(); ++j) {
      if (z[j] != 0) out.head(n_) += z[j] * hessian_.col(j);
    }
    out.head(n_) += diagonal_.cwiseProduct(z.head(n_));
    for (int i = 0; i < rows_.rows(); ++i) {
      add_column(n_ + i, z[n_ + i], out);
      out[n_ + i] -= rows_.row(i).dot(z.head(n_));
    }
  }

 private:
  const Matrix hessian_;
  const VectorView& diagonal_;
  const RowMatrixView& rows_;
  const Matrix columns_;
  const int n_;
};

// An unknown z_i or a residual w_i, and the way in which it moves.
struct Move {
  int index;
  bool residual;
  double rate;
};

class Lemke {
 public:
  Lemke(const Coupling& coupling, const VectorView& constant, const VectorView& lower,
        const VectorView& upper, const VectorView& start)
      : m_(coupling), q_(constant), count_(static_cast<int>(constant.size())) {
    lower_.resize(count_ + 1), upper_.resize(count_ + 1), z_.resize(count_ + 1);
    lower_ << lower, 0;
    upper_ << upper, kInfinity;
    z_ << start.cwiseMax(lower).cwiseMin(upper), 0;
    d_ = Vector::Zero(count_);
  }

  ActiveSetResult run(int most_pivots) {
    ActiveSetResult result;
    for (int attempt = 0; attempt < kAttempts && !result.solved; ++attempt) {
      result.solved = begin(attempt) || (follow_path(result.pivots, most_pivots) && polish());
    }
    result.z = z_.head(count_);
    result.degenerate = result.solved && degenerate();
    return result;
  }

 private:
  double entry(int i, int j) const { return j == count_ ? d_[i] : m_(i, j); }
  bool at_lower(int i) const { return z_[i] <= lower_[i]; }
  bool at_upper(int i) const { return z_[i] >= upper_[i]; }

  void add_column(int j, double weight, Vector& out) const {
    if (j < count_) return m_.add_column(j, weight, out);
    out += weight * d_;
  }

  void recompute_residual() {
    w_ = q_;
    m_.add_product(z_.head(count_), w_);
    if (z_[count_] != 0) add_column(count_, z_[count_], w_);
  }

  double wrong_by(int i) const { return std::max(at_upper(i) ? 0 : -w_[i], at_lower(i) ? 0 : w_[i]); }

  bool optimal() const {
    const double tolerance = kTolerance * std::max(1.0, largest(z_) * 1e-2);
    Vector cancelled = q_.cwiseAbs();
    for (int j = 0; j < count_; ++j) m_.add_hessian_size(j, z_[j], cancelled);
    for (int i = 0; i < count_; ++i) {
      if (!(wrong_by(i) <= tolerance + kCancellation * cancelled[i])) return false;
    }
    return w_.allFinite();
  }

  // The basis is regular, so only an unknown in it at a bound, or a row outside it at its limit, leaves a
  // choice.
  bool degenerate() const {
    std::vector<char> basic(count_ + 1, false);
    for (int j : basis_.columns) basic[j] = true;
    for (int i = 0; i < count_; ++i) {
      if (basic[i] && std::min(z_[i] - lower_[i], upper_[i] - z_[i]) < kTouch) return true;
      if (!basic[i] && i >= m_.primal_count() && std::abs(w_[i]) < kTouch) return true;
    }
    return false;
  }

  Matrix basis_matrix() const {
    Matrix matrix(basis_.size(), basis_.size());
    for (int j = 0; j < basis_.size(); ++j) {
      for (int i = 0; i < basis_.size(); ++i) matrix(i, j) = entry(basis_.rows[i], basis_.columns[j]);
    }
    return matrix;
  }

  // Subtracts `correction` from the basic unknowns, within their bounds, and tests the result.
  bool correct(const Vector& correction) {
    z_(basis_.columns) -= correction;
    z_ = z_.cwiseMax(lower_).cwiseMin(upper_);
    recompute_residual();
    return optimal();
  }

  bool polish() {
    recompute_residual();
    return correct(basis_.inverse() * w_(basis_.rows).eval());
  }

  // Takes the unknowns between their bounds as the basis, and returns whether that is already the answer.
  // If they are dependent the basis starts empty, and they enter one by one as their residuals move.
  bool begin(int attempt) {
    z_[count_] = 0;
    recompute_residual();
    basis_.rows.clear();
    for (int i = 0; i < count_; ++i) {
      if (!at_lower(i) && !at_upper(i)) basis_.rows.push_back(i);
    }
    basis_.columns = basis_.rows;
    if (basis_.size() > 0) {
      const Eigen::PartialPivLU<Matrix> lu(basis_matrix());
      const Vector pivots = lu.matrixLU().diagonal().cwiseAbs();
      if (attempt < 2 && pivots.minCoeff() > kSmallestRate && lu.rcond() * kWorstCondition > 1) {
        const Vector z = z_, w = w_;
        if (correct(lu.solve(w_(basis_.rows).eval()))) return true;
        z_ = z, w_ = w;
        basis_.assign(lu.inverse());
      } else {
        basis_.rows.clear(), basis_.columns.clear();
      }
    }
    if (optimal()) return true;
    perturb(attempt);
    return false;
  }

  // Gives every unknown at a bound its own margin, which also keeps ties, and so cycles, off the path.
  void perturb(int attempt) {
    const int n = m_.primal_count();
    double margin[2] = {1e-6, 1e-6};
    for (int i = 0; i < count_; ++i) {
      if (at_lower(i) || at_upper(i)) margin[i >= n] = std::max(margin[i >= n], 2 * wrong_by(i));
    }
    for (int i = 0; i < count_; ++i) {
      const double spread = 1 + 0.1 * scatter_of((i + 1) * (attempt + 1));
      d_[i] = at_lower(i) ? margin[i >= n] * spread : at_upper(i) ? -margin[i >= n] * spread : -w_[i];
    }
    z_[count_] = 1;
    w_ += d_;
    held_.assign(count_, false);
    for (int i : basis_.rows) held_[i] = true;
  }

  // Calls visit(move, room) for everything that the driver pushes towards a bound.
  template <class Visit>
  void each_blocker(const Move& driver, double smallest, Visit visit) const {
    auto unknown = [&](int j, double rate) {
      if (std::abs(rate) > smallest)
        visit({j, false, rate}, rate < 0 ? z_[j] - lower_[j] : upper_[j] - z_[j]);
    };
    for (int p = 0; p < basis_.size(); ++p) unknown(basis_.columns[p], dz_[p]);
    if (!driver.residual) {
      const int j = driver.index;
      visit(driver, driver.rate < 0 ? z_[j] - lower_[j] : upper_[j] - z_[j]);
    }
    for (int i = 0; i < count_; ++i) {
      if (held_[i] || std::abs(dw_[i]) <= smallest || (dw_[i] < 0 ? at_upper(i) : at_lower(i))) continue;
      visit({i, true, dw_[i]}, dw_[i] < 0 ? w_[i] : -w_[i]);
    }
  }

  // Harris's ratio test: of the blockers within a hair of the nearest, the one with the largest pivot.
  Move first_blocker(const Move& driver, double& length) const {
    const double smallest = kSmallestRate * std::max(1.0, 1e-2 * largest(dz_));
    double reach = kInfinity;
    each_blocker(driver, smallest, [&](const Move& move, double room) {
      reach = std::min(reach, (std::max(room, 0.0) + kSlack) / std::abs(move.rate));
    });
    Move best{-1, false, 0};
    if (reach == kInfinity) return best;
    each_blocker(driver, smallest, [&](const Move& move, double room) {
      const double ratio = std::max(room, 0.0) / std::abs(move.rate);
      if (ratio > reach || best.index == count_) return;
      if (move.index == count_ || std::abs(move.rate) > std::abs(best.rate)) best = move, length = ratio;
    });
    return best;
  }

  void find_direction(const Move& driver) {
    dw_.setZero(count_);
    if (driver.residual) {
      dz_ = driver.rate * basis_.inverse().col(position_of(basis_.rows, driver.index));
    } else {
      add_column(driver.index, driver.rate, dw_);
      dz_ = -(basis_.inverse() * dw_(basis_.rows).eval());
    }
    for (int p = 0; p < basis_.size(); ++p) add_column(basis_.columns[p], dz_[p], dw_);
  }

  void pivot(const Move& driver, const Move& blocker) {
    const int in = driver.index, out = blocker.index;
    if (driver.residual) held_[in] = false;
    if (blocker.residual) {
      held_[out] = true;
      Vector row(basis_.size());
      for (int p = 0; p < basis_.size(); ++p) row[p] = entry(out, basis_.columns[p]);
      if (driver.residual) return basis_.replace_row(position_of(basis_.rows, in), out, row);
      return basis_.grow(out, in, -driver.rate * dz_, row, entry(out, in));
    }
    z_[out] = blocker.rate < 0 ? lower_[out] : upper_[out];
    if (driver.residual) return basis_.shrink(position_of(basis_.rows, in), position_of(basis_.columns, out));
    if (out != in) basis_.replace_column(position_of(basis_.columns, out), in, -driver.rate * dz_);
  }

  bool follow_path(int& pivots, int most_pivots) {
    Move driver{count_, false, -1};
    for (int step = 1, fresh = 0; step <= 30 * count_ + 100 && pivots < most_pivots; ++step, ++pivots) {
      if (++fresh > 100 + basis_.size() && basis_.size() > 0) {
        basis_.assign(basis_matrix().partialPivLu().inverse());
        fresh = 0;
      }
      find_direction(driver);
      double length = 0;
      const Move blocker = first_blocker(driver, length);
      if (blocker.index < 0 || !dz_.allFinite()) return false;
      z_(basis_.columns) += length * dz_;
      if (!driver.residual) z_[driver.index] += length * driver.rate;
      w_ += length * dw_;
      pivot(driver, blocker);
      if (blocker.index == count_) return true;
      driver = {blocker.index, !blocker.residual, blocker.rate < 0 ? 1.0 : -1.0};
    }
    return false;
  }

  const Coupling& m_;
  const VectorView& q_;
  const int count_;
  Vector lower_, upper_, z_, w_, d_, dz_, dw_;
  std::vector<char> held_;
  BasisInverse basis_;
};

}  // namespace

ActiveSetResult solve_active_set(RowMatrixView hessian, VectorView diagonal, RowMatrixView rows,
                                 VectorView constant, VectorView lower, VectorView upper, VectorView start,
                                 int most_pivots) {
  const auto n = diagonal.size(), count = n + rows.rows();
  require_size(rows.cols(), n, "a row");
  if (hessian.size()) {
    for (auto size : {hessian.rows(), hessian.cols()}) require_size(size, n, "a side of the Hessian");
  }
  for (auto size : {constant.size(), lower.size(), upper.size(), start.size()}) {
    require_size(size, count, "a vector over unknowns and rows");
  }
  if (!(lower.array() <= upper.array()).all())
    throw std::invalid_argument("a lower bound is above its upper");
  if (!constant.allFinite() || !start.allFinite()) return {start};
  const Coupling coupling(hessian, diagonal, rows);
  return Lemke(coupling, constant, lower, upper, start).run(most_pivots);
}

}  // namespace lmpcore
