// Max pooling of integers, whose arrays stand where the struct says reals.
#pragma once

#include "../../../kernels/native/c/pool.c"

static gs_status gs_run_integer_max_pool(gs_context *context, gs_dtype dtype,
                                         const gs_max_pool *pool) {
  const gs_axis y = pool->y, x = pool->x;
  (void)context;
  for (gs_int out = 0; out < pool->planes * y.output * x.output; out++) {
    const window down = window_at(y, out / x.output % y.output);
    const window across = window_at(x, out % x.output);
    const gs_int plane = out / x.output / y.output * y.input * x.input;
    int64_t best = 0, where = 0;
    for (gs_int i = 0; i < down.count; i++) {
      for (gs_int j = 0; j < across.count; j++) {
        const gs_int at = (down.first + i * y.dilation) * x.input + across.first + j * x.dilation;
        const int64_t value = load_integer(pool->input, dtype, plane + at);
        if (i + j > 0 && value <= best) continue;
        best = value;
        where = at;
      }
    }
    store_integer(pool->output, dtype, out, best);
    if (pool->indices) pool->indices[out] = (int32_t)where;
  }
  return GS_OK;
}
