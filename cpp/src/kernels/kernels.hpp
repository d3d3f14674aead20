// The hot loops, built once for each instruction set and chosen at run time.
// They take raw pointers only, so no Eigen or library code is compiled with two sets of flags.
#pragma once

#include <math.h>
#include <string.h>

#include <cstddef>

#include "lmpcore/network/branch.hpp"

namespace lmpcore {

// A panel holds this many right-hand sides, stored row by row.
inline constexpr int kPanelWidth = 16;

// These are static, so that each instruction set has its own copy.
static inline void prefetch([[maybe_unused]] const double* address) {
#ifdef __GNUC__
  __builtin_prefetch(address, 1);
#endif
}

static inline void prefetch_far([[maybe_unused]] const double* address) {
#ifdef __GNUC__
  __builtin_prefetch(address, 0, 2);
#endif
}

// Keeps an address in a register of its own. Intel processors take longer over one that is a sum of two.
static inline const double* in_register(const double* address) {
#ifdef __GNUC__
  asm("" : "+r"(address));
#endif
  return address;
}

// The first row from `row` on whose flag is set, or else `count`.
static inline int next_filled(const char* filled, int row, int count) {
  if (row == count || filled[row]) return row;
  const void* found = ::memchr(filled + row, true, count - row);
  return found ? static_cast<int>(static_cast<const char*>(found) - filled) : count;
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

// The list of targets is this much longer than the updates, so that the blocks can be fetched ahead.
inline constexpr int kSpareTargets = 8;

struct BlockPattern {
  int count;
  const int *start, *row, *target;
};

// A line of fixed length, so that no loop has to find its end. Spare entries have no weight.
inline constexpr int kShortLine = 6;
struct ShortLine {
  double weight[kShortLine];
  int offset[kShortLine];
};

// The first `length` entries of a line, where their combination goes, and a row that will be written soon.
struct RowJob {
  ShortLine line;
  int length;
  double* out;
  const double* later;
};

struct NetworkArrays {
  int bus_count, branch_count;
  const Branch* branches;
  const double* shunts;
};

struct PointArrays {
  const double *phasors, *inverse, *consumption;
};

// Four pairs of neighbouring buses, each with the Y-bus entry in either bus's row and the place of its block.
struct BusPairs {
  int row[4], column[4], place[4];
  double row_g[4], row_b[4], column_g[4], column_b[4];
};

// By inequality. `multiplier_step` comes with its shift, and `change` is the step's in the inequality's
// value.
struct BarrierArrays {
  const double *weight, *slack, *per_slack, *per_multiplier, *target, *change;
  double *multiplier_step, *slack_step;
};

struct Kernels {
  const char* name;
  // Solves with a unit lower triangle given by columns. A row whose `filled` flag is not set counts as zero,
  // whatever it holds. paired[i] says that line i - 1 holds i and then the entries of line i.
  void (*forward_panel)(Lines lower, const char* paired, double* panel, char* filled);
  // Solves with a diagonal, and then a unit upper triangle given by rows.
  void (*backward_panel)(const double* inverse_pivot, Lines upper, const char* paired, double* panel,
                         const char* filled);
  // out = rows * panel, as a panel.
  void (*multiply_panel)(Lines rows, const double* panel, double* out);
  // The first `width` columns of rows * panel, each written as a row of `out`.
  void (*unload_panel)(Lines rows, const double* panel, int width, double* out, std::ptrdiff_t stride);
  // As unload_panel, for at least four lines and into sixteen rows anywhere.
  void (*spread_panel)(const ShortLine* lines, int count, const double* panel, double* const* rows);
  // Writes combinations of `rows`, which are at least a panel wide.
  void (*combine_rows)(const RowJob* jobs, int count, const double* rows, int width);
  // See BlockLDL. Blocks are stored by columns; a diagonal block ends up holding its inverse. Where
  // turned[j] is set, node j's unknowns were first changed by block j of `turns`. `runs` has the lengths, up
  // to four, of runs of columns that do not depend on each other.
  int (*factorise_blocks)(BlockPattern pattern, const char* runs, double* blocks, double* turns,
                          char* turned);
  void (*forward_blocks)(BlockPattern pattern, const double* blocks, const double* turns, const char* turned,
                         double* rhs);
  void (*backward_blocks)(BlockPattern pattern, const double* blocks, const double* turns, const char* turned,
                          double* rhs);
  // The forward half on the pattern's `count` nodes in `target` alone. It leaves `work` zero.
  void (*forward_path)(BlockPattern pattern, const double* blocks, const double* turns, const char* turned,
                       double* work, double* values, double* scaled);
  // See AcResponse. Factorises 2 x 2 blocks in place, and returns the largest entry of L and U.
  double (*factorise_pairs)(BlockPattern pattern, const char* held, double* lower, double* upper);
  // Solves with those factors for four right-hand sides, which have eight numbers by node.
  void (*solve_pairs)(BlockPattern pattern, const double* lower, const double* upper, double* sides);
  // The lower triangle of `out` less a b', all stored by columns. It runs over by up to seven rows and
  // columns.
  void (*subtract_lower_product)(double* out, const double* a, const double* b, std::ptrdiff_t stride,
                                 int size, int depth);
  // Between two vectors that have two halves by node, and one that has four entries by slot.
  void (*interleave)(const double* first, const double* second, double first_weight, double second_weight,
                     const int* slot, int count, double* out);
  void (*separate)(const double* in, const int* slot, int count, double* first, double* second);
  // See AcPoint. The last argument is room for two numbers by bus, and for four.
  void (*find_powers)(NetworkArrays network, const double* state, double* phasors, double* powers,
                      double* consumption, double* sums);
  void (*find_price_gradient)(NetworkArrays network, PointArrays point, const double* prices,
                              double* gradient, double* work);
  // See NetworkBlocks.
  void (*set_mutual_blocks)(const BusPairs* pairs, int count, int bus_count, PointArrays point,
                            const double* prices, double* blocks);
  // See Barrier. `falls` gets the largest share that the step takes from any slack, and from any multiplier.
  void (*finish_direction)(BarrierArrays arrays, int count, double* falls);
  // out += the sum of weights[k] * columns[k].
  void (*add_columns)(const double* const* columns, const double* weights, int count, int size, double* out);
  // The transpose of that: out[k] = columns[k]' * values.
  void (*dot_columns)(const double* const* columns, const double* values, int count, int size, double* out);
  // columns[k] -= weights[k] * values.
  void (*subtract_outer)(double* const* columns, const double* weights, int count, int size,
                         const double* values);
  // See largest() in types.hpp.
  double (*largest_size)(const double* values, std::ptrdiff_t count);
};

// Finds a well-scaled T that makes T' M T block diagonal, from the lower triangle of M, and puts the inverse
// of that in `block`. Returns the number of negative eigenvalues, or -1 if M is singular.
int diagonalise_block(double* block, double* turn);

const Kernels& kernels();
const Kernels& baseline_kernels();
const Kernels& avx2_kernels();

}  // namespace lmpcore
