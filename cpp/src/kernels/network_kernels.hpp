// The kernels for the AC equations, included in the same way as panel_kernels.hpp. A complex number is two
// doubles, so a Four holds one for each end of a branch.

template <class T>
inline const double* doubles(const T& value) {
  return reinterpret_cast<const double*>(&value);
}

// The whole number nearest to x.
inline double nearest(double x) {
  constexpr double kNoFraction = 0x1.8p52;
  return (x + kNoFraction) - kNoFraction;
}

// Taylor's series from this power on, over the first power.
template <int kPower>
inline double series(double square) {
  if constexpr (kPower >= 21) {
    return 1;
  } else {
    return 1 - square * (1.0 / ((kPower + 1) * (kPower + 2))) * series<kPower + 2>(square);
  }
}

// Without branches or calls, so that the compiler takes several buses at a time.
inline void find_phasors(const double* __restrict angles, const double* __restrict magnitudes, int count,
                         double* __restrict phasors) {
  constexpr double kPi = 3.141592653589793, kHead = 3.140625, kRest = 9.676535897932385e-4;
  for (int i = 0; i < count; ++i) {
    const double halves = nearest(angles[i] * (1 / kPi)), rest = angles[i] - halves * kHead - halves * kRest;
    const double size = magnitudes[i] * (1 - 2 * ::fabs(halves - 2 * nearest(halves / 2)));
    phasors[2 * i] = size * series<0>(rest * rest), phasors[2 * i + 1] = size * rest * series<1>(rest * rest);
  }
}

// The currents into a branch for these voltages at its ends, given its two mutual admittances.
inline Four currents(const Branch& b, Four mutual, const double* from, const double* to) {
  return complex_product(load(doubles(b.ff)), halves(from, to)) + complex_product(mutual, halves(to, from));
}

void find_powers(NetworkArrays network, const double* __restrict state, double* __restrict phasors,
                 double* __restrict powers, double* __restrict consumption, double* __restrict sums) {
  const int n = network.bus_count;
  find_phasors(state, state + n, n, phasors);
  for (int i = 0; i < n; ++i) {
    const double square = state[n + i] * state[n + i];
    sums[2 * i] = square * network.shunts[2 * i], sums[2 * i + 1] = -square * network.shunts[2 * i + 1];
  }
  const Four conjugate = four(1, -1, 1, -1);
  for (int k = 0; k < network.branch_count; ++k) {
    const Branch& b = network.branches[k];
    const std::ptrdiff_t f = 2 * b.from, t = 2 * b.to;
    const Four power =
        complex_product(halves(phasors + f, phasors + t),
                        conjugate * currents(b, load(doubles(b.ft)), phasors + f, phasors + t));
    store(powers + 4 * k, power), add_halves(sums + f, sums + t, power);
  }
  for (int i = 0; i < n; ++i) consumption[i] = sums[2 * i], consumption[n + i] = sums[2 * i + 1];
}

// A bus's voltage acts through its own power, and through the conjugate of V * transpose(Y) (price conj(V)).
void find_price_gradient(NetworkArrays network, PointArrays point, const double* __restrict prices,
                         double* __restrict gradient, double* __restrict work) {
  const int n = network.bus_count;
  const double *v = point.phasors, *y = network.shunts;
  double* __restrict valued = work, * __restrict sums = work + 2 * n;
  for (int i = 0; i < n; ++i) {
    const double real = prices[i] * v[2 * i] + prices[n + i] * v[2 * i + 1];
    const double imaginary = prices[n + i] * v[2 * i] - prices[i] * v[2 * i + 1];
    valued[2 * i] = real, valued[2 * i + 1] = imaginary;
    sums[2 * i] = y[2 * i] * real - y[2 * i + 1] * imaginary;
    sums[2 * i + 1] = y[2 * i] * imaginary + y[2 * i + 1] * real;
  }
  for (int k = 0; k < network.branch_count; ++k) {
    const Branch& b = network.branches[k];
    const std::ptrdiff_t f = 2 * b.from, t = 2 * b.to;
    add_halves(sums + f, sums + t, currents(b, halves(doubles(b.tf), doubles(b.ft)), valued + f, valued + t));
  }
  const double *p = point.consumption, *q = p + n;
  for (int i = 0; i < n; ++i) {
    const double real = v[2 * i] * sums[2 * i] - v[2 * i + 1] * sums[2 * i + 1];
    const double imaginary = v[2 * i] * sums[2 * i + 1] + v[2 * i + 1] * sums[2 * i];
    gradient[i] = prices[n + i] * p[i] - prices[i] * q[i] - imaginary;
    gradient[n + i] = (prices[i] * p[i] + prices[n + i] * q[i] + real) * point.inverse[i];
  }
}

inline Four gather(const double* values, const int* at, std::ptrdiff_t step = 1) {
  return four(values[step * at[0]], values[step * at[1]], values[step * at[2]], values[step * at[3]]);
}

// The formulas are those of AcPoint's slopes and curvature, with the row's bus as the from end.
void set_mutual_blocks(const BusPairs* pairs, int count, int bus_count, PointArrays point,
                       const double* prices, double* blocks) {
  for (const BusPairs *own = pairs, *end = pairs + count; own != end; ++own) {
    for (int place : own[end - own > 3 ? 3 : 0].place) prefetch_block(blocks, place);
    const int *row = own->row, *column = own->column;
    const Four row_real = gather(point.phasors, row, 2), row_imaginary = gather(point.phasors + 1, row, 2);
    const Four column_real = gather(point.phasors, column, 2),
               column_imaginary = gather(point.phasors + 1, column, 2);
    const Four cosine = row_real * column_real + row_imaginary * column_imaginary;
    const Four sine = row_imaginary * column_real - row_real * column_imaginary;
    const Four row_p = load(own->row_g) * cosine + load(own->row_b) * sine;
    const Four row_q = load(own->row_g) * sine - load(own->row_b) * cosine;
    const Four column_p = load(own->column_g) * cosine - load(own->column_b) * sine;
    const Four column_q = zero() - load(own->column_g) * sine - load(own->column_b) * cosine;
    const Four row_lmp = gather(prices, row), row_rlmp = gather(prices + bus_count, row);
    const Four column_lmp = gather(prices, column), column_rlmp = gather(prices + bus_count, column);
    const Four along = row_lmp * row_p + row_rlmp * row_q + column_lmp * column_p + column_rlmp * column_q;
    const Four across = column_lmp * column_q - column_rlmp * column_p - row_lmp * row_q + row_rlmp * row_p;
    const Four per_row = gather(point.inverse, row), per_column = gather(point.inverse, column);
    auto set_column = [&](int k, Four a, Four b, Four c, Four d) {
      Four entries[4] = {a, b, c, d};
      turn(entries);
      for (int lane = 0; lane < 4; ++lane) store(block_at(blocks, own->place[lane]) + 4 * k, entries[lane]);
    };
    set_column(0, along, zero() - across * per_row, row_q, zero() - row_p);
    set_column(1, across * per_column, along * per_row * per_column, row_p * per_column, row_q * per_column);
    set_column(2, column_q, column_p * per_row, zero(), zero());
    set_column(3, zero() - column_p, column_q * per_row, zero(), zero());
  }
}
