// The portable vector: one lane, in plain C.
#pragma once

#define LANES 1
// The vectors across one register tile of a matrix product.
#define TILE_VECTORS 4

typedef real vec;
typedef bool vmask;

INLINE vec v_set(real x) { return x; }
INLINE vec v_lane_numbers(void) { return 0; }
INLINE vec v_load(const real *p) { return *p; }
INLINE vec v_load_n(const real *p, int64_t n) { return (void)n, *p; }
INLINE void v_store(real *p, vec x) { *p = x; }
INLINE void v_store_n(real *p, vec x, int64_t n) { (void)n, *p = x; }
INLINE void v_store_int32_n(int32_t *p, vec x, int64_t n) { (void)n, *p = (int32_t)x; }

INLINE vec v_add(vec a, vec b) { return a + b; }
INLINE vec v_sub(vec a, vec b) { return a - b; }
INLINE vec v_mul(vec a, vec b) { return a * b; }
INLINE vec v_div(vec a, vec b) { return a / b; }
INLINE vec v_fma(vec a, vec b, vec c) { return a * b + c; }
// Both give `b` if either operand is NaN.
INLINE vec v_max(vec a, vec b) { return a > b ? a : b; }
INLINE vec v_min(vec a, vec b) { return a < b ? a : b; }
INLINE vec v_neg(vec x) { return -x; }
INLINE vec v_abs(vec x) { return LIBM(fabs)(x); }
INLINE vec v_sqrt(vec x) { return LIBM(sqrt)(x); }
INLINE vec v_floor(vec x) { return LIBM(floor)(x); }
INLINE vec v_ceil(vec x) { return LIBM(ceil)(x); }
INLINE vec v_round(vec x) { return LIBM(rint)(x); }
INLINE vec v_trunc(vec x) { return LIBM(trunc)(x); }

INLINE vmask v_eq(vec a, vec b) { return a == b; }
INLINE vmask v_ne(vec a, vec b) { return a != b; }
INLINE vmask v_lt(vec a, vec b) { return a < b; }
INLINE vmask v_le(vec a, vec b) { return a <= b; }
INLINE bool m_any(vmask mask) { return mask; }
INLINE vmask m_or(vmask a, vmask b) { return a || b; }
INLINE vmask m_first(int64_t n) { return n > 0; }
INLINE vec v_select(vmask mask, vec a, vec b) { return mask ? a : b; }

INLINE real v_sum_lanes(vec x) { return x; }
INLINE real v_max_lanes(vec x) { return x; }
INLINE vec v_even_lanes(vec first, vec second) { return (void)second, first; }
// Makes the two vectors take turns, lane by lane, filling the first and then the second.
INLINE void v_interleave(vec pair[2]) { (void)pair; }
INLINE void v_transpose(vec rows[LANES]) { (void)rows; }
