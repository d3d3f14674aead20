// One Newton step of an AcProgram that also finds its own active set, exactly.
//
// The sparse system is factorised once, with the inequalities that now have a multiplier held stiff. Those
// that then want to enter or leave form a small dense complementarity problem, whose matrix comes from sparse
// solves on the factors, and which the active-set solver settles.
#pragma once

#include "lmpcore/kkt_system.hpp"

namespace lmpcore {

struct ExactReport {
  bool solved;
  int changes;  // of the active set
  double size;  // the largest move of an angle or magnitude
  double damping;
};

// Takes the step from the linearised program and leaves it evaluated. If the report says not solved, because
// more than `most_changes` inequalities are in doubt or the problem is not convex here, nothing has moved.
ExactReport take_exact_step(AcProgram& program, KktSystem& system, int most_changes);

// Factorises with the inequalities whose flag is one held stiff. Returns what KktSystem::factorise does.
double factorise_holding(const AcProgram& program, KktSystem& system, const Vector& flags);

}  // namespace lmpcore
