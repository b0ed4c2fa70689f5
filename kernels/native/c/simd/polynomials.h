// exp, log, tanh and erf for vectors of floats, by range reduction and short polynomials.
#pragma once

// ln 2 in two parts. The first has so few bits that its product with an exponent is exact.
#define LN2_HIGH 0.693359375f
#define LN2_LOW -2.12194440e-4f

// Horner's rule, from the highest power down.
INLINE vec v_polynomial(vec x, const real *coefficients, int count) {
  vec sum = v_set(coefficients[0]);
  UNROLL for (int i = 1; i < count; i++) sum = v_fma(sum, x, v_set(coefficients[i]));
  return sum;
}

#define POLYNOMIAL(x, ...)                                                                         \
  v_polynomial(x, (const real[]){__VA_ARGS__}, sizeof((const real[]){__VA_ARGS__}) / sizeof(real))

// Splits x into n ln 2 + r with |r| <= ln 2 / 2, and returns exp(r) - 1 from its Taylor series.
INLINE vec reduced_expm1(vec x, vec *n) {
  *n = v_round(v_mul(x, v_set(1.44269504f)));
  vec r = v_fma(*n, v_set(-LN2_LOW), v_fma(*n, v_set(-LN2_HIGH), x));
  vec tail = POLYNOMIAL(r, 1.f / 5040, 1.f / 720, 1.f / 120, 1.f / 24, 1.f / 6, 1.f / 2);
  return v_fma(v_mul(r, r), tail, r);
}

INLINE vec v_exp(vec x) {
  // Lanes that vanish are computed from 0, because an underflow is very slow on some CPUs.
  vmask vanishes = v_lt(x, v_set(-104));
  vec n, fraction = reduced_expm1(v_min(v_set(89), v_select(vanishes, v_zero(), x)), &n);
  return v_select(vanishes, v_zero(), v_scale(v_add(fraction, v_set(1)), n));
}

// exp x for x <= 0, in half the steps of `v_exp`. It gives zero from about the smallest normal
// float.
INLINE vec v_exp_decay(vec x) {
  typedef uint32_t bits __attribute__((vector_size(sizeof(vec))));
  // Adding this rounds to a whole n, and leaves the exponent field of 2^n in the lowest bits.
  const vec offset = v_set(0x1.8p23f + 127), log2_e = v_set(1.44269504f);
  const vec bounded = v_max(v_set(-88), x), rounded = v_fma(bounded, log2_e, offset);
  const vec r = v_fma(bounded, log2_e, v_sub(offset, rounded));
  // A minimax fit of 2^r, with a relative error under 1e-7.
  const vec fraction =
      POLYNOMIAL(r, 0.00132647273f, 0.00967151299f, 0.0555073358f, 0.240222424f, 0.693147004f, 1);
  return v_mul(fraction, (vec)((bits)rounded << 23));
}

// From 17 on, the 1 no longer counts, and 2^n alone may overflow.
INLINE vec v_expm1(vec x) {
  vec n, fraction = reduced_expm1(v_min(v_set(89), v_max(v_set(-30), x)), &n);
  vec power = v_scale(v_set(1), n);
  vec result = v_select(v_lt(x, v_set(17)), v_fma(fraction, power, v_sub(power, v_set(1))),
                        v_scale(v_add(fraction, v_set(1)), n));
  return v_select(v_eq(x, v_zero()), x, result);
}

INLINE vec with_sign_of(vec x, vec magnitude) {
  return v_select(v_lt(x, v_zero()), v_neg(magnitude), magnitude);
}

// tanh |x| = e / (e + 2), where e = exp(2 |x|) - 1 keeps its digits near 0.
INLINE vec v_tanh(vec x) {
  vec n, fraction = reduced_expm1(v_min(v_set(20), v_mul(v_abs(x), v_set(2))), &n);
  vec power = v_scale(v_set(1), n);
  vec e = v_fma(fraction, power, v_sub(power, v_set(1)));
  return with_sign_of(x, v_div(e, v_add(e, v_set(2))));
}

// With x = 2^n m and m near 1, log m is 2 atanh(s) for the small s = (m - 1) / (m + 1).
INLINE vec v_log(vec x) {
  vmask small = v_lt(x, v_set(1e-30f));
  vec normal = v_select(small, v_mul(x, v_set(0x1p32f)), x);
  vec n = v_add(v_exponent(v_mul(normal, v_set(0.70710678f))), v_set(1));
  vec m = v_scale(normal, v_neg(n));
  n = v_select(small, v_sub(n, v_set(32)), n);
  vec s = v_div(v_sub(m, v_set(1)), v_add(m, v_set(1)));
  vec series = v_mul(s, POLYNOMIAL(v_mul(s, s), 2.f / 9, 2.f / 7, 2.f / 5, 2.f / 3, 2));
  vec result = v_fma(n, v_set(LN2_HIGH), v_fma(n, v_set(LN2_LOW), series));
  result = v_select(v_lt(x, v_set(INFINITY)), result, x);
  result = v_select(v_eq(x, v_zero()), v_set(-INFINITY), result);
  return v_select(v_lt(x, v_zero()), v_set(NAN), result);
}

// The quotient makes up for what rounding 1 + x has lost.
INLINE vec v_log1p(vec x) {
  vec sum = v_add(x, v_set(1)), kept = v_sub(sum, v_set(1));
  vec factor = v_select(v_eq(kept, x), v_set(1), v_div(x, kept));
  return v_select(v_eq(kept, v_zero()), x, v_mul(v_log(sum), factor));
}

// The normal distribution's mass above `a` >= 0, divided by exp(-a^2 / 2). The quotient is a
// minimax fit, with a relative error under 1e-8 wherever that mass is a normal float.
INLINE vec scaled_tail(vec a) {
  a = v_min(v_set(16), a);
  return v_div(
      POLYNOMIAL(a, 0.00396534895f, 0.0396255191f, 0.180258226f, 0.434294357f, 0.5f),
      POLYNOMIAL(a, 0.00993950224f, 0.0993342487f, 0.461607321f, 1.19016668f, 1.66647351f, 1));
}

INLINE vec v_gaussian(vec x) { return v_exp_decay(v_mul(v_mul(x, v_set(-0.5f)), x)); }

INLINE vec v_normal_cdf(vec x) {
  const vec tail = v_mul(v_gaussian(x), scaled_tail(v_abs(x)));
  return v_select(v_lt(x, v_zero()), tail, v_sub(v_set(1), tail));
}

// Near 0, where 1 - erfc would cancel, the Taylor series takes over.
INLINE vec v_erf(vec x) {
  vec a = v_abs(x);
  vec series =
      POLYNOMIAL(v_mul(x, x), 1.f / 9360, -1.f / 1320, 1.f / 216, -1.f / 42, 1.f / 10, -1.f / 3, 1);
  vec near = v_mul(v_mul(x, v_set(1.12837917f)), series);
  vec tail = v_mul(v_exp_decay(v_neg(v_mul(a, a))), scaled_tail(v_mul(a, v_set(1.41421356f))));
  return v_select(v_lt(a, v_set(0.6f)), near, with_sign_of(x, v_fma(tail, v_set(-2), v_set(1))));
}
