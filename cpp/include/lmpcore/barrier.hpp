// Steps along the central path of an AcProgram: they find the active set from a cold start.
//
// Each inequality gets a slack s > 0 with multiplier z, and each soft one also a violation v > 0 with
// multiplier w = penalty - z. A step is Newton's, on excess + s - v = 0 and s z = v w = mu.
#pragma once

#include <utility>
#include <vector>

#include "lmpcore/kkt_system.hpp"

namespace lmpcore {

struct BarrierReport {
  double gap;  // the mean of s z and v w
  double balance, optimality;
};

class Barrier {
 public:
  // Puts the program at a start of its own. A `careful` barrier lowers mu only once the iterate is near the
  // path, and searches along each step; otherwise a predictor chooses mu and steps are as long as they can
  // be.
  Barrier(AcProgram& program, KktSystem& system, bool careful);

  // Steps from the linearised program and leaves it evaluated. Returns false if there is no direction.
  bool step();

  BarrierReport report() const;

  // Rounds the program's multipliers to an active set; take_back() returns it to this barrier's iterate.
  void hand_over();
  void take_back();

 private:
  void choose_state();
  void choose_outputs();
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

  AcProgram& program_;
  KktSystem& system_;
  const bool careful_;
  bool lopsided_ = false;
  double mu_, last_damping_ = 0;
  std::vector<int> soft_;
  Vector slack_, violation_, headroom_;  // the last two only for soft_
  Vector stiffness_, forces_;
  Step step_;
  Vector slack_step_, multiplier_step_, violation_step_;
  Iterate saved_;
  std::vector<std::pair<double, double>> filter_;
};

}  // namespace lmpcore
