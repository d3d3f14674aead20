// Steps along the central path of an AcProgram: they find the active set from a cold start.
//
// Each inequality gets a slack s > 0 with multiplier z, and each soft one also a violation v > 0 with
// multiplier w = penalty - z. A step is Newton's, on excess + s - v = 0 and s z = v w = mu.
#pragma once

#include <map>
#include <string>
#include <utility>
#include <vector>

#include "lmpcore/kkt_system.hpp"

namespace lmpcore {

extern std::map<std::string, double> knobs;

struct BarrierReport {
  double gap;  // the mean of s z
  double balance, optimality;
  double primal_length, dual_length, damping;
};

class Barrier {
 public:
  // Puts the program at a start of its own. A `careful` barrier lowers mu only once the iterate is near the
  // path, and searches along each step; otherwise a predictor chooses mu and steps are as long as they can be.
  Barrier(AcProgram& program, KktSystem& system, bool careful);

  // Finds a direction at the linearised program. Returns false if there is none.
  bool solve();

  // Moves along it, and leaves the program evaluated.
  void advance();

  BarrierReport report() const;

  // Rounds the program's multipliers to an active set; take_back() returns it to this barrier's iterate.
  void hand_over();
  void take_back();

 private:
  struct Direction {
    Step step;
    Vector slack, multiplier, violation;
  };
  void choose_start();
  void adopt_new_limits();
  double gap() const;
  void find_direction(const Vector& slack_target, const Vector& violation_target, Direction& out);
  std::pair<double, double> longest_steps(const Direction& direction, double fraction) const;
  void predict_and_correct();
  void lower_mu_when_centred();
  void move_primal(double length);
  void search_line();
  double infeasibility() const;
  double merit() const;

  AcProgram& program_;
  KktSystem& system_;
  const bool careful_;
  bool lopsided_ = false;
  std::vector<int> soft_;
  Vector slack_, violation_, headroom_;  // the last two only for soft_
  Vector stiffness_, forces_;
  Direction direction_;
  Iterate saved_;
  std::vector<std::pair<double, double>> filter_;
  double mu_ = 0, damping_ = 0, last_damping_ = 0, primal_length_ = 0, dual_length_ = 0, moved_ = 0;
};

}  // namespace lmpcore
