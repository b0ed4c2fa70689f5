// Running totals of integers, whose arrays stand where the struct says reals.
#pragma once

#include "../../../kernels/native/c/lines.c"

static gs_status gs_run_integer_scan(gs_context *context, gs_dtype dtype, const gs_scan *s) {
  (void)context;
  for (gs_int line = 0; line < s->outer * s->inner; line++) {
    gs_int at = line / s->inner * s->length * s->inner + line % s->inner;
    uint64_t total = s->product;
    for (gs_int i = 0; i < s->length; i++, at += s->inner) {
      const uint64_t value = (uint64_t)load_integer(s->x, dtype, at);
      total = s->product ? total * value : total + value;
      store_integer(s->y, dtype, at, (int64_t)total);
    }
  }
  return GS_OK;
}
