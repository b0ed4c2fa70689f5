// sin and cos for vectors of floats: a reduction to an eighth of a turn, and Taylor series.
#pragma once

#include "polynomials.h"

// A quarter turn in three parts, which reduce arguments up to the limit without losing digits.
#define QUARTER_HIGH 0x1.921fb6p+0f
#define QUARTER_MIDDLE -0x1.777a5cp-25f
#define QUARTER_LOW -0x1.ee59dap-50f
#define MAX_REDUCED 0x1p20f

// The sine of x plus `quarters` quarter turns. `exact` gives it for arguments beyond the limit.
INLINE vec turned_sine(vec x, real quarters, vec exact(vec)) {
  const vec n = v_round(v_mul(x, v_set(0.63661977f)));
  vec r = v_fma(n, v_set(-QUARTER_HIGH), x);
  r = v_fma(n, v_set(-QUARTER_LOW), v_fma(n, v_set(-QUARTER_MIDDLE), r));
  const vec square = v_mul(r, r);
  const vec tail = POLYNOMIAL(square, 1.f / 362880, -1.f / 5040, 1.f / 120, -1.f / 6);
  const vec sine = v_fma(v_mul(r, square), tail, r);
  const vec cosine =
      POLYNOMIAL(square, -1.f / 3628800, 1.f / 40320, -1.f / 720, 1.f / 24, -0.5f, 1);

  const vec halves = v_mul(v_add(n, v_set(quarters)), v_set(0.5f)), whole = v_floor(halves);
  const vec turns = v_mul(whole, v_set(0.5f));
  vec y = v_select(v_eq(halves, whole), sine, cosine);
  y = v_select(v_eq(turns, v_floor(turns)), y, v_neg(y));
  const vmask is_large = v_lt(v_set(MAX_REDUCED), v_abs(x));
  return m_any(is_large) ? v_select(is_large, exact(x), y) : y;
}

INLINE vec v_sin(vec x) { return v_select(v_eq(x, v_zero()), x, turned_sine(x, 0, exact_sin)); }
INLINE vec v_cos(vec x) { return turned_sine(x, 1, exact_cos); }
