// The kernels for panels of right-hand sides, written once on a vector of four doubles. The including file
// defines Four and its operations, then includes this inside its own unnamed namespace.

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
      for (int q = 0; q < kFours; ++q)
        store(to + 4 * q, minus_product(load(to + 4 * q), weight, row.part[q]));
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
