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

inline bool all_zero(Four w, Four x, Four y, Four z) {
  const __m256i bits = _mm256_castpd_si256(_mm256_or_pd(_mm256_or_pd(w, x), _mm256_or_pd(y, z)));
  return _mm256_testz_si256(bits, bits);
}

#include "block_kernels.hpp"
#include "panel_kernels.hpp"

}  // namespace

const Kernels& avx2_kernels() {
  static const Kernels set{"avx2", sweep_panel, multiply_panel, unload_panel, factorise_blocks, solve_blocks};
  return set;
}

}  // namespace lmpcore
