// The kernels for whole matrices, whose lines all have the same length. Included after panel_kernels.hpp.

// A combination of runs of sixteen in `from`.
inline PanelRow combine(const ShortLine& line, const double* from) {
  PanelRow sum;
  for (int q = 0; q < kFours; ++q) sum.part[q] = zero();
  for (int k = 0; k < kShortLine; ++k) {
    const Four weight = splat(line.weight[k]);
    const double* run = in_register(from + line.offset[k]);
    for (int q = 0; q < kFours; ++q) sum.part[q] = plus_product(sum.part[q], weight, load(run + 4 * q));
  }
  return sum;
}

void spread_panel(const ShortLine* lines, int count, const double* panel, double* const* rows) {
  for (int i = 0; i < count; i += 4) {
    const int at = i + 4 <= count ? i : count - 4;
    const PanelRow a = combine(lines[at], panel), b = combine(lines[at + 1], panel);
    const PanelRow c = combine(lines[at + 2], panel), d = combine(lines[at + 3], panel);
    for (int q = 0; q < kFours; ++q) {
      Four across[] = {a.part[q], b.part[q], c.part[q], d.part[q]};
      turn(across);
      for (int j = 0; j < 4; ++j) store(rows[4 * q + j] + at, across[j]);
    }
  }
}

// Columns [begin, end) of one job. The weights stay in registers.
template <int Length>
void combine_run(const RowJob& job, const double* rows, int begin, int end) {
  Four weight[Length];
  const double *from[Length], *later = job.later;
  double* out = job.out;
  for (int k = 0; k < Length; ++k) weight[k] = splat(job.line.weight[k]), from[k] = rows + job.line.offset[k];
  for (int i = begin; i < end; i += kPanelWidth) {
    const int at = i + kPanelWidth <= end ? i : end - kPanelWidth;
    prefetch_far(later + at + 7), prefetch_far(later + at + 15);
    PanelRow sum;
    for (int q = 0; q < kFours; ++q) sum.part[q] = zero();
    for (int k = 0; k < Length; ++k) {
      const double* run = in_register(from[k] + at);
      for (int q = 0; q < kFours; ++q) sum.part[q] = plus_product(sum.part[q], weight[k], load(run + 4 * q));
    }
    store_row(out + at, sum);
  }
}

// Jobs mostly read the same rows, so they take turns on runs of columns that fit in the nearest cache.
void combine_rows(const RowJob* jobs, int count, const double* rows, int width) {
  constexpr int kRun = 16 * kPanelWidth;
  for (int begin = 0; begin < width; begin += kRun) {
    const int end = begin + kRun < width ? begin + kRun : width;
    for (const RowJob* job = jobs; job < jobs + count; ++job) {
      const auto run = job->length > 4   ? combine_run<kShortLine>
                       : job->length > 2 ? combine_run<4>
                                         : combine_run<2>;
      run(*job, rows, begin, end);
    }
  }
}
