// Steps along the central path of a Program: they find the active set when no nearby answer is known.
//
// Each inequality gets a slack s > 0 with multiplier z, and each soft one also a violation v > 0 with
// multiplier w = penalty - z. A step is Newton's, on value + s - v = 0 and s z = v w = mu.
#pragma once

#include <utility>
#include <vector>

#include "lmpcore/dispatch/kkt_system.hpp"

namespace lmpcore {

struct BarrierReport {
  double gap;     // the mean of s z and v w
  Errors errors;  // of the limits, only how far a hard one is violated
};

class Barrier {
 public:
  // It starts at a point of its own, moved this share of the way to the program's iterate. A `careful`
  // barrier lowers mu only once the iterate is near the path, and searches along each step; otherwise a
  // predictor chooses mu and steps are as long as they can be.
  Barrier(Program& program, KktSystem& system, bool careful, double warmth);

  // Steps from the linearised program and leaves it evaluated. Returns false if there is no direction.
  bool step();

  BarrierReport report() const;

  // Rounds the program's multipliers to an active set, and returns it to this barrier's iterate.
  void cross_over();
  void return_to_path();

 private:
  void choose_state(int t);
  void choose_outputs(const Interval& interval);
  void move_towards(const Iterate& earlier, const Vector& values, double share);
  void adopt_new_limits();
  double gap(double primal = 0, double dual = 0) const;
  double central_target(Eigen::Index i) const;
  template <class Target>
  std::pair<double, double> find_direction(Target slack_target, const Vector& violation_target);
  std::pair<double, double> predict_and_correct(bool convex);
  std::pair<double, double> lower_mu_when_centred();
  void advance(double primal, double dual);
  void move_primal(double change);
  void search_line(double length);
  double infeasibility() const;
  double merit() const;

  Program& program_;
  KktSystem& system_;
  const bool careful_;
  bool bold_, perturbed_ = false;  // it is bold until the problem is first seen not to be convex
  double mu_;
  std::vector<int> soft_;
  Vector slack_, violation_, violation_multiplier_;  // the last two only for soft_
  Vector weights_, by_quantity_, targets_;
  Step step_;
  Vector slack_step_, multiplier_step_, violation_step_;
  Iterate saved_;
  std::vector<std::pair<double, double>> filter_;
};

}  // namespace lmpcore
