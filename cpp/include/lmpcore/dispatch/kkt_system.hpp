// The Newton system of a Program. Quantity q enters with a weight d and a shift s, so that the step changes
// its net multiplier by s + d * (the change in q). A barrier's weights are z / slack, and an active set's are
// large or zero.
//
// Each interval has its own factors K, which take its bounds, its branch limits and its narrow rows. Rows
// that are wide, have terms on flows or join intervals border those factors, and do not fill them. With C_t
// their gradients in interval t, their multipliers come from S = 1/d + sum of C_t inverse(K_t) C_t'.
#pragma once

#include <vector>

#include "lmpcore/algebra/border.hpp"
#include "lmpcore/dispatch/interval_system.hpp"

namespace lmpcore {

struct Step {
  Vector state, outputs, prices, quantities;
};

// A limit with a steeper slope than this, squared, is on a coupler. It would swamp its buses' other entries
// once its weight times that is above the second, so then it joins the border.
inline constexpr double kSteepSlope = 1e7, kMostCondensedWeight = 1e11;

inline double steepness(const Slope<double>& s) { return 1 + s.d * s.d + s.a * s.a; }

class KktSystem {
 public:
  // What a unit shift on one quantity does, kept sparse.
  struct Response {
    int quantity = -1;
    double own = 0;  // 1/d, if the quantity has a multiplier among the unknowns
    std::vector<std::pair<int, HalfSolved>> intervals;
    Vector border;
  };

  // Every other call refers to this program, until the next one. Orderings that still fit are kept.
  void pose(const Program& program);

  // Factorises at the program's iterate, with at least this curvature in every direction. Where an interval
  // curves downwards along the constraints, it adds an inertia correction, and returns the largest. Returns
  // -1 if none helps. If `inexact`, border rows whose weight hardly matters are left out.
  double factorise(const Vector& weights, double least_curvature, bool inexact);

  double correction() const { return correction_; }  // that of the last factorisation

  // The next inertia correction starts small, and not from the last one's size.
  void forget_corrections() {
    for (Stage& stage : stages_) stage.last_correction = 0;
  }

  // Whether the factors have weights on just the quantities on which `weights` has. If so they can serve a
  // nearby iterate too. Limits that were monitored since are taken in, with no weight.
  bool has_active_set(const Vector& weights);

  // How far the state has moved since the factorisation.
  double drift() const { return largest(program_->iterate.state - factorised_at_); }

  // Whether no bus's prices have since moved by half its active price, so that its curvature has its sign.
  bool prices_are_near() const;

  // Takes the Lagrangian's gradient at the program's iterate, for the solves that follow.
  void take_gradient();

  void solve(const Vector& shifts, Step& step) { solve_for(shifts, true, step); }

  // The step that the shifts cause by themselves, with no mismatch or gradient to answer.
  void respond(const Vector& shifts, Step& step) { solve_for(shifts, false, step); }

  // Those of the last factorisation.
  const Vector& weights() const { return weights_; }

  Response response(int quantity);

  // The fall in one quantity for a unit shift on the other.
  double schur_entry(const Response& a, const Response& b) const;

  Vector resting_state(int t);

 private:
  // A border row's part in one interval: a gradient there, or minus it. A unit's two ramps share theirs.
  struct Piece {
    int row, gradient;
    double sign;
  };
  struct Stage {
    IntervalSystem system;
    std::vector<Piece> pieces;
    std::vector<HalfSolved> gradients;  // those past the count only keep their memory
    int gradient_count = 0;
    std::vector<double> diagonal;  // by gradient, over the size below which it is negligible
    Vector state_gradient, output_gradient, changes;
    std::optional<int> surplus;  // of negative eigenvalues
    double correction = 0, last_correction = 0;
  };

  void classify_rows();
  std::vector<int> border_candidates(bool inexact) const;
  void half_solve_rows(int t, const std::vector<int>& quantities, const std::vector<int>& touching,
                       bool inexact);
  void choose_border(const std::vector<int>& candidates, bool inexact);
  void assemble_front(int t, const std::vector<int>& candidates);
  bool raise_corrections(std::vector<char>& stale);
  Border::Span span_of(int quantity) const;
  bool gradient_in(int t, int quantity, SparseGradient& out) const;
  bool has_unknown(int quantity) const;
  void solve_for(const Vector& shifts, bool residuals, Step& step);

  const Program* program_ = nullptr;
  std::vector<Stage> stages_;
  Eigen::SparseMatrix<double, Eigen::RowMajor> terms_;
  std::vector<int> first_branch_;  // the column of each interval's first flow, and the end of the last
  std::vector<Border::Span> spans_;
  std::vector<char> narrow_;
  double correction_ = 0;
  bool inexact_ = false;
  Vector weights_, condensed_, factorised_at_, prices_, net_;
  std::vector<Slope<double>> slopes_;  // those that the factors were built on
  Border border_;
  std::vector<int> bordered_;      // the quantities in the border
  std::vector<int> border_place_;  // for each row and limit, or -1
};

}  // namespace lmpcore
