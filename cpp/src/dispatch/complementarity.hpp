// What both methods behind ActiveSet work on: the unknowns z, their residuals w, and the test of an answer.
#pragma once

#include <numeric>

#include "lmpcore/dispatch/active_set.hpp"

namespace lmpcore {

class ActiveSet::Iterate {
 protected:
  static constexpr double kTolerance = 1e-10;     // on the answer, relative to its largest entry
  static constexpr double kCancellation = 1e-14;  // of the terms that cancel in a residual
  static constexpr double kTouch = 1e-8;

  // z has one more entry, which is Lemke's t.
  Iterate(const ActiveSet& matrix, const VectorView& constant, const VectorView& lower,
          const VectorView& upper, const VectorView& start)
      : m_(matrix), q_(constant), count_(matrix.size()), every_(count_) {
    lower_.resize(count_ + 1), upper_.resize(count_ + 1), z_.resize(count_ + 1);
    lower_ << lower, 0;
    upper_ << upper, kInfinity;
    z_ << start.cwiseMax(lower).cwiseMin(upper), 0;
    std::iota(every_.begin(), every_.end(), 0);
  }

  bool at_lower(int i) const { return z_[i] <= lower_[i]; }
  bool at_upper(int i) const { return z_[i] >= upper_[i]; }
  double wrong_by(int i) const { return std::max(at_upper(i) ? 0 : -w_[i], at_lower(i) ? 0 : w_[i]); }

  void find_residual() {
    w_ = q_;
    m_.add_columns(every_.data(), z_.data(), count_, w_);
  }

  bool optimal() const {
    const double tolerance = kTolerance * std::max(1.0, largest(z_) * 1e-2);
    for (int i = 0; i < count_; ++i) {
      if (wrong_by(i) <= tolerance) continue;
      double cancelled = std::abs(q_[i]);
      if (i < m_.hessian_.cols()) cancelled += m_.hessian_.col(i).cwiseAbs().dot(z_.head(m_.n_).cwiseAbs());
      if (!(wrong_by(i) <= tolerance + kCancellation * cancelled)) return false;
    }
    return w_.allFinite();
  }

  // The basis is regular, so its rows are independent on its variables. Only one of those at a bound, or
  // another row at its limit, leaves a choice.
  bool degenerate() const {
    for (int i = 0; i < count_; ++i) {
      if (i < m_.n_ ? held_[i] && std::min(z_[i] - lower_[i], upper_[i] - z_[i]) < kTouch
                    : !held_[i] && std::abs(w_[i]) < kTouch)
        return true;
    }
    return false;
  }

  const ActiveSet& m_;
  const VectorView& q_;
  const int count_;
  std::vector<int> every_;
  Vector lower_, upper_, z_, w_;
  std::vector<char> held_;  // whether the basis holds a residual at zero
};

}  // namespace lmpcore
