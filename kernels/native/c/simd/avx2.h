// Eight floats in a register, with AVX2 and FMA. scalar.h gives the meaning of each operation.
#pragma once

#include <immintrin.h>

#define LANES 8
#define TILE_VECTORS 2

typedef __m256 vec;
typedef __m256 vmask;

INLINE __m256i first_lanes(int64_t n) {
  return _mm256_cmpgt_epi32(_mm256_set1_epi32((int)n), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}

INLINE vec v_set(real x) { return _mm256_set1_ps(x); }
INLINE vec v_lane_numbers(void) { return _mm256_setr_ps(0, 1, 2, 3, 4, 5, 6, 7); }
INLINE vec v_load(const real *p) { return _mm256_loadu_ps(p); }
INLINE void v_store(real *p, vec x) { _mm256_storeu_ps(p, x); }

INLINE vec v_load_n(const real *p, int64_t n) {
  return n >= LANES ? v_load(p) : _mm256_maskload_ps(p, first_lanes(n));
}

INLINE void v_store_n(real *p, vec x, int64_t n) {
  n >= LANES ? v_store(p, x) : _mm256_maskstore_ps(p, first_lanes(n), x);
}

INLINE void v_store_int32_n(int32_t *p, vec x, int64_t n) {
  v_store_n((real *)p, _mm256_castsi256_ps(_mm256_cvttps_epi32(x)), n);
}

INLINE vec v_add(vec a, vec b) { return _mm256_add_ps(a, b); }
INLINE vec v_sub(vec a, vec b) { return _mm256_sub_ps(a, b); }
INLINE vec v_mul(vec a, vec b) { return _mm256_mul_ps(a, b); }
INLINE vec v_div(vec a, vec b) { return _mm256_div_ps(a, b); }
INLINE vec v_fma(vec a, vec b, vec c) { return _mm256_fmadd_ps(a, b, c); }
INLINE vec v_max(vec a, vec b) { return _mm256_max_ps(a, b); }
INLINE vec v_min(vec a, vec b) { return _mm256_min_ps(a, b); }
INLINE vec v_neg(vec x) { return _mm256_xor_ps(x, v_set(-0.0f)); }
INLINE vec v_abs(vec x) { return _mm256_andnot_ps(v_set(-0.0f), x); }
INLINE vec v_sqrt(vec x) { return _mm256_sqrt_ps(x); }
INLINE vec v_floor(vec x) { return _mm256_floor_ps(x); }
INLINE vec v_ceil(vec x) { return _mm256_ceil_ps(x); }
INLINE vec v_round(vec x) { return _mm256_round_ps(x, _MM_FROUND_TO_NEAREST_INT); }
INLINE vec v_trunc(vec x) { return _mm256_round_ps(x, _MM_FROUND_TO_ZERO); }

INLINE vmask v_eq(vec a, vec b) { return _mm256_cmp_ps(a, b, _CMP_EQ_OQ); }
INLINE vmask v_ne(vec a, vec b) { return _mm256_cmp_ps(a, b, _CMP_NEQ_UQ); }
INLINE vmask v_lt(vec a, vec b) { return _mm256_cmp_ps(a, b, _CMP_LT_OQ); }
INLINE vmask v_le(vec a, vec b) { return _mm256_cmp_ps(a, b, _CMP_LE_OQ); }
INLINE bool m_any(vmask mask) { return _mm256_movemask_ps(mask) != 0; }
INLINE vmask m_or(vmask a, vmask b) { return _mm256_or_ps(a, b); }
INLINE vmask m_first(int64_t n) { return _mm256_castsi256_ps(first_lanes(n)); }
INLINE vec v_select(vmask mask, vec a, vec b) { return _mm256_blendv_ps(b, a, mask); }

INLINE vec power_of_two(__m256i n) {
  return _mm256_castsi256_ps(_mm256_slli_epi32(_mm256_add_epi32(n, _mm256_set1_epi32(127)), 23));
}

// x * 2^n for a whole n. It takes two steps, because 2^n alone may not be a normal float.
INLINE vec v_scale(vec x, vec n) {
  __m256i whole = _mm256_cvtps_epi32(n), half = _mm256_srai_epi32(whole, 1);
  return v_mul(v_mul(x, power_of_two(half)), power_of_two(_mm256_sub_epi32(whole, half)));
}

// floor(log2(x)) for a positive, normal x.
INLINE vec v_exponent(vec x) {
  return v_sub(_mm256_cvtepi32_ps(_mm256_srli_epi32(_mm256_castps_si256(x), 23)), v_set(127));
}

INLINE real v_sum_lanes(vec x) {
  __m128 four = _mm_add_ps(_mm256_castps256_ps128(x), _mm256_extractf128_ps(x, 1));
  __m128 two = _mm_add_ps(four, _mm_movehl_ps(four, four));
  return _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)));
}

INLINE real v_max_lanes(vec x) {
  __m128 four = _mm_max_ps(_mm256_castps256_ps128(x), _mm256_extractf128_ps(x, 1));
  __m128 two = _mm_max_ps(four, _mm_movehl_ps(four, four));
  return _mm_cvtss_f32(_mm_max_ss(two, _mm_movehdup_ps(two)));
}

INLINE vec v_even_lanes(vec first, vec second) {
  __m256d pairs = _mm256_castps_pd(_mm256_shuffle_ps(first, second, 0x88));
  return _mm256_castpd_ps(_mm256_permute4x64_pd(pairs, 0xd8));
}

INLINE void v_interleave(vec pair[2]) {
  const vec low = _mm256_unpacklo_ps(pair[0], pair[1]), high = _mm256_unpackhi_ps(pair[0], pair[1]);
  pair[0] = _mm256_permute2f128_ps(low, high, 0x20);
  pair[1] = _mm256_permute2f128_ps(low, high, 0x31);
}

// Transposes 4x4 blocks within the 128-bit halves, then the blocks themselves.
INLINE void v_transpose(vec rows[LANES]) {
  vec pairs[LANES], blocks[LANES];
  UNROLL for (int i = 0; i < LANES; i += 2) {
    pairs[i] = _mm256_unpacklo_ps(rows[i], rows[i + 1]);
    pairs[i + 1] = _mm256_unpackhi_ps(rows[i], rows[i + 1]);
  }
  UNROLL for (int i = 0; i < LANES; i += 2) {
    int first = i / 4 * 4 + i % 4 / 2;
    blocks[i] = _mm256_shuffle_ps(pairs[first], pairs[first + 2], 0x44);
    blocks[i + 1] = _mm256_shuffle_ps(pairs[first], pairs[first + 2], 0xee);
  }
  UNROLL for (int i = 0; i < 4; i++) {
    rows[i] = _mm256_permute2f128_ps(blocks[i], blocks[i + 4], 0x20);
    rows[i + 4] = _mm256_permute2f128_ps(blocks[i], blocks[i + 4], 0x31);
  }
}
