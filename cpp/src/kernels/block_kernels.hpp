// The kernels for matrices of 4 x 4 blocks, included in the same way as panel_kernels.hpp.

inline const double* block_at(const double* blocks, int p) {
  return blocks + 16 * static_cast<std::ptrdiff_t>(p);
}
inline double* block_at(double* blocks, int p) { return blocks + 16 * static_cast<std::ptrdiff_t>(p); }

// A horizon's factors do not fit the cache, and the processor's own prefetch stops at the end of each page.
constexpr int kAhead = 24;
inline void prefetch_block(const double* blocks, int p) {
  prefetch(block_at(blocks, p)), prefetch(block_at(blocks, p) + 8);
}

inline double size(double x) { return ::fabs(x); }

// The sum of |entry * entry of the inverse| is four for a diagonal block, whatever its scaling.
constexpr double kMostGain = 100;

// An entry this large for the angle comes from a binding limit, and cancels within the cofactors themselves.
constexpr double kHeavy = 1e6;

// Inverts a symmetric block by cofactors, which no diagonal scaling can upset. Returns its number of
// negative eigenvalues, from the signs of its leading minors in the order (0, 2, 1, 3). If the determinant
// has cancelled too far for an explicit inverse to be safe, returns -1 and leaves the block as it was.
inline int invert_block(double* m) {
  const double a = m[0], b = m[2], c = m[1], d = m[3], e = m[10], f = m[6], g = m[11], h = m[5], i = m[7],
               j = m[15];  // the lower triangle in that order: a b c d / e f g / h i / j
  if (size(a) > kHeavy) return -1;
  const double s0 = a * e - b * b, s1 = a * f - b * c, s2 = a * g - b * d;
  const double s3 = b * f - e * c, s4 = b * g - e * d, s5 = c * g - f * d;
  const double t5 = h * j - i * i, t4 = f * j - g * i, t3 = f * i - g * h;
  const double t2 = c * j - d * i, t1 = c * i - d * h;
  const double determinant = s0 * t5 - s1 * t4 + s2 * t3 + s3 * t2 - s4 * t1 + s5 * s5;
  const double minor3 = c * s3 - f * s1 + h * s0;
  const double r = 1 / determinant;
  const double A = (e * t5 - f * t4 + g * t3) * r, B = (c * t4 - b * t5 - d * t3) * r;
  const double C = (g * s5 - i * s4 + j * s3) * r, D = (h * s4 - f * s5 - i * s3) * r;
  const double E = (a * t5 - c * t2 + d * t1) * r, F = (i * s2 - d * s5 - j * s1) * r;
  const double G = (c * s5 - h * s2 + i * s1) * r, H = (d * s4 - g * s2 + j * s0) * r;
  const double I = (f * s2 - c * s4 - i * s0) * r, J = minor3 * r;
  const double gain = size(a * A) + size(e * E) + size(h * H) + size(j * J) +
                      2 * (size(b * B) + size(c * C) + size(d * D) + size(f * F) + size(g * G) + size(i * I));
  if (!(gain > 1 && gain < kMostGain)) return -1;
  m[0] = A, m[10] = E, m[5] = H, m[15] = J;
  m[2] = m[8] = B, m[1] = m[4] = C, m[3] = m[12] = D, m[6] = m[9] = F, m[11] = m[14] = G, m[7] = m[13] = I;
  const bool n1 = a < 0, n2 = s0 < 0, n3 = minor3 < 0, n4 = determinant < 0;
  return n1 + (n1 != n2) + (n2 != n3) + (n3 != n4);
}

// columns * (w[0], w[step], w[2 step], w[3 step]), subtracted from `from`.
inline Four minus_columns(Four from, const Four* columns, const double* w, int step) {
  for (int k = 0; k < 4; ++k) from = minus_product(from, columns[k], splat(w[k * step]));
  return from;
}

inline Four times_columns(const Four* columns, const double* w) {
  Four sum = times(columns[0], splat(w[0]));
  for (int k = 1; k < 4; ++k) sum = plus_product(sum, columns[k], splat(w[k]));
  return sum;
}

inline void load_block(const double* block, Four* columns) {
  for (int k = 0; k < 4; ++k) columns[k] = load(block + 4 * k);
}

// Turns a column whose pivot is ill conditioned into one whose pivot is block diagonal.
inline int turn_column(double* pivot, int below, double* turn) {
  const int negative = diagonalise_block(pivot, turn);
  for (int p = 1; p <= below; ++p) {
    Four raw[4];
    load_block(block_at(pivot, p), raw);
    for (int k = 0; k < 4; ++k) store(block_at(pivot, p) + 4 * k, times_columns(raw, turn + 4 * k));
  }
  return negative;
}

