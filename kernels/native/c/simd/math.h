// Transcendental functions and activations of vectors, accurate to a few units in the last place.
#pragma once

#include "simd.h"

// Defines a function of vectors by calling the C library on each lane.
#define UNARY_FROM_LIBM(name) EACH_LANE(v_##name, name)
#define EACH_LANE(function, name)                                                                  \
  static inline vec function(vec x) {                                                              \
    real lanes[LANES];                                                                             \
    v_store(lanes, x);                                                                             \
    for (int i = 0; i < LANES; i++) lanes[i] = LIBM(name)(lanes[i]);                               \
    return v_load(lanes);                                                                          \
  }

#define BINARY_FROM_LIBM(name)                                                                     \
  static inline vec v_##name(vec a, vec b) {                                                       \
    real left[LANES], right[LANES];                                                                \
    v_store(left, a);                                                                              \
    v_store(right, b);                                                                             \
    for (int i = 0; i < LANES; i++) left[i] = LIBM(name)(left[i], right[i]);                       \
    return v_load(left);                                                                           \
  }

// clang-format off
UNARY_FROM_LIBM(tan)
UNARY_FROM_LIBM(asin)  UNARY_FROM_LIBM(acos)  UNARY_FROM_LIBM(atan)
UNARY_FROM_LIBM(sinh)  UNARY_FROM_LIBM(cosh)
UNARY_FROM_LIBM(asinh) UNARY_FROM_LIBM(acosh) UNARY_FROM_LIBM(atanh)
BINARY_FROM_LIBM(pow)  BINARY_FROM_LIBM(fmod) BINARY_FROM_LIBM(atan2)

#if LANES == 1
UNARY_FROM_LIBM(sin) UNARY_FROM_LIBM(cos)
UNARY_FROM_LIBM(exp) UNARY_FROM_LIBM(log) UNARY_FROM_LIBM(tanh)
UNARY_FROM_LIBM(erf) UNARY_FROM_LIBM(erfc)
UNARY_FROM_LIBM(expm1) UNARY_FROM_LIBM(log1p)
INLINE vec v_exp_decay(vec x) { return v_exp(x); }
INLINE vec v_gaussian(vec x) { return v_exp(x * x / -2); }
INLINE vec v_normal_cdf(vec x) { return v_erfc(x * (real)-0.70710678118654752) / 2; }
#else
EACH_LANE(exact_sin, sin) EACH_LANE(exact_cos, cos)
#include "polynomials.h"
#include "sines.h"
#endif

INLINE vec v_relu(vec x) { return v_max(v_zero(), x); }
// clang-format on

INLINE vec v_relu6(vec x) { return v_min(v_set(6), v_relu(x)); }

INLINE vec v_hardswish(vec x) {
  return v_mul(x, v_mul(v_relu6(v_add(x, v_set(3))), v_set((real)(1.0 / 6))));
}

INLINE vec v_sigmoid(vec x) { return v_div(v_set(1), v_add(v_set(1), v_exp(v_neg(x)))); }
INLINE vec v_silu(vec x) { return v_div(x, v_add(v_set(1), v_exp(v_neg(x)))); }

// Not written with erf, since 1 + erf would lose every digit of the negative tail.
INLINE vec v_gelu(vec x) { return v_mul(x, v_normal_cdf(x)); }

// The compiler sees that the distribution needs the same exponential as the density.
INLINE vec v_geluSlope(vec x) {
  return v_fma(x, v_mul(v_gaussian(x), v_set((real)0.39894228040143268)), v_normal_cdf(x));
}

// x / 2 * (1 + tanh(u)) is x * sigmoid(2u), where u = sqrt(2 / pi) * (x + 0.044715 x^3).
INLINE vec v_geluTanh(vec x) {
  const double scale = 2 * 0.79788456080286536;
  vec factor = v_fma(v_mul(x, x), v_set((real)(scale * 0.044715)), v_set((real)scale));
  const vec decay = v_exp_decay(v_neg(v_mul(v_abs(x), factor)));
  return v_div(v_select(v_lt(x, v_zero()), v_mul(x, decay), x), v_add(v_set(1), decay));
}
