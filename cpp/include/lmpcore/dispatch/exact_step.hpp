// One Newton step of a Program that also finds its own active set, exactly.
//
// The sparse system is factorised once, with a large weight on the inequalities that now have a multiplier.
// Those that then want to enter or leave the active set are the candidates. They form a small dense
// complementarity problem, whose matrix comes from sparse solves on the factors.
#pragma once

#include "lmpcore/dispatch/kkt_system.hpp"

namespace lmpcore {

// The least curvature in every direction. It keeps a free output with a linear cost from being singular, and
// vanishes at a fixed point.
inline constexpr double kProximity = 1e-7;

// Takes the step from the linearised program and leaves it evaluated. With `reuse`, the last factors serve if
// they were made nearby for the same active set. Returns false, with nothing moved, if the optimum is too far
// for this method: there are hundreds of candidates, or the step is too long to be trusted.
bool take_exact_step(Program& program, KktSystem& system, bool reuse, double proximity = kProximity);

// The inertia correction that the linearised program needs on its active set, which is zero at a strict
// minimum. With `reuse`, the last factors answer if they were made for that set and at similar prices.
double downward_curvature(const Program& program, KktSystem& system, bool reuse);

// Factorises for the quantities whose flag is one, unless the factors have them and are within `most_drift`.
bool factorise_active(const Program& program, KktSystem& system, const Vector& flags, double most_drift,
                      double proximity = kProximity);

}  // namespace lmpcore
