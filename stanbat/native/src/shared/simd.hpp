// Vector instructions that are chosen when the module loads, so that one build runs on any
// processor.
#pragma once

#include <cstddef>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define STANBAT_VECTORISED \
  __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
// For what such a function calls, which would otherwise be built only for the oldest processors.
#define STANBAT_INLINE __attribute__((always_inline)) inline
#else
#define STANBAT_VECTORISED
#define STANBAT_INLINE inline
#endif

// Before a short loop, which a compiler would otherwise unroll and leave scalar.
#ifdef _MSC_VER
#define STANBAT_SIMD
#else
#define STANBAT_SIMD _Pragma("omp simd")
#endif

#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
#endif

namespace stanbat {

// While it lives, this thread takes subnormal numbers for 0. A decaying response is full of them,
// and each costs as much as a hundred others.
class FlushToZero {
#if defined(__x86_64__) || defined(_M_X64)
 public:
  FlushToZero() : before_(_mm_getcsr()) { _mm_setcsr(before_ | 0x8040); }
  ~FlushToZero() { _mm_setcsr(before_); }

 private:
  unsigned before_;
#else
 public:
  FlushToZero() {}
#endif
};

// to += factor * from.
inline void add_scaled(double* __restrict to, const double* __restrict from, double factor,
                       std::size_t n) {
  for (std::size_t i = 0; i < n; ++i) to[i] += factor * from[i];
}

}  // namespace stanbat
