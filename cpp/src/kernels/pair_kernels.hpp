// LU factors in 2 x 2 blocks, which are stored by columns. See panel_kernels.hpp for Four.

// A block as the left factor of a product, and as the right one.
struct LeftBlock {
  explicit LeftBlock(const double* b) : first(halves(b, b)), second(halves(b + 2, b + 2)) {}
  Four first, second;
};

struct RightBlock {
  explicit RightBlock(const double* b)
      : first(four(b[0], b[0], b[2], b[2])), second(four(b[1], b[1], b[3], b[3])) {}
  Four first, second;
};

inline Four pair_product(const LeftBlock& a, const RightBlock& b) {
  return plus_product(a.first * b.first, a.second, b.second);
}

inline void subtract_pair_product(double* to, const LeftBlock& a, const RightBlock& b) {
  store(to, minus_product(minus_product(load(to), a.first, b.first), a.second, b.second));
}

// Inverts the part that is not held, and zeroes the rest. That takes a held unknown out of every later step.
inline void invert_pair(double* b, int held) {
  const double first = held & 1 ? 1 : b[0], second = held & 2 ? 1 : b[3], both = held == 0;
  const Four adjugate = four(held & 1 ? 0 : second, -both * b[1], -both * b[2], held & 2 ? 0 : first);
  store(b, adjugate * splat(1 / (first * second - both * b[1] * b[2])));
}

double factorise_pairs(BlockPattern pattern, const char* held, double* lower, double* upper) {
  const int* target = pattern.target;
  Four most = zero();
  for (int k = 0; k < pattern.count; ++k) {
    const std::ptrdiff_t diagonal = pattern.start[k], end = pattern.start[k + 1];
    invert_pair(lower + 4 * diagonal, held[k]);
    const LeftBlock inverse_on_left(lower + 4 * diagonal);
    const RightBlock inverse_on_right(lower + 4 * diagonal);
    for (std::ptrdiff_t p = diagonal + 1; p < end; ++p) {
      const LeftBlock left(lower + 4 * p);
      const Four scaled = pair_product(inverse_on_left, RightBlock(upper + 4 * p));
      store(upper + 4 * p, scaled);
      const RightBlock right(upper + 4 * p);
      most = larger(most, larger(size(scaled), size(pair_product(left, inverse_on_right))));
      subtract_pair_product(lower + 4 * std::ptrdiff_t{pattern.start[pattern.row[p]]}, left, right);
      for (std::ptrdiff_t q = diagonal + 1; q < p; ++q) {
        const std::ptrdiff_t at = *target++;
        subtract_pair_product(lower + 4 * at, left, RightBlock(upper + 4 * q));
        subtract_pair_product(upper + 4 * at, LeftBlock(lower + 4 * q), right);
      }
    }
  }
  double sizes[4];
  store(sizes, most);
  return ::fmax(::fmax(sizes[0], sizes[1]), ::fmax(sizes[2], sizes[3]));
}

// A node's two unknowns, for four right-hand sides.
struct NodeSides {
  Four first, second;
};

inline NodeSides load_sides(const double* sides, std::ptrdiff_t node) {
  return {load(sides + 8 * node), load(sides + 8 * node + 4)};
}

inline void store_sides(double* sides, std::ptrdiff_t node, const NodeSides& own) {
  store(sides + 8 * node, own.first), store(sides + 8 * node + 4, own.second);
}

inline void subtract_block_times(NodeSides& sum, const double* block, const NodeSides& x) {
  sum.first = minus_product(minus_product(sum.first, splat(block[0]), x.first), splat(block[2]), x.second);
  sum.second = minus_product(minus_product(sum.second, splat(block[1]), x.first), splat(block[3]), x.second);
}

void solve_pairs(BlockPattern pattern, const double* lower, const double* upper, double* sides) {
  for (int k = 0; k < pattern.count; ++k) {
    const NodeSides given = load_sides(sides, k);
    // Most nodes stay zero under sparse right-hand sides.
    if (below(size(given.first) + size(given.second), splat(1e-300)) == 15) continue;
    const std::ptrdiff_t diagonal = pattern.start[k], end = pattern.start[k + 1];
    const double* inverse = lower + 4 * diagonal;
    const NodeSides own{plus_product(splat(inverse[0]) * given.first, splat(inverse[2]), given.second),
                        plus_product(splat(inverse[1]) * given.first, splat(inverse[3]), given.second)};
    store_sides(sides, k, own);
    for (std::ptrdiff_t p = diagonal + 1; p < end; ++p) {
      NodeSides other = load_sides(sides, pattern.row[p]);
      subtract_block_times(other, lower + 4 * p, own);
      store_sides(sides, pattern.row[p], other);
    }
  }
  for (int k = pattern.count; k-- > 0;) {
    NodeSides own = load_sides(sides, k);
    for (std::ptrdiff_t p = pattern.start[k + 1] - 1; p > pattern.start[k]; --p)
      subtract_block_times(own, upper + 4 * p, load_sides(sides, pattern.row[p]));
    store_sides(sides, k, own);
  }
}
