// The kernels in portable C++, and the choice between kernel sets.
#include <cstdlib>
#include <stdexcept>
#include <string>

#include "kernels/kernels.hpp"

#if defined(LMPCORE_HAS_AVX2) && defined(_MSC_VER)
#include <immintrin.h>
#include <intrin.h>
#endif

namespace lmpcore {
namespace {

struct Four {
  double a, b, c, d;
};

inline Four load(const double* p) { return {p[0], p[1], p[2], p[3]}; }
inline Four load_once(const double* p) { return load(p); }
inline void store(double* p, Four v) { p[0] = v.a, p[1] = v.b, p[2] = v.c, p[3] = v.d; }
inline Four splat(double x) { return {x, x, x, x}; }
inline Four zero() { return splat(0); }
inline Four four(double a, double b, double c, double d) { return {a, b, c, d}; }
inline Four operator+(Four x, Four y) { return {x.a + y.a, x.b + y.b, x.c + y.c, x.d + y.d}; }
inline Four operator-(Four x, Four y) { return {x.a - y.a, x.b - y.b, x.c - y.c, x.d - y.d}; }
inline Four operator*(Four x, Four y) { return {x.a * y.a, x.b * y.b, x.c * y.c, x.d * y.d}; }
inline Four operator/(Four x, Four y) { return {x.a / y.a, x.b / y.b, x.c / y.c, x.d / y.d}; }
inline Four size(Four x) { return {::fabs(x.a), ::fabs(x.b), ::fabs(x.c), ::fabs(x.d)}; }
inline double larger(double x, double y) { return x > y ? x : y; }
inline Four larger(Four x, Four y) {
  return {larger(x.a, y.a), larger(x.b, y.b), larger(x.c, y.c), larger(x.d, y.d)};
}
inline int below(Four x, Four y) { return (x.a < y.a) + 2 * (x.b < y.b) + 4 * (x.c < y.c) + 8 * (x.d < y.d); }
inline Four plus_product(Four s, Four x, Four y) { return s + x * y; }
inline Four minus_product(Four s, Four x, Four y) { return s - x * y; }
inline Four halves(const double* low, const double* high) { return {low[0], low[1], high[0], high[1]}; }
inline void add_halves(double* low, double* high, Four v) {
  low[0] += v.a, low[1] += v.b, high[0] += v.c, high[1] += v.d;
}
inline Four complex_product(Four x, Four y) {
  return {x.a * y.a - x.b * y.b, x.a * y.b + x.b * y.a, x.c * y.c - x.d * y.d, x.c * y.d + x.d * y.c};
}
inline double sum(Four x) { return (x.a + x.b) + (x.c + x.d); }
inline Four sums(Four w, Four x, Four y, Four z) { return {sum(w), sum(x), sum(y), sum(z)}; }
inline void turn(Four* m) {
  const Four w = m[0], x = m[1], y = m[2], z = m[3];
  m[0] = {w.a, x.a, y.a, z.a}, m[1] = {w.b, x.b, y.b, z.b};
  m[2] = {w.c, x.c, y.c, z.c}, m[3] = {w.d, x.d, y.d, z.d};
}

#include "kernels/kernel_set.hpp"

const Kernels* fastest_supported() {
#if defined(LMPCORE_HAS_AVX2) && defined(_MSC_VER)
  int basic[4], extended[4];
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  const bool fma = basic[2] & (1 << 12), saved = (basic[2] & (1 << 27)) && (_xgetbv(0) & 6) == 6;
  const int wanted = 1 << 3 | 1 << 5 | 1 << 8;  // AVX2, and BMI1 and BMI2, which /arch:AVX2 may use too
  if (fma && saved && (extended[1] & wanted) == wanted) return &avx2_kernels();
#elif defined(LMPCORE_HAS_AVX2)
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return &avx2_kernels();
#endif
  return &baseline_kernels();
}

const Kernels* choose() {
  const Kernels* fastest = fastest_supported();
  const char* setting = std::getenv("LMPCORE_KERNELS");
  const std::string wanted = setting ? setting : "";
  if (wanted.empty() || wanted == fastest->name) return fastest;
  if (wanted == baseline_kernels().name) return &baseline_kernels();
  throw std::invalid_argument("LMPCORE_KERNELS is '" + wanted +
                              "', which this machine cannot run. Unset it, " +
                              "or set it to 'baseline' or '" + fastest->name + "'.");
}

}  // namespace

const Kernels& baseline_kernels() {
  static const Kernels set = kernel_set("baseline");
  return set;
}

double largest(const double* values, std::ptrdiff_t count) { return kernels().largest_size(values, count); }

const Kernels& kernels() {
  static const Kernels* chosen = choose();
  return *chosen;
}

}  // namespace lmpcore
