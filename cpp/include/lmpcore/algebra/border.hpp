// L D L' factors of the Schur complement on the rows that border the intervals' own factors.
//
// A row has terms in a span of intervals. The rows whose span holds an interval make its *front*, a dense
// matrix. Fronts are taken in order, and each eliminates the rows that end in it. So ramps and storage give a
// block-tridiagonal matrix, and a budget adds one row to every front. There is no pivoting: the matrix is
// positive definite unless an interval curves downwards.
#pragma once

#include <vector>

#include "lmpcore/types.hpp"

namespace lmpcore {

// Dense kernels run over the edges of a matrix by up to this many rows and columns, which must be zero.
inline constexpr int kPadding = 8;

// The lower triangle of `out`, from entry (first, first) on, less a b'. All three are padded.
void subtract_product(Matrix& out, int first, const double* a, const double* b, int depth);

class Border {
 public:
  struct Span {
    int first, last;
  };

  void lay_out(int interval_count, const std::vector<Span>& spans);

  // Assembly: clear an interval's front, and add to its lower triangle. Rows keep their order in every front.
  Matrix& cleared_front(int t);
  int place(int t, int row) const { return places_[start_[row] + t]; }

  // Adds a diagonal and factorises in place. Returns the number of negative eigenvalues, or -1 if a pivot is
  // zero.
  int factorise(const Vector& diagonal);

  // rhs = inverse(L) rhs, for one that is zero in the rows that end before interval `first`.
  void forward(Vector& rhs, int first = 0) const;
  const Vector& inverse_pivots() const { return inverse_pivots_; }
  void solve(Vector& rhs) const;

 private:
  struct Front {
    std::vector<int> rows;  // those that end here come first
    int ending = 0;
    Matrix matrix;
  };
  int eliminate(Front& front);

  std::vector<Front> fronts_;
  std::vector<int> start_, places_;
  Vector inverse_pivots_;
  Matrix unscaled_;
};

}  // namespace lmpcore
