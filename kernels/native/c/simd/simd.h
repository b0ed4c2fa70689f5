// A vector of LANES reals, and the operations that every instruction set provides for it.
//
// A function that ends in _n takes the number of elements left, which is at least 1 and may exceed
// LANES. It touches no memory beyond them, and loads zeros in their place.
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

// GS_COMPACT gives up speed for less code, which is also much quicker to compile.
#ifdef GS_COMPACT
#define INLINE static inline __attribute__((unused))
#define UNROLL
#else
#define INLINE static inline __attribute__((always_inline, unused))
#define UNROLL _Pragma("GCC unroll 16")
#endif

#ifdef GS_FLOAT64
typedef double real;
#define LIBM(name) name
#else
typedef float real;
#define LIBM(name) name##f
#endif

#if defined(GS_AVX512)
#include "avx512.h"
#elif defined(GS_AVX2)
#include "avx2.h"
#elif defined(GS_NEON)
#include "neon.h"
#else
#include "scalar.h"
#endif

INLINE vec v_zero(void) { return v_set(0); }
INLINE vmask v_isnan(vec x) { return v_ne(x, x); }

// Replaces the lanes from `n` on with `fill`.
INLINE vec v_keep_n(vec x, int64_t n, real fill) {
  return n >= LANES ? x : v_select(m_first(n), x, v_set(fill));
}

// Like v_max and v_min, but a NaN in either operand wins.
INLINE vec v_maximum(vec a, vec b) { return v_select(v_isnan(a), a, v_max(a, b)); }
INLINE vec v_minimum(vec a, vec b) { return v_select(v_isnan(a), a, v_min(a, b)); }

// Keeps a vector in a register. The compiler would load it again for each use, aligned or not.
INLINE vec v_load_once(const real *p) {
  vec x = v_load(p);
#if defined(GS_AVX512) || defined(GS_AVX2)
  __asm__("" : "+v"(x));
#endif
  return x;
}

// Loads bytes, such as bools, as numbers.
INLINE vec v_load_bytes_n(const uint8_t *p, int64_t n) {
  real lanes[LANES] = {0};
  if (n >= LANES) {
    for (int i = 0; i < LANES; i++) lanes[i] = p[i];
  } else {
    for (int i = 0; i < n; i++) lanes[i] = p[i];
  }
  return v_load(lanes);
}

// Hides an integer or a pointer from the compiler, which then leaves the loop around it as it is.
#if defined(GS_AVX512) || defined(GS_AVX2)
#define OPAQUE(value) __asm__("" : "+r"(value))
#else
#define OPAQUE(value) (void)0
#endif

// Loads every `stride`th element.
INLINE vec v_load_strided(const real *p, int64_t stride, int64_t n) {
  if (stride == 1) return v_load_n(p, n);
  if (n > LANES) n = LANES;
  if (stride == 2) {
    vec second = 2 * n - 1 > LANES ? v_load_n(p + LANES, 2 * n - 1 - LANES) : v_zero();
    return v_even_lanes(v_load_n(p, 2 * n - 1), second);
  }
  real lanes[LANES] = {0};
  for (int64_t i = 0; i < n; i++) lanes[i] = p[i * stride];
  return v_load(lanes);
}

// Stores to every `stride`th element.
INLINE void v_store_strided(real *p, int64_t stride, vec x, int64_t n) {
  if (__builtin_expect(stride == 1, 1)) {
    v_store_n(p, x, n);
    return;
  }
#ifdef GS_AVX512
  if (stride == 2) {
    v_store_spread(p, x, n < LANES ? n : LANES);
    return;
  }
#endif
  real lanes[LANES];
  v_store(lanes, x);
  for (int64_t i = 0; i < n && i < LANES; i++) p[i * stride] = lanes[i];
}
