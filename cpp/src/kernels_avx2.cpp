// The kernels for AVX2 with FMA. This is the only file built with those instructions.
#include <immintrin.h>

#include "kernels.hpp"

namespace lmpcore {
namespace {

using Four = __m256d;

inline Four load(const double* p) { return _mm256_loadu_pd(p); }
inline void store(double* p, Four v) { _mm256_storeu_pd(p, v); }
inline Four splat(double x) { return _mm256_set1_pd(x); }
inline Four zero() { return _mm256_setzero_pd(); }
inline Four minus(Four x, Four y) { return _mm256_sub_pd(x, y); }
inline Four times(Four x, Four y) { return _mm256_mul_pd(x, y); }
inline Four plus_product(Four s, Four x, Four y) { return _mm256_fmadd_pd(x, y, s); }
inline Four minus_product(Four s, Four x, Four y) { return _mm256_fnmadd_pd(x, y, s); }

inline Four sums(Four w, Four x, Four y, Four z) {
  const Four first = _mm256_hadd_pd(w, x), second = _mm256_hadd_pd(y, z);
  return _mm256_add_pd(_mm256_permute2f128_pd(first, second, 0x20),
                       _mm256_permute2f128_pd(first, second, 0x31));
}

// Stores the 4 x 4 matrix with these columns, its rows `stride` apart.
inline void store_across(double* to, std::ptrdiff_t stride, Four w, Four x, Four y, Four z) {
  const Four even = _mm256_unpacklo_pd(w, x), odd = _mm256_unpackhi_pd(w, x);
  const Four more_even = _mm256_unpacklo_pd(y, z), more_odd = _mm256_unpackhi_pd(y, z);
  store(to, _mm256_permute2f128_pd(even, more_even, 0x20));
  store(to + stride, _mm256_permute2f128_pd(odd, more_odd, 0x20));
  store(to + 2 * stride, _mm256_permute2f128_pd(even, more_even, 0x31));
  store(to + 3 * stride, _mm256_permute2f128_pd(odd, more_odd, 0x31));
}

#include "block_kernels.hpp"
#include "panel_kernels.hpp"

}  // namespace

const Kernels& avx2_kernels() {
  static const Kernels set{"avx2", sweep_panel, multiply_panel, unload_panel, factorise_blocks, solve_blocks};
  return set;
}

}  // namespace lmpcore
