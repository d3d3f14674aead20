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

// The sum of |entry * entry of the inverse| is four for a diagonal block, whatever its scaling.
constexpr double kMostGain = 100;

// An entry this large for the angle comes from a binding limit, and cancels within the cofactors themselves.
constexpr double kHeavy = 1e6;

// Inverts up to four symmetric blocks side by side, by cofactors, which no diagonal scaling can upset. Adds
// their negative eigenvalues to `negative`, from the signs of the leading minors in the order (0, 2, 1, 3).
// Returns a bit for each that it inverted. One whose determinant has cancelled too far is left as it was.
inline int invert_blocks(double* const* blocks, int count, int& negative) {
  Four m[4][4];  // by column and row
  for (int k = 0; k < 4; ++k) {
    for (int lane = 0; lane < 4; ++lane) m[k][lane] = load(blocks[lane] + 4 * k);
    turn(m[k]);
  }
  const Four a = m[0][0], b = m[0][2], c = m[0][1], d = m[0][3], e = m[2][2], f = m[1][2], g = m[2][3],
             h = m[1][1], i = m[1][3],
             j = m[3][3];  // the lower triangle in that order: a b c d / e f g / h i / j
  const Four s0 = a * e - b * b, s1 = a * f - b * c, s2 = a * g - b * d;
  const Four s3 = b * f - e * c, s4 = b * g - e * d, s5 = c * g - f * d;
  const Four t5 = h * j - i * i, t4 = f * j - g * i, t3 = f * i - g * h;
  const Four t2 = c * j - d * i, t1 = c * i - d * h;
  const Four determinant = s0 * t5 - s1 * t4 + s2 * t3 + s3 * t2 - s4 * t1 + s5 * s5;
  const Four minor3 = c * s3 - f * s1 + h * s0;
  const Four r = splat(1) / determinant;
  const Four A = (e * t5 - f * t4 + g * t3) * r, B = (c * t4 - b * t5 - d * t3) * r;
  const Four C = (g * s5 - i * s4 + j * s3) * r, D = (h * s4 - f * s5 - i * s3) * r;
  const Four E = (a * t5 - c * t2 + d * t1) * r, F = (i * s2 - d * s5 - j * s1) * r;
  const Four G = (c * s5 - h * s2 + i * s1) * r, H = (d * s4 - g * s2 + j * s0) * r;
  const Four I = (f * s2 - c * s4 - i * s0) * r, J = minor3 * r;
  const Four gain =
      size(a * A) + size(e * E) + size(h * H) + size(j * J) +
      splat(2) * (size(b * B) + size(c * C) + size(d * D) + size(f * F) + size(g * G) + size(i * I));
  const int safe = below(splat(1), gain) & below(gain, splat(kMostGain)) & below(size(a), splat(kHeavy)) &
                   ((1 << count) - 1);
  auto bits = [&](int mask) { return static_cast<int>(0x4332322132212110 >> 4 * (mask & safe) & 15); };
  const int n1 = below(a, zero()), n2 = below(s0, zero()), n3 = below(minor3, zero());
  negative += bits(n1) + bits(n1 ^ n2) + bits(n2 ^ n3) + bits(n3 ^ below(determinant, zero()));
  double unused[16], *to[4];
  for (int lane = 0; lane < 4; ++lane) to[lane] = safe >> lane & 1 ? blocks[lane] : unused;
  Four inverse[4][4] = {{A, C, B, D}, {C, H, F, I}, {B, F, E, G}, {D, I, G, J}};
  for (int k = 0; k < 4; ++k) {
    turn(inverse[k]);
    for (int lane = 0; lane < 4; ++lane) store(to[lane] + 4 * k, inverse[k][lane]);
  }
  return safe;
}

// columns * (w[0], w[step], w[2 step], w[3 step]), subtracted from `from`.
inline Four minus_columns(Four from, const Four* columns, const double* w, int step) {
  for (int k = 0; k < 4; ++k) from = minus_product(from, columns[k], splat(w[k * step]));
  return from;
}

