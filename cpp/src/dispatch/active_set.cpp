// Lemke's method with bounds. It solves w = M z + q + t d for t falling from one to zero, where d is chosen
// so that the start is a solution at t = 1. The basis pairs the rows held at w = 0 with the unknowns that
// move; t counts as unknown number `count`. After each pivot the partner of whatever blocked drives next.
#include <Eigen/LU>

#include "dispatch/complementarity.hpp"
#include "kernels/kernels.hpp"

namespace lmpcore {
namespace {

constexpr double kSlack = 1e-11;  // by how much the ratio test may overstep to find a larger pivot
constexpr double kSmallestRate = 1e-11;
constexpr double kWorstCondition = 1e13;
constexpr double kWorstDirection = 1e-11;    // the error at which the inverse is made afresh
constexpr double kRefinedDirection = 1e-12;  // and that at which a direction is refined
constexpr double kFarBound = 100;
constexpr int kAttempts = 5, kKeptPerMissing = 16;

// Gathers weighted columns, and adds them to a vector in batches.
class ColumnSum {
 public:
  ColumnSum(double* out, int size) : out_(out), size_(size) {}

  void add(double weight, const double* column) {
    weights_[count_] = weight, columns_[count_++] = column;
    if (count_ == kBatch) finish();
  }

  void finish() {
    if (count_ > 0) kernels().add_columns(columns_, weights_, std::exchange(count_, 0), size_, out_);
  }

 private:
  static constexpr int kBatch = 24;
  double* out_;
  const double* columns_[kBatch];
  double weights_[kBatch];
  int size_, count_ = 0;
};

}  // namespace

Matrix& ActiveSet::new_hessian() {
  hessian_.resize(n_, n_), basis_.clear();
  return hessian_;
}

void ActiveSet::add_row(VectorView row) {
  require_size(row.size(), n_, "a row");
  const int index = static_cast<int>(rows_.size());
  rows_.push_back({-1, {}});
  if (4 * (row.array() != 0).count() > n_) return store_dense(index, row);
  for (int j = 0; j < n_; ++j) {
    if (row[j] != 0) rows_.back().entries.emplace_back(j, row[j]), in_column_[j].emplace_back(index, row[j]);
  }
}

void ActiveSet::store_dense(int index, VectorView row) {
  int& slot = rows_[index].slot;
  if (slot < 0) slot = static_cast<int>(dense_rows_.size()), dense_rows_.push_back(index);
  if (slot == dense_.cols())
    dense_.conservativeResize(n_, 2 * slot + 2), by_column_.conservativeResize(2 * slot + 2, n_);
  dense_.col(slot) = row, by_column_.row(slot) = row;
}

void ActiveSet::set_row(int index, VectorView row) {
  require_index(index, rows_.size(), "the row to set"), require_size(row.size(), n_, "a row");
  for (const auto& [j, value] : std::exchange(rows_[index].entries, {})) {
    in_column_[j].erase(std::find(in_column_[j].begin(), in_column_[j].end(), std::make_pair(index, value)));
  }
  store_dense(index, row), vertex_.clear();
  const int j = n_ + index, across = position_of(basis_.rows, j);
  if (across == basis_.size()) return;
  const Vector own = column(j);
  basis_.replace_column(position_of(basis_.columns, j), j, basis_.solve(own));
  basis_.replace_row(across, j, -own(basis_.columns));
}

void ActiveSet::add_columns(const int* columns, const double* weights, int count, Vector& out) const {
  const int slots = static_cast<int>(dense_rows_.size());
  Vector& of_dense = scratch_.setZero(slots);
  ColumnSum in_variables(out.data(), n_), in_rows(of_dense.data(), slots);
  for (int k = 0; k < count; ++k) {
    const int j = columns[k];
    const double weight = weights[k];
    if (weight == 0 || j >= size()) continue;
    if (j >= n_) {
      const Row& row = rows_[j - n_];
      if (row.slot >= 0) in_variables.add(weight, dense_.col(row.slot).data());
      for (const auto& [at, value] : row.entries) out[at] += weight * value;
      continue;
    }
    if (hessian_.size()) in_variables.add(weight, hessian_.col(j).data());
    out[j] += weight * diagonal_[j];
    if (slots > 0) in_rows.add(weight, by_column_.col(j).data());
    for (const auto& [at, value] : in_column_[j]) out[n_ + at] -= weight * value;
  }
  in_variables.finish(), in_rows.finish();
  for (int slot = 0; slot < slots; ++slot) out[n_ + dense_rows_[slot]] -= of_dense[slot];
}

Vector ActiveSet::column(int j) const {
  const double one = 1;
  Vector out = Vector::Zero(size());
  add_columns(&j, &one, 1, out);
  return out;
}

class ActiveSet::Lemke : Iterate {
 public:
  Lemke(ActiveSet& matrix, const VectorView& constant, const VectorView& lower, const VectorView& upper,
        const VectorView& start)
      : Iterate(matrix, constant, lower, upper, start), d_(Vector::Zero(count_)), basis_(matrix.basis_) {}

