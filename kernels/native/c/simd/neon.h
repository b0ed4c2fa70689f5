// Four floats in a register, with the NEON of AArch64. scalar.h gives the meaning of each
// operation.
#pragma once

#include <arm_neon.h>

#define LANES 4
#define TILE_VECTORS 4

typedef float32x4_t vec;
typedef uint32x4_t vmask;

INLINE vec v_set(real x) { return vdupq_n_f32(x); }
INLINE vec v_lane_numbers(void) { return (vec){0, 1, 2, 3}; }
INLINE vec v_load(const real *p) { return vld1q_f32(p); }
INLINE void v_store(real *p, vec x) { vst1q_f32(p, x); }

// There are no masked loads or stores, so the last elements go a lane at a time.
INLINE vec v_load_n(const real *p, int64_t n) {
  if (__builtin_expect(n >= LANES, 1)) return v_load(p);
  vec x = vld1q_lane_f32(p, v_set(0), 0);
  if (n > 1) x = vld1q_lane_f32(p + 1, x, 1);
  return n > 2 ? vld1q_lane_f32(p + 2, x, 2) : x;
}

INLINE void v_store_n(real *p, vec x, int64_t n) {
  if (__builtin_expect(n >= LANES, 1)) {
    v_store(p, x);
    return;
  }
  vst1q_lane_f32(p, x, 0);
  if (n > 1) vst1q_lane_f32(p + 1, x, 1);
  if (n > 2) vst1q_lane_f32(p + 2, x, 2);
}

INLINE void v_store_int32_n(int32_t *p, vec x, int64_t n) {
  int32_t lanes[LANES];
  vst1q_s32(lanes, vcvtq_s32_f32(x));
  for (int64_t i = 0; i < n && i < LANES; i++) p[i] = lanes[i];
}

INLINE vmask v_eq(vec a, vec b) { return vceqq_f32(a, b); }
INLINE vmask v_ne(vec a, vec b) { return vmvnq_u32(vceqq_f32(a, b)); }
INLINE vmask v_lt(vec a, vec b) { return vcltq_f32(a, b); }
INLINE vmask v_le(vec a, vec b) { return vcleq_f32(a, b); }
INLINE bool m_any(vmask mask) { return vmaxvq_u32(mask) != 0; }
INLINE vmask m_or(vmask a, vmask b) { return vorrq_u32(a, b); }
INLINE vmask m_first(int64_t n) { return v_lt(v_lane_numbers(), v_set((real)n)); }
INLINE vec v_select(vmask mask, vec a, vec b) { return vbslq_f32(mask, a, b); }

INLINE vec v_add(vec a, vec b) { return vaddq_f32(a, b); }
INLINE vec v_sub(vec a, vec b) { return vsubq_f32(a, b); }
INLINE vec v_mul(vec a, vec b) { return vmulq_f32(a, b); }
INLINE vec v_div(vec a, vec b) { return vdivq_f32(a, b); }
INLINE vec v_fma(vec a, vec b, vec c) { return vfmaq_f32(c, a, b); }
// NEON's own maximum and minimum pass on a NaN from either side, where these must give `b`.
INLINE vec v_max(vec a, vec b) { return v_select(v_lt(b, a), a, b); }
INLINE vec v_min(vec a, vec b) { return v_select(v_lt(a, b), a, b); }
INLINE vec v_neg(vec x) { return vnegq_f32(x); }
INLINE vec v_abs(vec x) { return vabsq_f32(x); }
INLINE vec v_sqrt(vec x) { return vsqrtq_f32(x); }
INLINE vec v_floor(vec x) { return vrndmq_f32(x); }
INLINE vec v_ceil(vec x) { return vrndpq_f32(x); }
INLINE vec v_round(vec x) { return vrndnq_f32(x); }
INLINE vec v_trunc(vec x) { return vrndq_f32(x); }

INLINE vec power_of_two(int32x4_t n) {
  return vreinterpretq_f32_s32(vshlq_n_s32(vaddq_s32(n, vdupq_n_s32(127)), 23));
}

// x * 2^n for a whole n. It takes two steps, because 2^n alone may not be a normal float.
INLINE vec v_scale(vec x, vec n) {
  const int32x4_t whole = vcvtnq_s32_f32(n), half = vshrq_n_s32(whole, 1);
  return v_mul(v_mul(x, power_of_two(half)), power_of_two(vsubq_s32(whole, half)));
}

// floor(log2(x)) for a positive, normal x.
INLINE vec v_exponent(vec x) {
  return v_sub(vcvtq_f32_u32(vshrq_n_u32(vreinterpretq_u32_f32(x), 23)), v_set(127));
}

INLINE real v_sum_lanes(vec x) { return vaddvq_f32(x); }
INLINE real v_max_lanes(vec x) { return vmaxvq_f32(x); }
INLINE vec v_even_lanes(vec first, vec second) { return vuzp1q_f32(first, second); }

INLINE void v_interleave(vec pair[2]) {
  const vec first = vzip1q_f32(pair[0], pair[1]);
  pair[1] = vzip2q_f32(pair[0], pair[1]);
  pair[0] = first;
}

// Interleaving the first half of the rows with the second, twice, transposes them.
INLINE void v_transpose(vec rows[LANES]) {
  UNROLL for (int pass = 0; pass < 2; pass++) {
    const float32x4x2_t even = vzipq_f32(rows[0], rows[2]), odd = vzipq_f32(rows[1], rows[3]);
    rows[0] = even.val[0];
    rows[1] = even.val[1];
    rows[2] = odd.val[0];
    rows[3] = odd.val[1];
  }
}
