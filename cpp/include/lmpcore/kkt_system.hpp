// The sparse Newton system of an AcProgram. Inequality i enters with a stiffness d_i and a force t_i, so that
// its multiplier after the step is t_i + d_i * (the change in its excess). Outputs and inequalities are
// eliminated, which leaves one 4 x 4 block for each bus and for each branch:
//
//   [ H + A' D A    J'               ] [ state step ]
//   [ J             -B inverse(h) B' ] [ price step ]
//
// with B the outputs' columns and h their own curvature and stiffness.
#pragma once

#include <vector>

#include "lmpcore/ac_program.hpp"
#include "lmpcore/block_ldl.hpp"

namespace lmpcore {

struct Step {
  Vector state, outputs, prices, excess;
};

class KktSystem {
 public:
  // The system's response to a unit force on one inequality, kept sparse.
  struct Response {
    BlockLDL::Path path;
    int output = -1;
    double sign = 0;
  };

  explicit KktSystem(const AcProgram& program) : program_(program) {}

  // Factorises at the program's iterate. If the problem curves downwards along the balances, it adds a
  // multiple of the identity, starting from a fraction of `last_damping`. Returns the damping it needed, or
  // -1.
  double factorise(const Vector& stiffness, double least_damping, double last_damping);

  // Whether the factors hold exactly the inequalities whose flag is one. If so they can
  // serve a nearby iterate too. Limits that were watched since are taken in, with no stiffness.
  bool holds(const Vector& flags);

  // To be called when the program has been posed afresh.
  void forget() { stiffness_.resize(0); }

  // How far the state has moved since the factorisation.
  double drift() const { return largest(program_.iterate.state - factorised_at_); }

  void solve(const Vector& forces, Step& step);

  // The step that `forces` cause by themselves, with no mismatch or gradient to answer.
  void respond(const Vector& forces, Step& step);

  // The stiffness of the last factorisation.
  const Vector& stiffness() const { return stiffness_; }

  Response response(int inequality);

  // The fall in one inequality's excess for a unit force on the other.
  double compliance(const Response& a, const Response& b) const;

  // The state that drives the least current through the branches, near the middle of the voltage band.
  Vector resting_state();

 private:
  void solve_for(Step& step);
  void prepare_pattern();
  void assemble(const Vector& stiffness, double damping);
  void assemble_branches();
  void assemble_outage(const LimitRow& row, double stiffness);
  void assemble_outputs(const Vector& stiffness, double damping);
  void add_curvature(int branch, const Curvature& h);
  int node_of_row(int row) const;
  int entry_of_row(int row) const;
  int index_of_row(int row) const { return 4 * ldl_.slot(node_of_row(row)) + entry_of_row(row); }

  const AcProgram& program_;
  BlockLDL ldl_;
  int node_count_ = -1;
  bool damped_ = false;
  std::vector<BlockLDL::Place> across_;  // the (from, to) block of each branch
  // The bus of each island that is eliminated last. Its angle is held in place of the reference's: a held
  // angle leaves two balances to one magnitude, and that pivot is singular until it sees the island's units.
  std::vector<int> anchors_;
  std::vector<Curvature> limit_curvature_;
  Vector stiffness_, factorised_at_;
  std::vector<LimitRow> rows_;  // the slopes that the factors were built on
  Vector give_;                 // inverse(h)
  Vector rhs_, state_gradient_, output_gradient_;
};

}  // namespace lmpcore