  ActiveSetResult run(int most_pivots) {
    ActiveSetResult result;
    for (int attempt = basis_serves() ? -1 : 0; attempt < kAttempts && !result.solved; ++attempt) {
      const Vector start = z_;
      result.solved = begin(attempt) || (follow_path(result.pivots, most_pivots) && polish());
      if (!result.solved && (attempt < 0 || !z_.allFinite())) z_ = start;
    }
    result.z = z_.head(count_);
    hold_basis();
    result.degenerate = result.solved && degenerate();
    if (!result.solved) basis_.clear();
    return result;
  }

 private:
  // An unknown z_i or a residual w_i, and the way in which it moves.
  struct Move {
    int index;
    bool residual;
    double rate;
  };

  Vector column(int j) const { return j < count_ ? m_.column(j) : d_; }

  void hold_basis() {
    held_.assign(count_, false);
    for (int i : basis_.rows) held_[i] = true;
  }

  // Whether the last basis holds nearly every unknown that is between its bounds, and none that is fixed.
  bool basis_serves() {
    hold_basis();
    int missing = 0;
    for (int i = 0; i < count_; ++i) {
      if (held_[i] && lower_[i] == upper_[i]) return false;
      missing += !held_[i] && !at_lower(i) && !at_upper(i);
    }
    return kKeptPerMissing * missing < basis_.size();
  }

  void recompute_residual() {
    find_residual();
    if (z_[count_] != 0) w_ += z_[count_] * d_;
  }

  Matrix basis_matrix() const {
    Matrix matrix(basis_.size(), basis_.size());
    for (int j = 0; j < basis_.size(); ++j) matrix.col(j) = column(basis_.columns[j])(basis_.rows);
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
    return correct(basis_.solve(w_)) || correct(basis_.solve(w_));
  }

  // Returns whether the first basis gives the answer already. That is the last one for a negative attempt,
  // and otherwise the unknowns between their bounds. Those that depend on others are left out, and
  // enter one by one as their residuals move.
  bool begin(int attempt) {
    z_[count_] = 0;
    if (attempt == kAttempts - 2) move_to_bounds();
    recompute_residual();
    if (attempt >= 0) choose_basis(attempt < 2);
    if (basis_.size() > 0) {
      const Vector z = z_, w = w_;
      if (correct(basis_.solve(w_))) return true;
      z_ = z, w_ = w;
    } else if (optimal()) {
      return true;
    }
    perturb(std::max(attempt, 0));
    return false;
  }

  // The start that needs no basis at all.
  void move_to_bounds() {
    for (int i = 0; i < count_; ++i) {
      const double nearest = z_[i] - lower_[i] <= upper_[i] - z_[i] ? lower_[i] : upper_[i];
      if (std::abs(nearest - z_[i]) < kFarBound) z_[i] = nearest;
    }
  }

  void choose_basis(bool wanted) {
    basis_.clear();
    for (int i = 0; i < count_ && wanted; ++i) {
      if (!at_lower(i) && !at_upper(i)) basis_.rows.push_back(i), basis_.columns.push_back(i);
    }
    for (int tries = 0; tries < 2 && basis_.size() > 0; ++tries) {
      const Eigen::PartialPivLU<Matrix> lu(basis_matrix());
      std::vector<int> kept;
      for (int p = 0; p < basis_.size(); ++p) {
        if (std::abs(lu.matrixLU()(p, p)) > kSmallestRate) kept.push_back(basis_.rows[p]);
      }
      if (kept == basis_.rows)
        return lu.rcond() * kWorstCondition > 1 ? basis_.assign(lu.inverse()) : basis_.clear();
      basis_.rows = basis_.columns = kept;
    }
    basis_.clear();
  }

