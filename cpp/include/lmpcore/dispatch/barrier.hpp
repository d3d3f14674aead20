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
  double gap;  // the mean of s z and v w
  double balance, optimality;
};

class Barrier {
 public:
  // With a `first_mu` of zero it puts the program at a start of its own; otherwise it goes on from the
  // program's iterate. A `careful` barrier lowers mu only once the iterate is near the path, and searches
  // along each step; otherwise a predictor chooses mu and steps are as long as they can be.
  Barrier(Program& program, KktSystem& system, bool careful, double first_mu);

  // Steps from the linearised program and leaves it evaluated. Returns false if there is no direction.
  bool step();

  BarrierReport report() const;

  // Rounds the program's multipliers to an active set, and returns it to this barrier's iterate.
  void cross_over();
  void return_to_path();

 private:
  void choose_state(int t);
  void choose_outputs(const Interval& interval);
  void centre(const Vector& multipliers);
  void adopt_new_limits();
  double gap() const;
  void find_direction(const Vector& slack_target, const Vector& violation_target);
  std::pair<double, double> longest_steps(double fraction) const;
  Vector central_target() const;
  void predict_and_correct(bool convex);
  void lower_mu_when_centred();
  void advance();
  void move_primal(double change);
  void search_line(double length);
  double infeasibility() const;
  double merit() const;

  Program& program_;
  KktSystem& system_;
  const bool careful_;
  bool perturbed_ = false;
  double mu_;
  std::vector<int> soft_;
  Vector slack_, violation_, violation_multiplier_;  // the last two only for soft_
  Vector weights_;
  Step step_;
  Vector slack_step_, multiplier_step_, violation_step_;
  Iterate saved_;
  std::vector<std::pair<double, double>> filter_;
};

}  // namespace lmpcore
