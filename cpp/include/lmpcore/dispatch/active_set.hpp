// The exact active-set solver for a dense convex QP with bounds and rows:
//
//   minimise 1/2 u'(H + diag(h))u + g'u   over lower <= u <= upper,   with rows A u <= b or A u = b.
//
// Its optimality conditions are one complementarity problem in z = (u, y):
//
//   w = [H + diag(h), A'; -A, 0] z + (g, b),   w >= 0 at a lower bound, w <= 0 at an upper, w = 0 between.
//
// The bounds on y say what a row is: [0, inf) is an inequality, and a finite bound is the price at which the
// row may be violated. H is positive semidefinite, and need not be symmetric. Lemke's method follows a path
// from a perturbed problem that the start already solves, so a start with nearly the right active set costs
// few pivots. With linear costs and bounded variables the dual simplex method goes first: its basis is half
// as large, and one pivot can pass many offers.
#pragma once

#include <limits>
#include <utility>
#include <vector>

#include "lmpcore/dispatch/basis_inverse.hpp"

namespace lmpcore {

struct ActiveSetResult {
  Vector z;
  int pivots = 0;
  bool solved = false;
  bool degenerate = false;  // if not, the multipliers y are unique
};

// It keeps the inverse of its last basis while rows are added, and while the vectors change.
class ActiveSet {
 public:
  explicit ActiveSet(int variable_count)
      : n_(variable_count), in_column_(n_), dense_(n_, 0), by_column_(0, n_) {}

  Matrix& new_hessian();  // for the caller to fill
  void add_row(VectorView row);
  void set_row(int index, VectorView row);

  ActiveSetResult solve(VectorView diagonal, VectorView constant, VectorView lower, VectorView upper,
                        VectorView start, int most_pivots = std::numeric_limits<int>::max());

 private:
  class Iterate;
  class Lemke;
  class DualSimplex;
  using Entries = std::vector<std::pair<int, double>>;

  // A row is kept as its entries if they are few, and otherwise in a slot of the dense rows.
  struct Row {
    int slot;
    Entries entries;
  };

  int size() const { return n_ + static_cast<int>(rows_.size()); }
  ActiveSetResult solve_linear(VectorView constant, VectorView lower, VectorView upper, VectorView start);
  void store_dense(int index, VectorView row);

  // out += M[:, columns] * weights, for M = [H + diag(h), A'; -A, 0]. Columns beyond M are passed over.
  void add_columns(const int* columns, const double* weights, int count, Vector& out) const;
  Vector column(int j) const;

  int n_;
  Matrix hessian_;
  Vector diagonal_;
  std::vector<Row> rows_;
  std::vector<Entries> in_column_;
  std::vector<int> dense_rows_;
  Matrix dense_, by_column_;  // the dense rows as columns, and as rows
  mutable Vector scratch_;
  BasisInverse basis_, vertex_;  // of Lemke's method, and of the simplex method
};

// For one QP alone. The Hessian may be empty.
ActiveSetResult solve_active_set(RowMatrixView hessian, VectorView diagonal, RowMatrixView rows,
                                 VectorView constant, VectorView lower, VectorView upper, VectorView start,
                                 int most_pivots = std::numeric_limits<int>::max());

}  // namespace lmpcore
