// Rotary position embeddings, which turn feature i of each row together with feature i + half.
#pragma once

#include "kernel.h"

typedef struct {
  gs_loops loops; // Over the rows.
  gs_int half;
  bool transposed;
  const gs_int *table_strides;
  const real *cos, *sin, *x;
  real *y;
} gs_rotary;

static void rotary_rows(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_rotary r = *(const gs_rotary *)job;
  (void)scratch;
  cursor table;
  cursor_start(&table, r.loops, r.table_strides, begin);
  for (gs_int row = begin; row < end; row++, cursor_next(&table)) {
    const real *x = r.x + row * 2 * r.half, *c = r.cos + table.offset, *s = r.sin + table.offset;
    real *y = r.y + row * 2 * r.half;
    for (gs_int i = 0, j = r.half, n = r.half; n > 0; i += LANES, j += LANES, n -= LANES) {
      const vec first = v_load_n(x + i, n), second = v_load_n(x + j, n);
      const vec from_second = r.transposed ? v_load_n(s + j, n) : v_neg(v_load_n(s + i, n));
      const vec from_first = r.transposed ? v_neg(v_load_n(s + i, n)) : v_load_n(s + j, n);
      v_store_n(y + i, v_add(v_mul(first, v_load_n(c + i, n)), v_mul(second, from_second)), n);
      v_store_n(y + j, v_add(v_mul(second, v_load_n(c + j, n)), v_mul(first, from_first)), n);
    }
  }
}

static gs_status gs_run_rotary(gs_context *context, const gs_rotary *r) {
  for_range(context, rotary_rows, r, loops_size(r->loops),
            10 + 8.0 * (double)ceil_div(r->half, LANES));
  return GS_OK;
}
