// Sixteen floats in a register, with AVX-512. scalar.h gives the meaning of each operation.
#pragma once

#include <immintrin.h>

#define LANES 16
#define TILE_VECTORS 4

typedef __m512 vec;
typedef __mmask16 vmask;

INLINE vmask m_first(int64_t n) { return (vmask)((1u << n) - 1); }

INLINE vec v_set(real x) { return _mm512_set1_ps(x); }
INLINE vec v_load(const real *p) { return _mm512_loadu_ps(p); }
INLINE void v_store(real *p, vec x) { _mm512_storeu_ps(p, x); }

INLINE vec v_lane_numbers(void) {
  return _mm512_setr_ps(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
}

INLINE vec v_load_n(const real *p, int64_t n) {
  return n >= LANES ? v_load(p) : _mm512_maskz_loadu_ps(m_first(n), p);
}

INLINE void v_store_n(real *p, vec x, int64_t n) {
  n >= LANES ? v_store(p, x) : _mm512_mask_storeu_ps(p, m_first(n), x);
}

INLINE void v_store_int32_n(int32_t *p, vec x, int64_t n) {
  v_store_n((real *)p, _mm512_castsi512_ps(_mm512_cvttps_epi32(x)), n);
}

INLINE vec v_add(vec a, vec b) { return _mm512_add_ps(a, b); }
INLINE vec v_sub(vec a, vec b) { return _mm512_sub_ps(a, b); }
INLINE vec v_mul(vec a, vec b) { return _mm512_mul_ps(a, b); }
INLINE vec v_div(vec a, vec b) { return _mm512_div_ps(a, b); }
INLINE vec v_fma(vec a, vec b, vec c) { return _mm512_fmadd_ps(a, b, c); }
INLINE vec v_max(vec a, vec b) { return _mm512_max_ps(a, b); }
INLINE vec v_min(vec a, vec b) { return _mm512_min_ps(a, b); }
INLINE vec v_neg(vec x) { return _mm512_xor_ps(x, v_set(-0.0f)); }
INLINE vec v_abs(vec x) { return _mm512_abs_ps(x); }
INLINE vec v_sqrt(vec x) { return _mm512_sqrt_ps(x); }
INLINE vec v_floor(vec x) { return _mm512_roundscale_ps(x, _MM_FROUND_TO_NEG_INF); }
INLINE vec v_ceil(vec x) { return _mm512_roundscale_ps(x, _MM_FROUND_TO_POS_INF); }
INLINE vec v_round(vec x) { return _mm512_roundscale_ps(x, _MM_FROUND_TO_NEAREST_INT); }
INLINE vec v_trunc(vec x) { return _mm512_roundscale_ps(x, _MM_FROUND_TO_ZERO); }

INLINE vmask v_eq(vec a, vec b) { return _mm512_cmp_ps_mask(a, b, _CMP_EQ_OQ); }
INLINE vmask v_ne(vec a, vec b) { return _mm512_cmp_ps_mask(a, b, _CMP_NEQ_UQ); }
INLINE vmask v_lt(vec a, vec b) { return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ); }
INLINE vmask v_le(vec a, vec b) { return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ); }
INLINE bool m_any(vmask mask) { return mask != 0; }
INLINE vmask m_or(vmask a, vmask b) { return _kor_mask16(a, b); }
INLINE vec v_select(vmask mask, vec a, vec b) { return _mm512_mask_blend_ps(mask, b, a); }

INLINE vec v_scale(vec x, vec n) { return _mm512_scalef_ps(x, n); }
INLINE vec v_exponent(vec x) { return _mm512_getexp_ps(x); }

INLINE real v_sum_lanes(vec x) { return _mm512_reduce_add_ps(x); }
INLINE real v_max_lanes(vec x) { return _mm512_reduce_max_ps(x); }

INLINE vec v_even_lanes(vec first, vec second) {
  __m512i even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
  return _mm512_permutex2var_ps(first, even, second);
}

INLINE void v_interleave(vec pair[2]) {
  const __m512i low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
  const vec first = _mm512_permutex2var_ps(pair[0], low, pair[1]);
  pair[1] = _mm512_permutex2var_ps(pair[0], _mm512_add_epi32(low, _mm512_set1_epi32(8)), pair[1]);
  pair[0] = first;
}

// Stores `n` lanes to every other element.
INLINE void v_store_spread(real *p, vec x, int64_t n) {
  const __m512i low = _mm512_setr_epi32(0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7);
  const __m512i high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
  const uint32_t wanted = 0x55555555u >> (32 - 2 * n);
  _mm512_mask_storeu_ps(p, (vmask)wanted, _mm512_permutexvar_ps(low, x));
  if (n > 8)
    _mm512_mask_storeu_ps(p + LANES, (vmask)(wanted >> 16), _mm512_permutexvar_ps(high, x));
}

// Transposes 4x4 blocks within the 128-bit quarters, then the blocks themselves.
INLINE void v_transpose(vec rows[LANES]) {
  vec other[LANES];
  UNROLL for (int i = 0; i < LANES; i += 2) {
    other[i] = _mm512_unpacklo_ps(rows[i], rows[i + 1]);
    other[i + 1] = _mm512_unpackhi_ps(rows[i], rows[i + 1]);
  }
  UNROLL for (int i = 0; i < LANES; i += 2) {
    int first = i / 4 * 4 + i % 4 / 2;
    rows[i] = _mm512_shuffle_ps(other[first], other[first + 2], 0x44);
    rows[i + 1] = _mm512_shuffle_ps(other[first], other[first + 2], 0xee);
  }
  UNROLL for (int i = 0; i < 8; i++) {
    int first = i / 4 * 8 + i % 4;
    other[first] = _mm512_shuffle_f32x4(rows[first], rows[first + 4], 0x88);
    other[first + 4] = _mm512_shuffle_f32x4(rows[first], rows[first + 4], 0xdd);
  }
  UNROLL for (int i = 0; i < 8; i++) {
    rows[i] = _mm512_shuffle_f32x4(other[i], other[i + 8], 0x88);
    rows[i + 8] = _mm512_shuffle_f32x4(other[i], other[i + 8], 0xdd);
  }
}
