// A linear layer with int8 weights, as dot products with their rows as they are stored.
#pragma once

#include "int8.h"

#define DOT_OUTPUTS 4
#define DOT_SAMPLES 2
// A pair of factors for each lane.
#define DOT_STEP (2 * LANES)

typedef struct {
  gs_int m, n, k;
  gs_int8_operands operands;
} gs_int8_linear;

typedef struct {
  const gs_int8_linear *p;
  int32_t *levels;
  gs_int pitch;
} int8_linear_job;

static void quantize_rows(const void *data, gs_int begin, gs_int end, void *scratch) {
  const int8_linear_job *job = data;
  const gs_int8_operands o = job->p->operands;
  const gs_int k = job->p->k;
  (void)scratch;
  for (gs_int row = begin; row < end; row++) {
    const real *x = o.x + row * k;
    for (gs_int i = 0; i < k; i += DOT_STEP) {
      const vec even = v_load_strided(x + i, 2, (k - i + 1) / 2);
      const vec odd = k - i > 1 ? v_load_strided(x + i + 1, 2, (k - i) / 2) : v_zero();
      i_store(job->levels + row * job->pitch + i / 2,
              i_pairs(levels_of(&o, even), levels_of(&o, odd)));
    }
  }
}

// Outputs past the last repeat it, and are not stored.
INLINE void dot_tile(const int8_linear_job *job, gs_int row, gs_int first, const int samples) {
  const gs_int8_operands *o = &job->p->operands;
  const gs_int n = job->p->n, k = job->p->k, whole = k / DOT_STEP * DOT_STEP;
  const int32_t *levels = job->levels + row * job->pitch;
  const int8_t *weights[DOT_OUTPUTS];
  ivec sums[DOT_SAMPLES][DOT_OUTPUTS];
  UNROLL for (int j = 0; j < DOT_OUTPUTS; j++) {
    weights[j] = o->weight + least(first + j, n - 1) * k;
    UNROLL for (int s = 0; s < samples; s++) sums[s][j] = i_set(0);
  }
  for (gs_int i = 0; i < whole; i += DOT_STEP) {
    UNROLL for (int j = 0; j < DOT_OUTPUTS; j++) {
      const ivec factors = i_widen(weights[j] + i);
      UNROLL for (int s = 0; s < samples; s++) sums[s][j] =
          i_dot(sums[s][j], factors, i_load(levels + s * job->pitch + i / 2));
    }
  }
  UNROLL for (int j = 0; j < DOT_OUTPUTS; j++) {
    int8_t rest[DOT_STEP] = {0};
    if (whole < k) memcpy(rest, weights[j] + whole, (size_t)(k - whole));
    UNROLL for (int s = 0; s < samples; s++) {
      if (whole < k)
        sums[s][j] = i_dot(sums[s][j], i_widen(rest), i_load(levels + s * job->pitch + whole / 2));
      if (first + j >= n) continue;
      o->y[(row + s) * n + first + j] =
          (real)i_sum_lanes(sums[s][j]) * unit_of(o, first + j) + bias_of(o, first + j);
    }
  }
}

// An item is DOT_OUTPUTS outputs. Samples go in blocks whose levels stay in the L2 cache.
static void dot_outputs(const void *data, gs_int begin, gs_int end, void *scratch) {
  const int8_linear_job *job = data;
  const gs_int8_linear *p = job->p;
  const gs_int block = round_up(greatest(32768 / greatest(job->pitch, 1), 1), DOT_SAMPLES);
  const gs_int first = begin * DOT_OUTPUTS, last = least(end * DOT_OUTPUTS, p->n);
  (void)scratch;
  for (gs_int top = 0; top < p->m; top += block) {
    const gs_int bottom = least(top + block, p->m);
    for (gs_int out = first; out < last; out += DOT_OUTPUTS) {
      gs_int row = top;
      for (; row + DOT_SAMPLES <= bottom; row += DOT_SAMPLES) dot_tile(job, row, out, DOT_SAMPLES);
      for (; row < bottom; row++) dot_tile(job, row, out, 1);
    }
    for (gs_int row = top; row < bottom; row++)
      finish_run(&p->operands.epilogue, p->operands.y, row * p->n + first, last - first);
  }
}

static gs_status gs_run_int8_linear(gs_context *context, const gs_int8_linear *p) {
  int8_linear_job job = {.p = p, .pitch = int8_row_bytes(p->k, LANES) / (gs_int)sizeof(int32_t)};
  job.levels = context->reserve(context, p->m * int8_row_bytes(p->k, LANES), 0);
  if (!job.levels) return GS_NO_MEMORY;
  const double steps = (double)job.pitch / LANES;
  for_range(context, quantize_rows, &job, p->m, 12 * steps);
  for_range(context, dot_outputs, &job, ceil_div(p->n, DOT_OUTPUTS),
            3 * (double)p->m * (steps + 4));
  return GS_OK;
}
