// Adding up the results that threads computed apart. The order is fixed, and so are the bits.
#pragma once

#include "kernel.h"

typedef struct {
  real *total;
  const real *others;
  gs_int size, count;
} partial_sums;

static void add_partials_range(const void *data, gs_int begin, gs_int end, void *scratch) {
  const partial_sums *sums = data;
  (void)scratch;
  for (gs_int i = begin * LANES; i < end * LANES; i += LANES) {
    const gs_int n = sums->size - i;
    vec total = v_load_n(sums->total + i, n);
    for (gs_int part = 0; part < sums->count; part++) {
      total = v_add(total, v_load_n(sums->others + part * sums->size + i, n));
    }
    v_store_n(sums->total + i, total, n);
  }
}

// Adds `count` consecutive arrays, each of `size`, from `others` to `total`.
static void add_partials(gs_context *context, real *total, const real *others, gs_int size,
                         gs_int count) {
  const partial_sums sums = {total, others, size, count};
  if (count > 0)
    for_range(context, add_partials_range, &sums, ceil_div(size, LANES), 4.0 * (double)count);
}
