// The transforms of Winograd's F(4x4, 3x3), in which 36 products give a tile of 4x4 outputs where
// the plain sum takes 144. Each lane is a channel.
//
// A line of data and a line of taps are evaluated, as polynomials, at 0, ±NEAR, ±FAR and infinity.
// These points lose about a third as much accuracy as the usual ±1 and ±2.
#pragma once

#include "../kernel.h"

#define TILE_SIDE 4
#define POINTS 6
#define POSITIONS (POINTS * POINTS)

#define NEAR 0.625
#define FAR 1.5
#define NEAR2 (NEAR * NEAR)
#define FAR2 (FAR * FAR)
// The denominators of Lagrange's interpolation, inverted.
#define ZERO_SHARE (1 / (NEAR2 * FAR2))
#define NEAR_SHARE (1 / (2 * NEAR2 * (NEAR2 - FAR2)))
#define FAR_SHARE (1 / (2 * FAR2 * (FAR2 - NEAR2)))

INLINE vec times(double factor, vec x) { return v_mul(v_set((real)factor), x); }
INLINE vec plus_times(vec sum, double factor, vec x) { return v_fma(v_set((real)factor), x, sum); }

INLINE void at_both_signs(vec *to, vec even, double point, vec odd) {
  to[0] = plus_times(even, point, odd);
  to[1] = plus_times(even, -point, odd);
}

INLINE void inputs_to_points(vec *to, const vec *d) {
  to[0] = plus_times(plus_times(d[4], -(NEAR2 + FAR2), d[2]), NEAR2 * FAR2, d[0]);
  at_both_signs(to + 1, plus_times(d[4], -FAR2, d[2]), NEAR, plus_times(d[3], -FAR2, d[1]));
  at_both_signs(to + 3, plus_times(d[4], -NEAR2, d[2]), FAR, plus_times(d[3], -NEAR2, d[1]));
  to[5] = plus_times(plus_times(d[5], -(NEAR2 + FAR2), d[3]), NEAR2 * FAR2, d[1]);
}

INLINE void taps_to_points(vec *to, const vec *g) {
  to[0] = times(ZERO_SHARE, g[0]);
  const vec near = plus_times(times(NEAR_SHARE, g[0]), NEAR_SHARE * NEAR2, g[2]);
  const vec far = plus_times(times(FAR_SHARE, g[0]), FAR_SHARE * FAR2, g[2]);
  at_both_signs(to + 1, near, NEAR_SHARE * NEAR, g[1]);
  at_both_signs(to + 3, far, FAR_SHARE * FAR, g[1]);
  to[5] = g[2];
}

INLINE void points_to_outputs(vec *to, const vec *m) {
  const vec near_even = v_add(m[1], m[2]), near_odd = v_sub(m[1], m[2]);
  const vec far_even = v_add(m[3], m[4]), far_odd = v_sub(m[3], m[4]);
  to[0] = v_add(v_add(m[0], near_even), far_even);
  to[1] = plus_times(times(NEAR, near_odd), FAR, far_odd);
  to[2] = plus_times(times(NEAR2, near_even), FAR2, far_even);
  to[3] = plus_times(plus_times(m[5], NEAR2 * NEAR, near_odd), FAR2 * FAR, far_odd);
}

// The next two are the adjoints of the last two, for the gradient of the weight.

INLINE void outputs_to_points(vec *to, const vec *y) {
  to[0] = y[0];
  at_both_signs(to + 1, plus_times(y[0], NEAR2, y[2]), NEAR, plus_times(y[1], NEAR2, y[3]));
  at_both_signs(to + 3, plus_times(y[0], FAR2, y[2]), FAR, plus_times(y[1], FAR2, y[3]));
  to[5] = y[3];
}

INLINE void points_to_taps(vec *to, const vec *u) {
  const vec near = times(NEAR_SHARE, v_add(u[1], u[2])), far = times(FAR_SHARE, v_add(u[3], u[4]));
  to[0] = plus_times(v_add(near, far), ZERO_SHARE, u[0]);
  to[1] =
      plus_times(times(NEAR_SHARE * NEAR, v_sub(u[1], u[2])), FAR_SHARE * FAR, v_sub(u[3], u[4]));
  to[2] = plus_times(plus_times(u[5], NEAR2, near), FAR2, far);
}

// Vector (i, j) of a square is at values + i * down + j * across.
typedef struct {
  real *values;
  gs_int down, across;
} square;

INLINE square square_of_points(real *values, gs_int position_step) {
  return (square){values, POINTS * position_step, position_step};
}

// Applies a transform from `before` to `after` vectors along both sides of a square. Returns zeros,
// or NaN in a lane where a result is not finite.
INLINE vec transform_square(square to, square from, void transform(vec *, const vec *),
                            const int before, const int after) {
  vec line[POINTS], halfway[POINTS][POINTS], result[POINTS], sum = v_zero();
  UNROLL for (int i = 0; i < before; i++) {
    UNROLL for (int j = 0; j < before; j++) {
      line[j] = v_load(from.values + i * from.down + j * from.across);
    }
    transform(halfway[i], line);
  }
  UNROLL for (int j = 0; j < after; j++) {
    UNROLL for (int i = 0; i < before; i++) line[i] = halfway[i][j];
    transform(result, line);
    UNROLL for (int i = 0; i < after; i++) {
      v_store(to.values + i * to.down + j * to.across, result[i]);
      sum = v_add(sum, result[i]);
    }
  }
  return v_sub(sum, sum);
}

INLINE bool is_zero(vec x) { return v_sum_lanes(x) == 0; }
