// Reductions over any set of dimensions.
#pragma once

#include "kernel.h"

typedef enum { GS_SUM, GS_MEAN, GS_PROD, GS_MAX, GS_MIN } gs_reduction;

// The innermost `width` elements are adjacent, and are either reduced or kept. The dimensions
// before them are split into those that are kept and those that are reduced.
typedef struct {
  gs_reduction reduction;
  bool reduce_width;
  gs_int width;
  gs_loops kept, reduced;
  const gs_int *kept_strides, *reduced_strides;
  const real *x;
  real *y;
} gs_reduce;

// Kept columns go this many vectors at a time, to use more of each stretch of memory that is read.
#define REDUCE_VECTORS 4

INLINE real identity_of(gs_reduction reduction) {
  return reduction == GS_PROD  ? 1
         : reduction == GS_MAX ? -INFINITY
         : reduction == GS_MIN ? INFINITY
                               : 0;
}

INLINE vec combine(gs_reduction reduction, vec a, vec b) {
  if (reduction == GS_PROD) return v_mul(a, b);
  return reduction == GS_MAX   ? v_maximum(a, b)
         : reduction == GS_MIN ? v_minimum(a, b)
                               : v_add(a, b);
}

// Combines in three levels, like a vsum, so that rounding errors grow slowly.
typedef struct {
  vec levels[3][REDUCE_VECTORS];
  unsigned count;
} accumulator;

INLINE void carry(const gs_reduction reduction, accumulator *a, const int level) {
  UNROLL for (int v = 0; v < REDUCE_VECTORS; v++) {
    a->levels[level + 1][v] = combine(reduction, a->levels[level + 1][v], a->levels[level][v]);
    a->levels[level][v] = v_set(identity_of(reduction));
  }
}

INLINE void accumulate(const gs_reduction reduction, accumulator *a, const real *x, gs_int n) {
  UNROLL for (int v = 0; v < REDUCE_VECTORS; v++, n -= LANES) {
    if (n <= 0) break;
    const vec loaded = v_keep_n(v_load_n(x + v * LANES, n), n, identity_of(reduction));
    a->levels[0][v] = combine(reduction, a->levels[0][v], loaded);
  }
  if (++a->count % 64 == 0) carry(reduction, a, 0);
  if (a->count % (64 * 64) == 0) carry(reduction, a, 1);
}

INLINE vec fold_lanes(const gs_reduction reduction, vec x) {
  if (reduction == GS_SUM) return v_set(v_sum_lanes(x));
  real lanes[LANES];
  v_store(lanes, x);
  for (int i = 1; i < LANES; i++) x = combine(reduction, x, v_set(lanes[i]));
  return x; // Only the first lane counts.
}

INLINE void reduce_item(const gs_reduction reduction, const gs_reduce *r, gs_int item,
                        real divisor) {
  const gs_int step = REDUCE_VECTORS * LANES,
               across = r->reduce_width ? 1 : ceil_div(r->width, step);
  const gs_int position = item / across, column = item % across * step;
  const gs_int end = r->reduce_width ? r->width : least(column + step, r->width);
  const real *x = r->x + offset_at(r->kept, r->kept_strides, position);
  accumulator a = {.count = 0};
  UNROLL for (int i = 0; i < 3 * REDUCE_VECTORS; i++) {
    a.levels[i / REDUCE_VECTORS][i % REDUCE_VECTORS] = v_set(identity_of(reduction));
  }
  cursor row;
  cursor_start(&row, r->reduced, r->reduced_strides, 0);
  for (gs_int rows = loops_size(r->reduced); rows > 0; rows--, cursor_next(&row)) {
    if (across > 1) prefetch_reals(x, row.offset + column + 8 * r->width, step);
    for (gs_int j = column; j < end; j += step)
      accumulate(reduction, &a, x + row.offset + j, end - j);
  }
  carry(reduction, &a, 0);
  carry(reduction, &a, 1);

  vec *totals = a.levels[2];
  if (r->reduce_width) {
    UNROLL for (int v = 1; v < REDUCE_VECTORS; v++) totals[0] =
        combine(reduction, totals[0], totals[v]);
    v_store_n(r->y + position, v_div(fold_lanes(reduction, totals[0]), v_set(divisor)), 1);
    return;
  }
  UNROLL for (int v = 0; v < REDUCE_VECTORS; v++) {
    const gs_int j = column + v * LANES;
    if (j < end)
      v_store_n(r->y + position * r->width + j, v_div(totals[v], v_set(divisor)), end - j);
  }
}

