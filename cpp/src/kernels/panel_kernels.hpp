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

// Rows i - 1 and i when the first has column i and then the columns of the second, as a bus's two rows do.
// They share the loads of the panel.
inline void combine_pair(const Lines& rows, int i, const double* panel, PanelRow& first, PanelRow& second) {
  for (int q = 0; q < kFours; ++q) first.part[q] = second.part[q] = zero();
  const int shift = rows.start[i] - rows.start[i - 1] - 1;
  for (int p = rows.start[i + 1] - 1; p >= rows.start[i]; --p) {
    const Four above = splat(rows.value[p - shift]), own = splat(rows.value[p]);
    const double* from = row_of(panel, rows.index[p]);
    for (int q = 0; q < kFours; ++q) {
      const Four known = load_once(from + 4 * q);
      first.part[q] = plus_product(first.part[q], above, known);
      second.part[q] = plus_product(second.part[q], own, known);
    }
  }
}

// Stores the solved row, and leaves it in `sum`.
inline void finish_row(double* row, bool filled, double inverse_pivot, PanelRow& sum) {
  for (int q = 0; q < kFours; ++q) {
    sum.part[q] = (filled ? splat(inverse_pivot) * load(row + 4 * q) : zero()) - sum.part[q];
  }
  store_row(row, sum);
}

// Takes `Count` solved rows, which are the panel's from `first` on, out of the rows of the last one's column.
// With two, the first's column is row first + 1 and then the same rows.
template <int Count>
inline void eliminate(const Lines& lower, int first, double* panel, char* filled) {
  PanelRow known[Count];
  for (int k = 0; k < Count; ++k) {
    for (int q = 0; q < kFours; ++q) known[k].part[q] = load(row_of(panel, first + k) + 4 * q);
  }
  const int begin = lower.start[first + Count - 1], length = lower.start[first + Count] - begin;
  const int* rows = lower.index + begin;
  const double* values = lower.value + begin;
  for (int p = 0; p < length; ++p) {
    double* to = row_of(panel, rows[p]);
    if (!filled[rows[p]]) filled[rows[p]] = true, store_row(to, {});
    Four weight[Count];
    for (int k = 0; k < Count; ++k) weight[k] = splat(values[p - (Count - 1 - k) * length]);
    for (int q = 0; q < kFours; ++q) {
      Four sum = load(to + 4 * q);
      for (int k = 0; k < Count; ++k) sum = minus_product(sum, weight[k], known[k].part[q]);
      store(to + 4 * q, sum);
    }
  }
}

void forward_panel(Lines lower, const char* paired, double* panel, char* filled) {
  for (int j = 0; (j = next_filled(filled, j, lower.count)) < lower.count; ++j) {
    if (j + 1 == lower.count || !paired[j + 1]) {
      eliminate<1>(lower, j, panel, filled);
      continue;
    }
    double *own = row_of(panel, j), *next = row_of(panel, j + 1);
    const Four weight = splat(lower.value[lower.start[j]]);
    for (int q = 0; q < kFours; ++q) {
      store(next + 4 * q,
            minus_product(filled[j + 1] ? load(next + 4 * q) : zero(), weight, load(own + 4 * q)));
    }
    filled[j + 1] = true;
    eliminate<2>(lower, j++, panel, filled);
  }
}

void backward_panel(const double* inverse_pivot, Lines upper, const char* paired, double* panel,
                    const char* filled) {
  for (int i = upper.count - 1; i >= 0; --i) {
    PanelRow first, second;
    if (paired[i]) {
      combine_pair(upper, i, panel, first, second);
      finish_row(row_of(panel, i), filled[i], inverse_pivot[i], second);
      const Four weight = splat(upper.value[upper.start[--i]]);
      for (int q = 0; q < kFours; ++q) first.part[q] = plus_product(first.part[q], weight, second.part[q]);
    } else {
      first = combine(upper, i, panel);
    }
    finish_row(row_of(panel, i), filled[i], inverse_pivot[i], first);
  }
}

void multiply_panel(Lines rows, const double* panel, double* out) {
  for (int i = 0; i < rows.count; ++i) store_row(row_of(out, i), combine(rows, i, panel));
}

void unload_panel(Lines rows, const double* panel, int width, double* out, std::ptrdiff_t stride) {
  int i = 0;
  for (; width == kPanelWidth && i + 4 <= rows.count; i += 4) {
    // The output is written in sixteen streams, and can be larger than any cache.
    for (int j = i & 4 ? kPanelWidth / 2 : 0, end = j + kPanelWidth / 2; j < end; ++j) {
      if (i + 32 < rows.count) prefetch(out + j * stride + i + 32);
    }
    const PanelRow a = combine(rows, i, panel), b = combine(rows, i + 1, panel);
    const PanelRow c = combine(rows, i + 2, panel), d = combine(rows, i + 3, panel);
    for (int q = 0; q < kFours; ++q) {
      Four across[] = {a.part[q], b.part[q], c.part[q], d.part[q]};
      turn(across);
      for (int j = 0; j < 4; ++j) store(out + (4 * q + j) * stride + i, across[j]);
    }
  }
  for (; i < rows.count; ++i) {
    double row[kPanelWidth];
    store_row(row, combine(rows, i, panel));
    for (int j = 0; j < width; ++j) out[j * stride + i] = row[j];
  }
}
