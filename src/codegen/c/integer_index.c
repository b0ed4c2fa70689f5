// Adding integers at indices, which is the one way of indexing that needs arithmetic.
#pragma once

#include "../../../kernels/native/c/index.c"

static gs_status gs_run_integer_index(gs_context *context, gs_dtype dtype, const gs_index *x) {
  (void)context;
  for (gs_int i = 0; i < x->outer * x->length * x->inner; i++) store_integer(x->to, dtype, i, 0);
  for (gs_int from = 0; from < x->outer * x->count * x->inner; from++) {
    const gs_int position = from / x->inner % x->count, outer = from / x->inner / x->count;
    const gs_int index = load_integer(x->index, x->index_type, x->by_slice ? position : from);
    if (index < 0 || index >= x->length) return GS_BAD_VALUE;
    const gs_int to = (outer * x->length + index) * x->inner + from % x->inner;
    const uint64_t term = (uint64_t)load_integer(x->from, dtype, from);
    store_integer(x->to, dtype, to, (int64_t)(term + (uint64_t)load_integer(x->to, dtype, to)));
  }
  return GS_OK;
}