int factorise_blocks(BlockPattern pattern, double* blocks, double* turns, char* turned) {
  int negative = 0;
  const int* target = pattern.target;
  for (int j = 0; j < pattern.count; ++j) {
    const int first = pattern.start[j];
    double* pivot = block_at(blocks, first);
    prefetch_block(blocks, first + kAhead);
    int found = invert_block(pivot);
    turned[j] = found < 0;
    if (found < 0) found = turn_column(pivot, pattern.start[j + 1] - first - 1, block_at(turns, j));
    if (found < 0) return -1;
    negative += found;
    // From the bottom up, so that the blocks above still hold their unscaled values.
    for (int p = pattern.start[j + 1] - 1; p > first; --p) {
      Four raw[4], scaled[4];
      prefetch_block(blocks, p + kAhead);
      load_block(block_at(blocks, p), raw);
      for (int k = 0; k < 4; ++k) scaled[k] = times_columns(raw, pivot + 4 * k);
      for (int q = first + 1; q <= p; ++q) {
        const double* other = block_at(blocks, q);
        double* to = block_at(blocks, *target++);
        for (int k = 0; k < 4; ++k) store(to + 4 * k, minus_columns(load(to + 4 * k), scaled, other + k, 4));
      }
      for (int k = 0; k < 4; ++k) store(block_at(blocks, p) + 4 * k, scaled[k]);
    }
  }
  return negative;
}

// Takes node j's part of `rhs` out of the nodes below. Writes that part to `own`, and inverse(D) of it to
// `scaled`.
template <bool kInOrder>
inline void forward_node(BlockPattern pattern, int j, const double* blocks, const double* turns, bool turned,
                         double* rhs, double* own, double* scaled) {
  Four columns[4], value = load(rhs + 4 * j);
  if (turned) {
    load_block(block_at(turns, j), columns);
    value = sums(times(columns[0], value), times(columns[1], value), times(columns[2], value),
                 times(columns[3], value));
  }
  store(own, value);
  if (kInOrder) prefetch_block(blocks, pattern.start[j] + kAhead);
  load_block(block_at(blocks, pattern.start[j]), columns);
  store(scaled, times_columns(columns, own));
  for (int p = pattern.start[j] + 1; p < pattern.start[j + 1]; ++p) {
    double* to = rhs + 4 * pattern.row[p];
    if (kInOrder) prefetch_block(blocks, p + kAhead);
    load_block(block_at(blocks, p), columns);
    store(to, minus_columns(load(to), columns, own, 1));
  }
}

void forward_blocks(BlockPattern pattern, const double* blocks, const double* turns, const char* turned,
                    double* rhs) {
  double own[4];
  for (int j = 0; j < pattern.count; ++j)
    forward_node<true>(pattern, j, blocks, turns, turned[j], rhs, own, rhs + 4 * j);
}

void forward_path(BlockPattern pattern, const double* blocks, const double* turns, const char* turned,
                  double* work, double* values, double* scaled) {
  for (int k = 0; k < pattern.count; ++k) {
    const int j = pattern.target[k];
    forward_node<false>(pattern, j, blocks, turns, turned[j], work, values + 4 * k, scaled + 4 * k);
    store(work + 4 * j, zero());
  }
}

void backward_blocks(BlockPattern pattern, const double* blocks, const double* turns, const char* turned,
                     double* rhs) {
  Four columns[4];
  for (int j = pattern.count - 1; j >= 0; --j) {
    Four total[4] = {zero(), zero(), zero(), zero()};
    for (int p = pattern.start[j + 1] - 1; p > pattern.start[j]; --p) {
      const Four below = load(rhs + 4 * pattern.row[p]);
      prefetch_block(blocks, p < kAhead ? 0 : p - kAhead);
      load_block(block_at(blocks, p), columns);
      for (int k = 0; k < 4; ++k) total[k] = plus_product(total[k], columns[k], below);
    }
    prefetch_block(blocks, pattern.start[j] < kAhead ? 0 : pattern.start[j] - kAhead);
    store(rhs + 4 * j, minus(load(rhs + 4 * j), sums(total[0], total[1], total[2], total[3])));
    if (!turned[j]) continue;
    load_block(block_at(turns, j), columns);
    store(rhs + 4 * j, times_columns(columns, rhs + 4 * j));
  }
}

void subtract_lower_product(double* out, const double* a, const double* b, std::ptrdiff_t stride, int size,
                            int depth) {
  for (int j = 0; j < size; j += 4) {
    for (int i = j; i < size; i += 8) {
      double* corner = out + i + j * stride;
      Four top[4], bottom[4];
      for (int c = 0; c < 4; ++c)
        top[c] = load(corner + c * stride), bottom[c] = load(corner + c * stride + 4);
      for (int k = 0; k < depth; ++k) {
        const Four upper = load(a + i + k * stride), lower = load(a + i + k * stride + 4);
        for (int c = 0; c < 4; ++c) {
          const Four weight = splat(b[j + c + k * stride]);
          top[c] = minus_product(top[c], upper, weight), bottom[c] = minus_product(bottom[c], lower, weight);
        }
      }
      for (int c = 0; c < 4; ++c)
        store(corner + c * stride, top[c]), store(corner + c * stride + 4, bottom[c]);
    }
  }
}
