// The exact active-set solver for a dense convex QP with bounds and rows:
//
//   minimise 1/2 u'(H + diag(h))u + g'u   over lower <= u <= upper,   with rows A u <= b or A u = b.
//
// Its optimality conditions are one complementarity problem in z = (u, y):
//
//   w = [H + diag(h), A'; -A, 0] z + (g, b),   w >= 0 at a lower bound, w <= 0 at an upper, w = 0 between.
//
// The bounds on y say what a row is: [0, inf) is an inequality, and a finite bound is the price at which the
// row may be violated. H may be zero or singular. Lemke's method follows a path from a perturbed problem
// that the start already solves, so a start with nearly the right active set costs few pivots.
#pragma once

#include <limits>

#include "lmpcore/types.hpp"

namespace lmpcore {

struct ActiveSetResult {
  Vector z;
  int pivots = 0;
  bool solved = false;
  bool degenerate = false;  // if not, the multipliers y are unique
};

// `hessian` may be empty, for zero. It need not be symmetric, only positive semidefinite.
ActiveSetResult solve_active_set(RowMatrixView hessian, VectorView diagonal, RowMatrixView rows,
                                 VectorView constant, VectorView lower, VectorView upper, VectorView start,
                                 int most_pivots = std::numeric_limits<int>::max());

}  // namespace lmpcore
