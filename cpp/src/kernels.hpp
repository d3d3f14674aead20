// The hot loops, built once for each instruction set and chosen at run time.
// They take raw pointers only, so no Eigen or library code is compiled with two sets of flags.
#pragma once

#include <math.h>

#include <cstddef>

namespace lmpcore {

// A panel holds this many right-hand sides, stored row by row.
inline constexpr int kPanelWidth = 16;

// Static, so that each instruction set has its own copy.
static inline void prefetch([[maybe_unused]] const double* address) {
#ifdef __GNUC__
  __builtin_prefetch(address, 1);
#endif
}

struct Lines {
  int count;
  const int *start, *index;
  const double* value;
};

template <class Compressed>
Lines lines(const Compressed& c) {
  return {static_cast<int>(c.start.size()) - 1, c.start.data(), c.index.data(), c.value.data()};
}

struct BlockPattern {
  int count;
  const int *start, *row, *target;
};

struct Kernels {
  const char* name;
  // Solves with a unit lower triangle given by columns, a diagonal, and a unit upper triangle given by rows.
  // paired[i] says that upper row i - 1 holds column i and then the columns of row i.
  // A row whose `filled` flag is not set counts as zero, whatever it holds; the flags are used up.
  void (*sweep_panel)(Lines lower, const double* inverse_pivot, Lines upper, const char* paired,
                      double* panel, char* filled);
  // out = rows * panel, as a panel.
  void (*multiply_panel)(Lines rows, const double* panel, double* out);
  // The first `width` columns of rows * panel, each written as a row of `out`.
  void (*unload_panel)(Lines rows, const double* panel, int width, double* out, std::ptrdiff_t stride);
  // See BlockLDL. Blocks are stored by columns; a diagonal block ends up holding its inverse. Where
  // turned[j] is set, node j's unknowns were first changed by block j of `turns`.
  int (*factorise_blocks)(BlockPattern pattern, double* blocks, double* turns, char* turned);
  void (*solve_blocks)(BlockPattern pattern, const double* blocks, const double* turns, const char* turned,
                       double* rhs);
};

// Finds a well-scaled T that makes T' M T block diagonal, from the lower triangle of M, and puts the inverse
// of that in `block`. Returns the number of negative eigenvalues, or -1 if M is singular.
int diagonalise_block(double* block, double* turn);

const Kernels& kernels();
const Kernels& baseline_kernels();
const Kernels& avx2_kernels();

}  // namespace lmpcore
