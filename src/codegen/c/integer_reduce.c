// Reductions of integers and bools, whose arrays stand where the structs say reals.
#pragma once

#include "../../../kernels/native/c/reduce.c"

INLINE int64_t combine_integers(gs_reduction reduction, int64_t a, int64_t b) {
  if (reduction == GS_SUM) return (int64_t)((uint64_t)a + (uint64_t)b);
  if (reduction == GS_PROD) return (int64_t)((uint64_t)a * (uint64_t)b);
  return reduction == GS_MAX ? greatest(a, b) : least(a, b);
}

static gs_status gs_run_integer_reduce(gs_context *context, gs_dtype dtype, const gs_reduce *r) {
  const gs_int across = r->reduce_width ? 1 : r->width, along = r->reduce_width ? r->width : 1;
  const int64_t none = r->reduction == GS_MAX   ? INT64_MIN
                       : r->reduction == GS_MIN ? INT64_MAX
                                                : r->reduction == GS_PROD;
  (void)context;
  for (gs_int out = 0; out < loops_size(r->kept) * across; out++) {
    const gs_int start = offset_at(r->kept, r->kept_strides, out / across) + out % across;
    int64_t total = none;
    for (gs_int row = 0; row < loops_size(r->reduced); row++) {
      const gs_int first = start + offset_at(r->reduced, r->reduced_strides, row);
      for (gs_int i = 0; i < along; i++) {
        total = combine_integers(r->reduction, total, load_integer(r->x, dtype, first + i));
      }
    }
    store_integer(r->y, dtype, out, total);
  }
  return GS_OK;
}

static gs_status gs_run_integer_arg_extreme(gs_context *context, gs_dtype dtype,
                                            const gs_arg_extreme *e) {
  (void)context;
  for (gs_int out = 0; out < e->outer * e->inner; out++) {
    const gs_int start = out / e->inner * e->length * e->inner + out % e->inner;
    int64_t best = load_integer(e->x, dtype, start);
    e->indices[out] = 0;
    for (gs_int i = 1; i < e->length; i++) {
      const int64_t value = load_integer(e->x, dtype, start + i * e->inner);
      if (e->smallest ? value >= best : value <= best) continue;
      best = value;
      e->indices[out] = i;
    }
  }
  return GS_OK;
}