inline Four times_columns(const Four* columns, const double* w) {
  Four sum = columns[0] * splat(w[0]);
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

// Scales a column by its inverted pivot, and takes it out of the later ones. Returns the next target.
inline const int* eliminate_column(double* blocks, int first, int end, const int* target) {
  const double* pivot = block_at(blocks, first);
  prefetch_block(blocks, first + kAhead);
  // From the bottom up, so that the blocks above still hold their unscaled values.
  for (int p = end - 1; p > first; --p) {
    Four raw[4], scaled[4];
    prefetch_block(blocks, p + kAhead);
    load_block(block_at(blocks, p), raw);
    for (int k = 0; k < 4; ++k) scaled[k] = times_columns(raw, pivot + 4 * k);
    for (int q = first + 1; q <= p; ++q) {
      const double* other = block_at(blocks, q);
      prefetch_block(blocks, target[kSpareTargets]);
      double* to = block_at(blocks, *target++);
      Four sum[4];
      load_block(to, sum);
      for (int m = 0; m < 4; ++m) {
        for (int k = 0; k < 4; ++k) sum[k] = minus_product(sum[k], scaled[m], splat(other[4 * m + k]));
      }
      for (int k = 0; k < 4; ++k) store(to + 4 * k, sum[k]);
    }
    for (int k = 0; k < 4; ++k) store(block_at(blocks, p) + 4 * k, scaled[k]);
  }
  return target;
}

int factorise_blocks(BlockPattern pattern, const char* runs, double* blocks, double* turns, char* turned) {
  int negative = 0;
  const int *target = pattern.target, *start = pattern.start;
  for (int j = 0; j < pattern.count;) {
    const int count = *runs++;
    double* pivots[4];
    for (int lane = 0; lane < 4; ++lane) pivots[lane] = block_at(blocks, start[lane < count ? j + lane : j]);
    const int inverted = invert_blocks(pivots, count, negative);
    for (int lane = 0; lane < count; ++lane, ++j) {
      if ((turned[j] = !(inverted >> lane & 1))) {
        const int found = turn_column(pivots[lane], start[j + 1] - start[j] - 1, block_at(turns, j));
        if (found < 0) return -1;
        negative += found;
      }
      target = eliminate_column(blocks, start[j], start[j + 1], target);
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
    value = sums(columns[0] * value, columns[1] * value, columns[2] * value, columns[3] * value);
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
    store(rhs + 4 * j, load(rhs + 4 * j) - sums(total[0], total[1], total[2], total[3]));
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

void interleave(const double* first, const double* second, double first_weight, double second_weight,
                const int* slot, int count, double* out) {
  const Four one = splat(first_weight), other = splat(second_weight);
  int i = 0;
  for (; i + 4 <= count; i += 4) {
    Four nodes[4] = {one * load(first + i), one * load(first + count + i), other * load(second + i),
                     other * load(second + count + i)};
    turn(nodes);
    for (int lane = 0; lane < 4; ++lane) store(out + 4 * slot[i + lane], nodes[lane]);
  }
  for (; i < count; ++i) {
    store(out + 4 * slot[i], four(first_weight * first[i], first_weight * first[count + i],
                                  second_weight * second[i], second_weight * second[count + i]));
  }
}

void separate(const double* in, const int* slot, int count, double* first, double* second) {
  int i = 0;
  for (; i + 4 <= count; i += 4) {
    Four nodes[4];
    for (int lane = 0; lane < 4; ++lane) nodes[lane] = load(in + 4 * slot[i + lane]);
    turn(nodes);
    store(first + i, nodes[0]), store(first + count + i, nodes[1]);
    store(second + i, nodes[2]), store(second + count + i, nodes[3]);
  }
  for (; i < count; ++i) {
    const double* node = in + 4 * slot[i];
    first[i] = node[0], first[count + i] = node[1], second[i] = node[2], second[count + i] = node[3];
  }
}