  // Gives every unknown at a bound its own margin, which also keeps ties, and so cycles, off the path.
  void perturb(int attempt) {
    const int n = m_.n_;
    double margin[2] = {1e-6, 1e-6};
    for (int i = 0; i < count_; ++i) {
      if (at_lower(i) || at_upper(i)) margin[i >= n] = std::max(margin[i >= n], 2 * wrong_by(i));
    }
    hold_basis();
    for (int i = 0; i < count_; ++i) {
      const double own = margin[i >= n] * (1 + 0.1 * scatter_of((i + 1) * (attempt + 1)));
      d_[i] = held_[i] ? -w_[i] : at_lower(i) ? own : at_upper(i) ? -own : -w_[i];
    }
    z_[count_] = 1;
    w_ += d_;
  }

  // Harris's ratio test: of the blockers within a hair of the nearest, the one with the largest pivot.
  Move first_blocker(const Move& driver, double& length) {
    const double smallest = std::max(kSmallestRate * std::max(1.0, 1e-2 * largest(dz_)), 10 * noise_);
    double reach = kInfinity;
    blockers_.clear();
    auto note = [&](const Move& move, double room) {
      const double rate = std::abs(move.rate), left = std::max(room, 0.0);
      if (left > reach * rate) return;
      blockers_.emplace_back(move, left / rate), reach = std::min(reach, (left + kSlack) / rate);
    };
    auto note_unknown = [&](int j, double rate) {
      note({j, false, rate}, rate < 0 ? z_[j] - lower_[j] : upper_[j] - z_[j]);
    };
    for (int p = 0; p < basis_.size(); ++p) {
      if (std::abs(dz_[p]) > smallest) note_unknown(basis_.columns[p], dz_[p]);
    }
    if (!driver.residual) note_unknown(driver.index, driver.rate);
    const double *w = w_.data(), *dw = dw_.data(), *sides = sides_.data();
    for (int i = 0; i < count_; ++i) {
      if (sides[i] * (w[i] + reach * dw[i]) > 0) continue;  // Few get past this, so it is well predicted.
      if (held_[i] || std::abs(dw[i]) <= smallest || (dw[i] < 0 ? at_upper(i) : at_lower(i))) continue;
      note({i, true, dw[i]}, dw[i] < 0 ? w[i] : -w[i]);
    }
    Move best{-1, false, 0};
    for (const auto& [move, ratio] : blockers_) {
      if (ratio > reach || reach == kInfinity || best.index == count_) continue;
      if (move.index == count_ || std::abs(move.rate) > std::abs(best.rate)) best = move, length = ratio;
    }
    return best;
  }

  // The sign that a residual must keep, or zero if it has no one sign.
  void find_side(int i) { sides_[i] = at_lower(i) - at_upper(i); }

  // Returns whether the rows in the basis are held accurately.
  bool find_direction(const Move& driver) {
    if (driver.residual) {
      dw_.setZero(count_);
      dz_ = driver.rate * basis_.inverse().col(position_of(basis_.rows, driver.index));
    } else {
      dw_ = driver.rate * column(driver.index);
      dz_ = -basis_.solve(dw_);
    }
    const double size = std::max(1.0, largest(dz_));
    dz_ = (dz_.array().abs() <= 1e-16 * largest(dz_)).select(0, dz_);
    Vector error = add_basic(dz_, driver);
    if (largest(error(basis_.rows)) > kRefinedDirection * size) {
      const Vector correction = -basis_.solve(error);
      dz_ += correction, error = add_basic(correction, driver);
    }
    noise_ = largest(error(basis_.rows));
    return noise_ <= kWorstDirection * size;
  }

  // Adds the effect of these rates of the basic unknowns. What it returns should be zero in the basic rows.
  Vector add_basic(const Vector& rates, const Move& driver) {
    m_.add_columns(basis_.columns.data(), rates.data(), basis_.size(), dw_);
    if (const int p = position_of(basis_.columns, count_); p < basis_.size()) dw_ += rates[p] * d_;
    Vector error = dw_;
    if (driver.residual) error[driver.index] -= driver.rate;
    return error;
  }

