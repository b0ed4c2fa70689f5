// Groups of elements that are reduced together, as in softmax and the norms.
//
// If the members of a group are adjacent, vectors run along it and their lanes are folded at the
// end. If not, each lane follows a group of its own. One loop serves both, so a kernel is written
// once.
#pragma once

#include "kernel.h"

typedef struct {
  gs_int start, runs, stride, length; // `runs` of `length` elements, each `stride` after the last.
  bool side_by_side;                  // Whether these are `length` groups, one in each lane.
} group;

// Visits the group's vectors: `at` is the offset of each, and `n` counts the lanes from there on.
#define FOR_GROUP(g, at, n)                                                                        \
  for (gs_int run_ = 0; run_ < (g).runs; run_++)                                                   \
    for (gs_int at = (g).start + run_ * (g).stride, n = (g).length; n > 0; at += LANES, n -= LANES)

INLINE group row_group(gs_int start, gs_int length) { return (group){start, 1, 0, length, false}; }

// How many groups `group_along` makes of an array of shape [outer, length, inner].
INLINE gs_int groups_along(gs_int outer, gs_int inner) { return outer * ceil_div(inner, LANES); }

INLINE group group_along(gs_int index, gs_int length, gs_int inner) {
  if (inner == 1) return row_group(index * length, length);
  const gs_int across = ceil_div(inner, LANES), column = index % across * LANES;
  return (group){index / across * length * inner + column, length, inner,
                 least(LANES, inner - column), true};
}

INLINE vec group_size(group g) {
  return v_set((real)(g.side_by_side ? g.runs : g.runs * g.length));
}

// The following give each lane the result for its group.

INLINE vec group_total(group g, vsum sum) {
  return g.side_by_side ? vsum_value(sum) : v_set(v_sum_lanes(vsum_value(sum)));
}

INLINE vec group_sum(group g, const real *x) {
  vsum sum = vsum_start();
  FOR_GROUP(g, at, n) vsum_add(&sum, v_load_n(x + at, n));
  return group_total(g, sum);
}

// It may overlook a NaN.
INLINE vec group_max(group g, const real *x) {
  vec best = v_set(-INFINITY);
  FOR_GROUP(g, at, n) best = v_max(v_keep_n(v_load_n(x + at, n), n, -INFINITY), best);
  return g.side_by_side ? best : v_set(v_max_lanes(best));
}

INLINE vec group_average(group g, vsum sum) { return v_div(group_total(g, sum), group_size(g)); }

INLINE vec group_mean_square(group g, const real *x) {
  vsum sum = vsum_start();
  FOR_GROUP(g, at, n) vsum_add(&sum, v_mul(v_load_n(x + at, n), v_load_n(x + at, n)));
  return group_average(g, sum);
}

// Reads or writes a value for each group, from `values` on.
INLINE vec group_load(group g, const real *values) {
  return g.side_by_side ? v_load_n(values, g.length) : v_set(*values);
}

INLINE void group_store(group g, real *values, vec x) {
  v_store_n(values, x, g.side_by_side ? g.length : 1);
}

// The mean is `estimate + correction`, which has more digits than one real. The variance is biased.
typedef struct {
  vec estimate, correction, variance;
} moments;

// A plain sum of values far from zero rounds by more than they differ. So the first pass sums their
// distances from the first value, and the second also measures how far off that estimate was.
INLINE moments group_moments(group g, const real *x) {
  const vec first = g.runs * g.length > 0 ? group_load(g, x + g.start) : v_zero();
  vsum distances = vsum_start(), deviations = vsum_start(), squares = vsum_start();
  FOR_GROUP(g, at, n) vsum_add(&distances, v_keep_n(v_sub(v_load_n(x + at, n), first), n, 0));
  const vec estimate = v_add(first, group_average(g, distances));
  FOR_GROUP(g, at, n) {
    const vec deviation = v_keep_n(v_sub(v_load_n(x + at, n), estimate), n, 0);
    vsum_add(&deviations, deviation);
    vsum_add(&squares, v_mul(deviation, deviation));
  }
  const vec correction = group_average(g, deviations);
  const vec variance = v_sub(group_average(g, squares), v_mul(correction, correction));
  return (moments){estimate, correction, v_relu(variance)};
}
