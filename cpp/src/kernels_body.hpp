// The kernels, written once on a vector of four doubles. The including file defines Four and its operations
// (load, store, splat, zero, minus, times, plus_product, minus_product, sums, all_zero), then includes this in its own
// unnamed namespace.

constexpr int kFours = kPanelWidth / 4;

struct PanelRow {
  Four part[kFours];
};

inline const double* row_of(const double* panel, int i) {
  return panel + static_cast<std::ptrdiff_t>(i) * kPanelWidth;
}
inline double* row_of(double* panel, int i) { return panel + static_cast<std::ptrdiff_t>(i) * kPanelWidth; }

inline void store_row(double* to, const PanelRow& row) {
  for (int q = 0; q < kFours; ++q) store(to + 4 * q, row.part[q]);
}

inline PanelRow combine(const Lines& rows, int i, const double* panel) {
  PanelRow sum;
  for (int q = 0; q < kFours; ++q) sum.part[q] = zero();
  for (int p = rows.start[i]; p < rows.start[i + 1]; ++p) {
    const Four weight = splat(rows.value[p]);
    const double* from = row_of(panel, rows.index[p]);
    for (int q = 0; q < kFours; ++q) sum.part[q] = plus_product(sum.part[q], weight, load(from + 4 * q));
  }
  return sum;
}

void sweep_panel(Lines lower, const double* inverse_pivot, Lines upper, double* panel) {
  for (int j = 0; j < lower.count; ++j) {
    PanelRow row;
    for (int q = 0; q < kFours; ++q) row.part[q] = load(row_of(panel, j) + 4 * q);
    if (all_zero(row.part[0], row.part[1], row.part[2], row.part[3])) continue;
    for (int p = lower.start[j]; p < lower.start[j + 1]; ++p) {
      const Four weight = splat(lower.value[p]);
      double* to = row_of(panel, lower.index[p]);
      for (int q = 0; q < kFours; ++q) store(to + 4 * q, minus_product(load(to + 4 * q), weight, row.part[q]));
    }
  }
  for (int i = upper.count - 1; i >= 0; --i) {
    const PanelRow sum = combine(upper, i, panel);
    const Four scale = splat(inverse_pivot[i]);
    double* row = row_of(panel, i);
    for (int q = 0; q < kFours; ++q) store(row + 4 * q, minus(times(scale, load(row + 4 * q)), sum.part[q]));
  }
}

void multiply_panel(Lines rows, const double* panel, double* out) {
  for (int i = 0; i < rows.count; ++i) store_row(row_of(out, i), combine(rows, i, panel));
}

void unload_panel(Lines rows, const double* panel, int width, double* out, std::ptrdiff_t stride) {
  constexpr int kTile = 128;
  alignas(64) double tile[kTile * kPanelWidth];
  for (int first = 0; first < rows.count; first += kTile) {
    const int height = rows.count - first < kTile ? rows.count - first : kTile;
    for (int i = 0; i < height; ++i) store_row(row_of(tile, i), combine(rows, first + i, panel));
    for (int j = 0; j < width; ++j) {
      double* to = out + j * stride + first;
      for (int i = 0; i < height; ++i) to[i] = tile[i * kPanelWidth + j];
    }
  }
}

inline const double* block_at(const double* blocks, int p) {
  return blocks + 16 * static_cast<std::ptrdiff_t>(p);
}
inline double* block_at(double* blocks, int p) { return blocks + 16 * static_cast<std::ptrdiff_t>(p); }

// Inverts a symmetric block by cofactors, which no diagonal scaling can upset. Returns its number of
// negative eigenvalues, from the signs of its leading minors in the order (0, 2, 1, 3), or -1.
inline int invert_block(double* m) {
  const double a = m[0], b = m[2], c = m[1], d = m[3], e = m[10], f = m[6], g = m[11], h = m[5], i = m[7],
               j = m[15];  // the lower triangle in that order: a b c d / e f g / h i / j
  const double s0 = a * e - b * b, s1 = a * f - b * c, s2 = a * g - b * d;
  const double s3 = b * f - e * c, s4 = b * g - e * d, s5 = c * g - f * d;
  const double t5 = h * j - i * i, t4 = f * j - g * i, t3 = f * i - g * h;
  const double t2 = c * j - d * i, t1 = c * i - d * h;
  const double determinant = s0 * t5 - s1 * t4 + s2 * t3 + s3 * t2 - s4 * t1 + s5 * s5;
  const double minor3 = c * s3 - f * s1 + h * s0;
  const double r = 1 / determinant;
  if (!(r - r == 0) || r == 0) return -1;
  m[0] = (e * t5 - f * t4 + g * t3) * r;
  m[2] = m[8] = (c * t4 - b * t5 - d * t3) * r;
  m[1] = m[4] = (g * s5 - i * s4 + j * s3) * r;
  m[3] = m[12] = (h * s4 - f * s5 - i * s3) * r;
  m[10] = (a * t5 - c * t2 + d * t1) * r;
  m[6] = m[9] = (i * s2 - d * s5 - j * s1) * r;
  m[11] = m[14] = (c * s5 - h * s2 + i * s1) * r;
  m[5] = (d * s4 - g * s2 + j * s0) * r;
  m[7] = m[13] = (f * s2 - c * s4 - i * s0) * r;
  m[15] = minor3 * r;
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

int factorise_blocks(BlockPattern pattern, double* blocks) {
  int negative = 0;
  const int* target = pattern.target;
  for (int j = 0; j < pattern.count; ++j) {
    const int first = pattern.start[j];
    double* pivot = block_at(blocks, first);
    const int found = invert_block(pivot);
    if (found < 0) return -1;
    negative += found;
    // From the bottom up, so that the blocks above still hold their unscaled values.
    for (int p = pattern.start[j + 1] - 1; p > first; --p) {
      Four raw[4], scaled[4];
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

void solve_blocks(BlockPattern pattern, const double* blocks, double* rhs) {
  Four columns[4];
  for (int j = 0; j < pattern.count; ++j) {
    double own[4];
    store(own, load(rhs + 4 * j));
    load_block(block_at(blocks, pattern.start[j]), columns);
    store(rhs + 4 * j, times_columns(columns, own));
    for (int p = pattern.start[j] + 1; p < pattern.start[j + 1]; ++p) {
      double* to = rhs + 4 * pattern.row[p];
      load_block(block_at(blocks, p), columns);
      store(to, minus_columns(load(to), columns, own, 1));
    }
  }
  for (int j = pattern.count - 1; j >= 0; --j) {
    Four total[4] = {zero(), zero(), zero(), zero()};
    for (int p = pattern.start[j + 1] - 1; p > pattern.start[j]; --p) {
      const Four below = load(rhs + 4 * pattern.row[p]);
      load_block(block_at(blocks, p), columns);
      for (int k = 0; k < 4; ++k) total[k] = plus_product(total[k], columns[k], below);
    }
    store(rhs + 4 * j, minus(load(rhs + 4 * j), sums(total[0], total[1], total[2], total[3])));
  }
}
