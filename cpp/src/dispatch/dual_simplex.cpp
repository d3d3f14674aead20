// The dual simplex method with bounds on both sides, for linear costs. The basis is A on some rows and as
// many variables. Every other variable is at the bound that its reduced cost calls for. A step takes the
// worst violation, of a row or of a basic variable's bound, and moves the multipliers for as long as that
// pays.
#include "dispatch/complementarity.hpp"

namespace lmpcore {

class ActiveSet::DualSimplex : Iterate {
 public:
  DualSimplex(ActiveSet& matrix, const VectorView& constant, const VectorView& lower, const VectorView& upper,
              const VectorView& start)
      : Iterate(matrix, constant, lower, upper, start), n_(matrix.n_), basis_(matrix.vertex_) {}

  // Each round begins from fresh residuals, which takes out the rounding of the one before.
  ActiveSetResult run() {
    ActiveSetResult result;
    for (int round = 0; round < 4 && !result.solved; ++round) {
      if (round == 2) basis_.clear();
      if (!begin() || !iterate(result.pivots)) break;
      z_ = z_.cwiseMax(lower_).cwiseMin(upper_);
      find_residual();
      result.solved = optimal() && (w_(basis_.rows).array().abs() <= kTolerance).all();
    }
    result.z = z_.head(count_);
    result.degenerate = result.solved && degenerate();
    if (!result.solved) basis_.clear();
    return result;
  }

 private:
  static constexpr double kFeasible = 1e-11, kSmallestPivot = 1e-9, kNoise = 1e-15, kTieBreak = 1e-8;
  static constexpr int kMostIdle = 50;

  // Where a variable's reduced cost changes its sign.
  struct Breakpoint {
    double length, rate;
    int index;

    bool operator<(const Breakpoint& other) const {
      return length != other.length ? length > other.length : std::abs(rate) < std::abs(other.rate);
    }
  };

  void move(int j, double to) {
    const double step = to - std::exchange(z_[j], to);
    m_.add_columns(&j, &step, 1, w_);
  }

  // Moves the basic variables so that the basic rows are met.
  void meet_rows() {
    Vector step = basis_.solve(w_);
    step = (step.array().abs() <= kNoise).select(0, step);
    m_.add_columns(basis_.columns.data(), step.data(), basis_.size(), w_);
    for (int p = 0; p < basis_.size(); ++p) z_[basis_.columns[p]] += step[p], w_[basis_.rows[p]] = 0;
  }

  // The last basis serves if its multipliers are within their bounds at these costs.
  bool begin() {
    find_residual();
    const Vector step = -basis_.solve_transposed(w_(basis_.columns)), y = z_(basis_.rows) + step;
    const Vector within = y.cwiseMax(lower_(basis_.rows)).cwiseMin(upper_(basis_.rows));
    if (largest(y - within) <= kFeasible) {
      m_.add_columns(basis_.rows.data(), step.data(), basis_.size(), w_);
      z_(basis_.rows) = within;
    } else {
      basis_.clear();
    }
    held_.assign(count_, false);
    for (int p = 0; p < basis_.size(); ++p) held_[basis_.rows[p]] = held_[basis_.columns[p]] = true;
    for (int j = 0; j < n_; ++j) {
      if (!held_[j] && wrong_by(j) > kFeasible) move(j, w_[j] > 0 ? lower_[j] : upper_[j]);
    }
    return w_.allFinite();
  }

  // Equal costs can hold the multipliers still for ever. The next round begins from the true ones again.
  void break_ties() {
    for (int j = 0; j < n_; ++j) {
      if (!held_[j]) w_[j] += (at_lower(j) - at_upper(j)) * kTieBreak * (1 + scatter_of(j + 1));
    }
    idle_ = 0;
  }

  bool iterate(int& pivots) {
    for (const int most = pivots + 3 * count_ + 100; pivots < most; ++pivots) {
      if (idle_ > kMostIdle) break_ties();
      meet_rows();
      int worst = -1;
      double violation = kFeasible;
      auto consider = [&](int i, double amount) {
        if (amount > violation) worst = i, violation = amount;
      };
      for (int j : basis_.columns) consider(j, std::max(lower_[j] - z_[j], z_[j] - upper_[j]));
      for (int i = n_; i < count_; ++i) consider(i, wrong_by(i));
      if (worst < 0) return true;
      if (!step(worst, violation)) return false;
    }
    return false;
  }

