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

enum class Manner {
  kQuick,        // a predictor chooses mu, and steps are as long as they can be
  kCentreFirst,  // careful until the iterate is first near the path, and then quick
  kCareful,      // mu falls only once the iterate is near the path, and each step has a line search
};

class Barrier {
 public:
  // It starts at a point of its own, moved this share of the way to the program's iterate.
  Barrier(Program& program, KktSystem& system, Manner manner, double warmth);

  // Steps from the linearised program and leaves it evaluated. Returns false if there is no direction.
  bool step();

  BarrierReport report() const;

  // Rounds the program's multipliers to an active set, and returns it to this barrier's iterate.
  void cross_over();
  void return_to_path();

  bool is_quick() const { return manner_ == Manner::kQuick; }

 private:
  // It aims at s z = targets. `primal` and `dual` are the longest steps that keep everything positive.
  struct Direction {
    Step step;
    Vector targets, slack, multipliers, violation;
    double primal = 0, dual = 0;
  };

  void choose_state(int t);
  void choose_outputs(const Interval& interval);
  void move_towards(const Iterate& earlier, const Vector& values, double share);
  void adopt_new_limits();
  double gap(double primal = 0, double dual = 0) const;
  template <class Part>
  void aim_at_centre(Part part, Vector& targets) const;
  template <class Part, class Visit>
  void each_soft(Part part, Visit visit) const;
  template <class Aim>
  void find_direction(Aim aim, const Vector& violation_target);
  void predict_and_correct();
  void correct_centrality(const Vector& violation_target);
  void lower_mu_when_centred();
  void advance(double primal, double dual);
  void raise_least_products();
  void move_primal(double change);
  void search_line(double length);
  double infeasibility() const;
  double merit() const;

  Program& program_;
  KktSystem& system_;
  Manner manner_;
  bool convex_ = true, perturbed_ = false;  // convex: the last step needed no inertia correction
  double mu_;
  std::vector<int> soft_;
  Vector slack_, violation_, violation_multiplier_;  // the last two only for soft_
  Vector weights_, per_slack_, per_multiplier_, by_quantity_, change_;
  Direction now_, last_;
  Iterate saved_;
  std::vector<std::pair<double, double>> filter_;
};

}  // namespace lmpcore
