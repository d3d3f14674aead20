// One Newton step of an AcProgram that also finds its own active set, exactly.
//
// The sparse system is factorised once, with the inequalities that now have a multiplier held stiff. Those
// that then want to enter or leave form a small dense complementarity problem, whose matrix comes from sparse
// solves on the factors, and which the active-set solver settles.
#pragma once

#include "lmpcore/kkt_system.hpp"

namespace lmpcore {

// Takes the step from the linearised program and leaves it evaluated. With `reuse`, the last factors serve if
// they were made nearby for the same active set. Returns false, with nothing moved, if the optimum is out of
// this method's reach: hundreds of inequalities are in doubt, or the step is too long to be trusted.
bool take_exact_step(AcProgram& program, KktSystem& system, bool reuse);

// Makes the factors hold the inequalities whose flag is one, unless they do and are within `most_drift`.
bool factorise_holding(const AcProgram& program, KktSystem& system, const Vector& flags, double most_drift);

}  // namespace lmpcore
