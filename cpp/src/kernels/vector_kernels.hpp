// Loops over vectors that a compiler would take one entry at a time, included as panel_kernels.hpp is.

double largest_size(const double* values, std::ptrdiff_t count) {
  // Zero times an entry is NaN unless the entry is finite.
  Four most = zero(), nothing = zero();
  std::ptrdiff_t i = 0;
  for (; i + 8 <= count; i += 8) {
    const Four first = size(load(values + i)), second = size(load(values + i + 4));
    most = larger(most, larger(first, second)), nothing = nothing + zero() * (first + second);
  }
  double lanes[4], found = 0, check = 0;
  store(lanes, most + nothing);
  auto take = [&](double value) {
    found = ::fabs(value) > found ? ::fabs(value) : found, check += 0 * value;
  };
  for (double lane : lanes) take(lane);
  for (; i < count; ++i) take(values[i]);
  return check == 0 ? found : HUGE_VAL;
}

void finish_direction(BarrierArrays a, int count, double* falls) {
  Four slack_fall = zero(), multiplier_fall = zero();
  int i = 0;
  for (; i + 4 <= count; i += 4) {
    const Four slack = load(a.slack + i), per_multiplier = load(a.per_multiplier + i);
    const Four step = load(a.multiplier_step + i) + load(a.weight + i) * load(a.change + i);
    const Four slack_step = (load(a.target + i) - slack * step) * per_multiplier - slack;
    store(a.multiplier_step + i, step), store(a.slack_step + i, slack_step);
    slack_fall = larger(slack_fall, zero() - slack_step * load(a.per_slack + i));
    multiplier_fall = larger(multiplier_fall, zero() - step * per_multiplier);
  }
  double lanes[2][4];
  store(lanes[0], slack_fall), store(lanes[1], multiplier_fall);
  for (; i < count; ++i) {
    const double step = a.multiplier_step[i] += a.weight[i] * a.change[i];
    a.slack_step[i] = (a.target[i] - a.slack[i] * step) * a.per_multiplier[i] - a.slack[i];
    lanes[0][0] = ::fmax(lanes[0][0], -a.slack_step[i] * a.per_slack[i]);
    lanes[1][0] = ::fmax(lanes[1][0], -step * a.per_multiplier[i]);
  }
  for (const double* own : lanes) *falls++ = ::fmax(::fmax(own[0], own[1]), ::fmax(own[2], own[3]));
}

template <int kCount>
void add_some(const double* const* columns, const double* weights, int size, double* out) {
  Four weight[kCount];
  const double* column[kCount];
  for (int k = 0; k < kCount; ++k) weight[k] = splat(weights[k]), column[k] = columns[k];
  int i = 0;
  for (; i + 4 <= size; i += 4) {
    Four sum = load(out + i);
    for (int k = 0; k < kCount; ++k) sum = plus_product(sum, weight[k], load(column[k] + i));
    store(out + i, sum);
  }
  for (; i < size; ++i) {
    for (int k = 0; k < kCount; ++k) out[i] += weights[k] * column[k][i];
  }
}

// Several at a time, which spares most loads and stores of `out`.
void add_columns(const double* const* columns, const double* weights, int count, int size, double* out) {
  int k = 0;
  for (; k + 6 <= count; k += 6) add_some<6>(columns + k, weights + k, size, out);
  for (; k + 2 <= count; k += 2) add_some<2>(columns + k, weights + k, size, out);
  if (k < count) add_some<1>(columns + k, weights + k, size, out);
}

void dot_columns(const double* const* columns, const double* values, int count, int size, double* out) {
  for (int first = 0; first < count; first += 4) {
    const double* column[4];
    for (int k = 0; k < 4; ++k) column[k] = columns[first + k < count ? first + k : first];
    Four sum[4] = {zero(), zero(), zero(), zero()};
    int i = 0;
    for (; i + 4 <= size; i += 4) {
      for (int k = 0; k < 4; ++k) sum[k] = plus_product(sum[k], load(values + i), load(column[k] + i));
    }
    double found[4];
    store(found, sums(sum[0], sum[1], sum[2], sum[3]));
    for (int k = 0; k < 4 && first + k < count; ++k) {
      for (int rest = i; rest < size; ++rest) found[k] += values[rest] * column[k][rest];
      out[first + k] = found[k];
    }
  }
}

void subtract_outer(double* const* columns, const double* weights, int count, int size,
                    const double* values) {
  for (int k = 0; k < count; ++k) {
    const double weight = -weights[k];
    add_some<1>(&values, &weight, size, columns[k]);
  }
}
