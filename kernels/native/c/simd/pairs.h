// Integer products: a vector of LANES int32 sums, or of as many pairs of int16 factors.
//
//   i_pairs(low, high)  pairs from whole reals
//   i_widen(p)          pairs from 2 * LANES bytes
//   i_dot(sums, a, b)   adds both products of each pair to its sum
#pragma once

#include <string.h>

#include "simd.h"

#if defined(GS_AVX512)
typedef __m512i ivec;
INLINE ivec i_set(int32_t x) { return _mm512_set1_epi32(x); }
INLINE ivec i_widen(const int8_t *p) {
  return _mm512_cvtepi8_epi16(_mm256_loadu_si256((const __m256i *)p));
}
INLINE ivec i_pairs(vec low, vec high) {
  return _mm512_mask_blend_epi16(0xaaaaaaaa, _mm512_cvtps_epi32(low),
                                 _mm512_slli_epi32(_mm512_cvtps_epi32(high), 16));
}
INLINE ivec i_dot(ivec sums, ivec a, ivec b) {
  return _mm512_add_epi32(sums, _mm512_madd_epi16(a, b));
}
INLINE vec i_to_reals(ivec x) { return _mm512_cvtepi32_ps(x); }
INLINE int32_t i_sum_lanes(ivec x) { return _mm512_reduce_add_epi32(x); }

#elif defined(GS_AVX2)
typedef __m256i ivec;
INLINE ivec i_set(int32_t x) { return _mm256_set1_epi32(x); }
INLINE ivec i_widen(const int8_t *p) {
  return _mm256_cvtepi8_epi16(_mm_loadu_si128((const __m128i *)p));
}
INLINE ivec i_pairs(vec low, vec high) {
  return _mm256_blend_epi16(_mm256_cvtps_epi32(low),
                            _mm256_slli_epi32(_mm256_cvtps_epi32(high), 16), 0xaa);
}
INLINE ivec i_dot(ivec sums, ivec a, ivec b) {
  return _mm256_add_epi32(sums, _mm256_madd_epi16(a, b));
}
INLINE vec i_to_reals(ivec x) { return _mm256_cvtepi32_ps(x); }
INLINE int32_t i_sum_lanes(ivec x) {
  const __m128i four = _mm_add_epi32(_mm256_castsi256_si128(x), _mm256_extracti128_si256(x, 1));
  const __m128i two = _mm_add_epi32(four, _mm_unpackhi_epi64(four, four));
  return _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_srli_epi64(two, 32)));
}

#elif defined(GS_NEON)
typedef int32x4_t ivec;
INLINE ivec i_set(int32_t x) { return vdupq_n_s32(x); }
INLINE ivec i_widen(const int8_t *p) { return vreinterpretq_s32_s16(vmovl_s8(vld1_s8(p))); }
INLINE ivec i_pairs(vec low, vec high) {
  return vsliq_n_s32(vcvtq_s32_f32(low), vcvtq_s32_f32(high), 16);
}
INLINE ivec i_dot(ivec sums, ivec a, ivec b) {
  const int16x8_t left = vreinterpretq_s16_s32(a), right = vreinterpretq_s16_s32(b);
  return vaddq_s32(sums, vpaddq_s32(vmull_s16(vget_low_s16(left), vget_low_s16(right)),
                                    vmull_high_s16(left, right)));
}
INLINE vec i_to_reals(ivec x) { return vcvtq_f32_s32(x); }
INLINE int32_t i_sum_lanes(ivec x) { return vaddvq_s32(x); }

#else
typedef int32_t ivec;
INLINE ivec i_set(int32_t x) { return x; }
INLINE ivec i_widen(const int8_t *p) { return p[1] * 65536 + (uint16_t)p[0]; }
INLINE ivec i_pairs(vec low, vec high) { return (int32_t)high * 65536 + (uint16_t)(int32_t)low; }
INLINE ivec i_dot(ivec sums, ivec a, ivec b) {
  return sums + (int16_t)a * (int16_t)b + (a >> 16) * (b >> 16);
}
INLINE vec i_to_reals(ivec x) { return (real)x; }
INLINE int32_t i_sum_lanes(ivec x) { return x; }
#endif

INLINE ivec i_load(const int32_t *p) {
  ivec x;
  memcpy(&x, p, sizeof x);
  return x;
}

INLINE void i_store(int32_t *p, ivec x) { memcpy(p, &x, sizeof x); }