  // The rates of the basic multipliers and of the reduced costs, per unit of the driver's.
  void find_direction(int driver, double sign) {
    dw_.setZero(count_);
    if (driver < n_) {
      dy_ = sign * basis_.inverse().row(position_of(basis_.columns, driver));
    } else {
      m_.add_columns(&driver, &sign, 1, dw_);
      row_ = sign * dw_(basis_.columns);
      dy_ = -sign * basis_.solve_transposed(row_);
    }
    dy_ = (dy_.array().abs() <= kNoise).select(0, dy_);
    m_.add_columns(basis_.rows.data(), dy_.data(), basis_.size(), dw_);
  }

  // Passes the breakpoints within `length` for as long as some violation is left, and sends each of their
  // variables to its other bound. Returns the variable at which it stops, if any.
  int pass_breakpoints(double violation, double& length) {
    breakpoints_.clear();
    for (int j = 0; j < n_; ++j) {
      const double rate = dw_[j];
      if (std::abs(rate) <= kSmallestPivot || held_[j] || (rate < 0 ? at_upper(j) : at_lower(j))) continue;
      const double own = std::max(-w_[j] / rate, 0.0);
      if (own <= length) breakpoints_.push_back({own, rate, j});
    }
    std::make_heap(breakpoints_.begin(), breakpoints_.end());
    for (auto end = breakpoints_.end(); end != breakpoints_.begin();) {
      std::pop_heap(breakpoints_.begin(), end--);
      const double bound = end->rate < 0 ? upper_[end->index] : lower_[end->index];
      violation -= std::abs(end->rate * (bound - z_[end->index]));
      if (violation <= kFeasible) return length = end->length, end->index;
      move(end->index, bound);
    }
    return -1;
  }

  bool step(int driver, double violation) {
    const bool is_row = driver >= n_;
    const double sign = (is_row ? w_[driver] < 0 : z_[driver] < lower_[driver]) ? 1 : -1;
    find_direction(driver, sign);
    auto bound = [&](int i, double rate) { return rate > 0 ? upper_[i] : lower_[i]; };
    double length = is_row ? sign * (bound(driver, sign) - z_[driver]) : kInfinity;
    // Harris's ratio test: of the multipliers within a hair of the first to reach a bound, the fastest.
    auto room = [&](int p) {
      return std::max((bound(basis_.rows[p], dy_[p]) - z_[basis_.rows[p]]) / dy_[p], 0.0);
    };
    double reach = length, fastest = kSmallestPivot;
    for (int p = 0; p < basis_.size(); ++p) {
      if (std::abs(dy_[p]) > kSmallestPivot) reach = std::min(reach, room(p) + kFeasible / std::abs(dy_[p]));
    }
    int leaving = -1;
    for (int p = 0; p < basis_.size(); ++p) {
      if (std::abs(dy_[p]) > fastest && room(p) < reach) leaving = p, fastest = std::abs(dy_[p]);
    }
    if (leaving >= 0) length = room(leaving);
    const int entering = pass_breakpoints(violation, length);
    if (!(length < kInfinity)) return false;
    idle_ = length > kFeasible ? 0 : idle_ + 1;
    w_.head(n_) += length * dw_.head(n_), z_(basis_.rows) += length * dy_;
    is_row ? void(z_[driver] += sign * length) : move(driver, bound(driver, -sign));
    const int position = is_row ? -1 : position_of(basis_.columns, driver);
    if (entering >= 0) {
      const Vector column = -m_.column(entering), solved = basis_.solve(column);
      is_row ? basis_.grow(driver, entering, solved, row_, column[driver])
             : basis_.replace_column(position, entering, solved);
      held_[entering] = true;
    } else if (leaving >= 0) {
      const int row = basis_.rows[leaving];
      z_[row] = bound(row, dy_[leaving]), held_[row] = false;
      is_row ? basis_.replace_row(leaving, driver, row_) : basis_.shrink(leaving, position);
    } else {
      z_[driver] = bound(driver, sign);
      return true;
    }
    held_[driver] = is_row;
    return true;
  }

  const int n_;
  int idle_ = 0;  // steps in a row that gained nothing
  BasisInverse& basis_;
  Vector dw_, dy_, row_;
  std::vector<Breakpoint> breakpoints_;
};

ActiveSetResult ActiveSet::solve_linear(VectorView constant, VectorView lower, VectorView upper,
                                        VectorView start) {
  return DualSimplex(*this, constant, lower, upper, start).run();
}

}  // namespace lmpcore