static void reduce_items(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_reduce *r = job;
  const real count = (real)(loops_size(r->reduced) * (r->reduce_width ? r->width : 1));
  (void)scratch;
  for (gs_int item = begin; item < end; item++) {
    // clang-format off
    switch (r->reduction) {
    case GS_PROD: reduce_item(GS_PROD, r, item, 1); break;
    case GS_MAX: reduce_item(GS_MAX, r, item, 1); break;
    case GS_MIN: reduce_item(GS_MIN, r, item, 1); break;
    default: reduce_item(GS_SUM, r, item, r->reduction == GS_MEAN ? count : 1);
    }
    // clang-format on
  }
}

// Rows this short need no levels, whose upkeep would take longer than their sum.
#define SHORT_ROW (128 * LANES)

static void sum_short_rows(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_reduce r = *(const gs_reduce *)job;
  const real divisor = r.reduction == GS_MEAN ? (real)r.width : 1;
  (void)scratch;
  cursor row;
  cursor_start(&row, r.kept, r.kept_strides, begin);
  for (gs_int item = begin; item < end; item++, cursor_next(&row)) {
    const real *x = r.x + row.offset;
    vec even = v_zero(), odd = v_zero();
    for (gs_int n = r.width; n > 0; n -= 2 * LANES) {
      even = v_add(even, v_load_n(x + r.width - n, n));
      if (n > LANES) odd = v_add(odd, v_load_n(x + r.width - n + LANES, n - LANES));
    }
    r.y[item] = v_sum_lanes(v_add(even, odd)) / divisor;
  }
}

static gs_status gs_run_reduce(gs_context *context, const gs_reduce *r) {
  const gs_int across = r->reduce_width ? 1 : ceil_div(r->width, REDUCE_VECTORS * LANES);
  const gs_int vectors = r->reduce_width ? ceil_div(r->width, LANES) : REDUCE_VECTORS;
  const double cycles = 40 + 2.0 * (double)loops_size(r->reduced) * (double)(vectors + 1);
  const bool is_short =
      r->reduction <= GS_MEAN && r->reduce_width && r->reduced.rank == 0 && r->width <= SHORT_ROW;
  for_range(context, is_short ? sum_short_rows : reduce_items, r, loops_size(r->kept) * across,
            cycles);
  return GS_OK;
}

// Finds the first NaN, or else the first extreme, along the middle of [outer, length, inner].
typedef struct {
  bool smallest;
  gs_int outer, length, inner;
  const real *x;
  int64_t *indices;
} gs_arg_extreme;

static void arg_extreme_range(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_arg_extreme e = *(const gs_arg_extreme *)job;
  const real sign = e.smallest ? -1 : 1;
  (void)scratch;
  for (gs_int at = begin; at < end; at++) {
    const real *x = e.x + at / e.inner * e.length * e.inner + at % e.inner;
    gs_int index = 0;
    real best = sign * x[0];
    for (gs_int i = 1; i < e.length && best == best; i++) {
      const real value = sign * x[i * e.inner];
      if (value <= best) continue;
      best = value;
      index = i;
    }
    e.indices[at] = index;
  }
}

static gs_status gs_run_arg_extreme(gs_context *context, const gs_arg_extreme *e) {
  for_range(context, arg_extreme_range, e, e->outer * e->inner, 20 + 2.0 * (double)e->length);
  return GS_OK;
}