  void pivot(const Move& driver, const Move& blocker) {
    const int in = driver.index, out = blocker.index;
    if (driver.residual) held_[in] = false;
    if (blocker.residual) {
      held_[out] = true;
      // Outside H, a row of M is its column, with the other sign where a variable meets a multiplier.
      const Vector mirrored = m_.column(out);
      auto entry = [&](int j) {
        if (j != out && std::max(j, out) < m_.hessian_.cols()) return m_.hessian_(out, j);
        return j == count_ ? d_[out] : (j < m_.n_) == (out < m_.n_) ? mirrored[j] : -mirrored[j];
      };
      Vector row(basis_.size());
      for (int p = 0; p < basis_.size(); ++p) row[p] = entry(basis_.columns[p]);
      if (driver.residual) return basis_.replace_row(position_of(basis_.rows, in), out, row);
      return basis_.grow(out, in, -driver.rate * dz_, row, entry(in));
    }
    z_[out] = blocker.rate < 0 ? lower_[out] : upper_[out];
    if (driver.residual) return basis_.shrink(position_of(basis_.rows, in), position_of(basis_.columns, out));
    if (out != in) basis_.replace_column(position_of(basis_.columns, out), in, -driver.rate * dz_);
  }

  bool follow_path(int& pivots, int most_pivots) {
    Move driver{count_, false, -1};
    sides_.resize(count_ + 1);
    for (int i = 0; i < count_; ++i) find_side(i);
    for (int step = 1, fresh = -count_; step <= 30 * count_ + 100 && pivots < most_pivots; ++step, ++pivots) {
      if (!find_direction(driver) && step > fresh + 10 + basis_.size() / 2 && basis_.size() > 0) {
        basis_.assign(basis_matrix().partialPivLu().inverse());
        find_direction(driver), fresh = step;
      }
      double length = 0;
      const Move blocker = first_blocker(driver, length);
      if (blocker.index < 0 || !dz_.allFinite()) return false;
      z_(basis_.columns) += length * dz_;
      if (!driver.residual) z_[driver.index] += length * driver.rate;
      w_ += length * dw_;
      pivot(driver, blocker);
      if (blocker.index == count_) return true;
      find_side(driver.index), find_side(blocker.index);
      driver = {blocker.index, !blocker.residual, blocker.rate < 0 ? 1.0 : -1.0};
    }
    return false;
  }

  Vector d_, dz_, dw_, sides_;
  std::vector<std::pair<Move, double>> blockers_;  // each with the length at which it blocks
  double noise_ = 0;                               // in the rates, as the basic rows show it
  BasisInverse& basis_;
};

ActiveSetResult ActiveSet::solve(VectorView diagonal, VectorView constant, VectorView lower, VectorView upper,
                                 VectorView start, int most_pivots) {
  require_size(diagonal.size(), n_, "the diagonal");
  for (auto actual : {constant.size(), lower.size(), upper.size(), start.size()}) {
    require_size(actual, size(), "a vector over unknowns and rows");
  }
  if (!(lower.array() <= upper.array()).all())
    throw std::invalid_argument("a lower bound is above its upper");
  if (!constant.allFinite() || !start.allFinite()) return {start};
  if (diagonal_.size() != n_ || diagonal_ != diagonal) diagonal_ = diagonal, basis_.clear();
  // Once the simplex method has stalled among ties, Lemke's basis is the one to go on from.
  if (!basis_.size() && !hessian_.size() && diagonal.isZero(0) && (upper - lower).head(n_).allFinite()) {
    if (ActiveSetResult result = solve_linear(constant, lower, upper, start); result.solved) return result;
  }
  return Lemke(*this, constant, lower, upper, start).run(most_pivots);
}

ActiveSetResult solve_active_set(RowMatrixView hessian, VectorView diagonal, RowMatrixView rows,
                                 VectorView constant, VectorView lower, VectorView upper, VectorView start,
                                 int most_pivots) {
  ActiveSet solver(static_cast<int>(diagonal.size()));
  if (hessian.size()) {
    for (auto size : {hessian.rows(), hessian.cols()})
      require_size(size, diagonal.size(), "a side of the Hessian");
    solver.new_hessian() = hessian;
  }
  require_size(rows.cols(), diagonal.size(), "a row");
  for (int i = 0; i < rows.rows(); ++i) solver.add_row(rows.row(i).transpose());
  return solver.solve(diagonal, constant, lower, upper, start, most_pivots);
}

}  // namespace lmpcore
