// The kernels for AVX2 with FMA. This is the only file built with those instructions.
#include <immintrin.h>

#include "kernels/kernels.hpp"

namespace lmpcore {
namespace {

using Four = __m256d;

inline Four load(const double* p) { return _mm256_loadu_pd(p); }
// For a value that is used twice. Given load(), a compiler fetches it for each use.
inline Four load_once(const double* p) {
  return _mm256_castsi256_pd(_mm256_lddqu_si256(reinterpret_cast<const __m256i*>(p)));
}
inline void store(double* p, Four v) { _mm256_storeu_pd(p, v); }
inline Four splat(double x) { return _mm256_set1_pd(x); }
inline Four zero() { return _mm256_setzero_pd(); }
inline Four four(double a, double b, double c, double d) { return _mm256_setr_pd(a, b, c, d); }
#if defined(_MSC_VER) && !defined(__clang__)  // The other compilers have these already.
inline Four operator+(Four x, Four y) { return _mm256_add_pd(x, y); }
inline Four operator-(Four x, Four y) { return _mm256_sub_pd(x, y); }
inline Four operator*(Four x, Four y) { return _mm256_mul_pd(x, y); }
inline Four operator/(Four x, Four y) { return _mm256_div_pd(x, y); }
#endif
inline Four size(Four x) { return _mm256_andnot_pd(splat(-0.0), x); }
inline Four larger(Four x, Four y) { return _mm256_max_pd(x, y); }
// A bit for each entry.
inline int below(Four x, Four y) { return _mm256_movemask_pd(_mm256_cmp_pd(x, y, _CMP_LT_OQ)); }
inline Four plus_product(Four s, Four x, Four y) { return _mm256_fmadd_pd(x, y, s); }
inline Four minus_product(Four s, Four x, Four y) { return _mm256_fnmadd_pd(x, y, s); }

inline Four halves(const double* low, const double* high) {
  return _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(low)), _mm_loadu_pd(high), 1);
}
inline void add_halves(double* low, double* high, Four v) {
  _mm_storeu_pd(low, _mm_add_pd(_mm_loadu_pd(low), _mm256_castpd256_pd128(v)));
  _mm_storeu_pd(high, _mm_add_pd(_mm_loadu_pd(high), _mm256_extractf128_pd(v, 1)));
}
inline Four complex_product(Four x, Four y) {
  return _mm256_fmaddsub_pd(_mm256_movedup_pd(x), y, _mm256_permute_pd(x, 15) * _mm256_permute_pd(y, 5));
}

inline Four sums(Four w, Four x, Four y, Four z) {
  const Four first = _mm256_hadd_pd(w, x), second = _mm256_hadd_pd(y, z);
  return _mm256_add_pd(_mm256_permute2f128_pd(first, second, 0x20),
                       _mm256_permute2f128_pd(first, second, 0x31));
}

// Transposes a 4 x 4 matrix.
inline void turn(Four* m) {
  const Four even = _mm256_unpacklo_pd(m[0], m[1]), odd = _mm256_unpackhi_pd(m[0], m[1]);
  const Four more_even = _mm256_unpacklo_pd(m[2], m[3]), more_odd = _mm256_unpackhi_pd(m[2], m[3]);
  m[0] = _mm256_permute2f128_pd(even, more_even, 0x20), m[1] = _mm256_permute2f128_pd(odd, more_odd, 0x20);
  m[2] = _mm256_permute2f128_pd(even, more_even, 0x31), m[3] = _mm256_permute2f128_pd(odd, more_odd, 0x31);
}

#include "kernels/kernel_set.hpp"

}  // namespace

const Kernels& avx2_kernels() {
  static const Kernels set = kernel_set("avx2");
  return set;
}

}  // namespace lmpcore
