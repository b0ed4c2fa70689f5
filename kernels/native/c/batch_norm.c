// Batch normalisation. A thread takes whole channels, so that its later passes read from cache.
#pragma once

#include "functions.h"
#include "group.h"

// How far ahead of a write its cache line is asked for.
#define WRITE_AHEAD 512

// Over an array of shape [batch, channels, area].
typedef struct {
  gs_int batch, channels, area;
  real eps;
} gs_channel_norm;

// If `training`, the mean and the biased variance are outputs; otherwise they are inputs.
typedef struct {
  gs_channel_norm norm;
  bool training;
  const real *x, *weight, *bias;
  real *mean, *variance, *y;
  gs_epilogue epilogue; // Without a bias.
} gs_batch_norm;

// With an activation, which is relu or relu6, `dy` is the gradient after it.
typedef struct {
  gs_channel_norm norm;
  gs_function activation;
  const real *dy, *x, *weight, *mean, *variance, *bias;
  real *dx, *dweight, *dbias;
} gs_batch_norm_grad;

INLINE gs_int channels_per_group(gs_channel_norm norm) { return norm.area == 1 ? LANES : 1; }

INLINE group channel_group(gs_channel_norm norm, gs_int channel) {
  const gs_int length = norm.area == 1 ? least(LANES, norm.channels - channel) : norm.area;
  return (group){channel * norm.area, norm.batch, norm.channels * norm.area, length,
                 norm.area == 1};
}

INLINE vec inverse_deviation(vec variance, real eps) {
  return v_div(v_set(1), v_sqrt(v_add(variance, v_set(eps))));
}

static void for_channels(gs_context *context, gs_task *task, const void *job,
                         gs_channel_norm norm) {
  const double cycles = 6.0 * (double)norm.batch * (double)ceil_div(norm.area, LANES);
  for_range(context, task, job, ceil_div(norm.channels, channels_per_group(norm)), cycles);
}

static void batch_norm_groups(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_batch_norm bn = *(const gs_batch_norm *)job;
  (void)scratch;
  for (gs_int index = begin; index < end; index++) {
    const gs_int channel = index * channels_per_group(bn.norm);
    const group g = channel_group(bn.norm, channel);
    if (bn.training) {
      const moments batch = group_moments(g, bn.x);
      group_store(g, bn.mean + channel, v_add(batch.estimate, batch.correction));
      group_store(g, bn.variance + channel, batch.variance);
    }
    const vec mean = group_load(g, bn.mean + channel), bias = group_load(g, bn.bias + channel);
    const vec scale = v_mul(group_load(g, bn.weight + channel),
                            inverse_deviation(group_load(g, bn.variance + channel), bn.norm.eps));
    for (gs_int run = 0, start = g.start; run < g.runs; run++, start += g.stride) {
      FOR_GROUP(row_group(start, g.length), at, n) {
        prefetch_reals(bn.x, at + g.length, 1);
        prefetch_reals(bn.y, at + WRITE_AHEAD, 1);
        v_store_n(bn.y + at, v_fma(v_sub(v_load_n(bn.x + at, n), mean), scale, bias), n);
      }
      finish_run(&bn.epilogue, bn.y, start, g.length);
    }
  }
}

static gs_status gs_run_batch_norm(gs_context *context, const gs_batch_norm *bn) {
  for_channels(context, batch_norm_groups, bn, bn->norm);
  return GS_OK;
}

// The gradient before the activation, whose input is `y`.
INLINE vec rectified(const gs_function activation, vec dy, vec y) {
  if (activation == FN_relu) return v_select(v_le(y, v_zero()), v_zero(), dy);
  if (activation != FN_relu6) return dy;
  return v_select(v_lt(v_zero(), y), v_select(v_lt(y, v_set(6)), dy, v_zero()), v_zero());
}

INLINE void differentiate_channels(const gs_batch_norm_grad bn, gs_int begin, gs_int end,
                                   const gs_function activation) {
  for (gs_int index = begin; index < end; index++) {
    const gs_int channel = index * channels_per_group(bn.norm);
    const group g = channel_group(bn.norm, channel);
    const vec mean = group_load(g, bn.mean + channel);
    const vec inverse = inverse_deviation(group_load(g, bn.variance + channel), bn.norm.eps);
    const vec scale = v_mul(group_load(g, bn.weight + channel), inverse);
    const vec bias = bn.bias ? group_load(g, bn.bias + channel) : v_zero();
    vsum plain = vsum_start(), weighted = vsum_start();
    FOR_GROUP(g, at, n) {
      const vec deviation = v_sub(v_load_n(bn.x + at, n), mean),
                normalised = v_mul(deviation, inverse);
      const vec dy = rectified(activation, v_load_n(bn.dy + at, n), v_fma(deviation, scale, bias));
      vsum_add(&plain, dy);
      vsum_add(&weighted, v_mul(dy, v_keep_n(normalised, n, 0)));
    }
    const vec dbias = group_total(g, plain), dweight = group_total(g, weighted);
    group_store(g, bn.dbias + channel, dbias);
    group_store(g, bn.dweight + channel, dweight);

    const vec shift = v_div(dbias, group_size(g));
    const vec slope = v_neg(v_mul(v_div(dweight, group_size(g)), inverse));
    FOR_GROUP(g, at, n) {
      prefetch_reals(bn.dy, at + g.length, 1);
      prefetch_reals(bn.x, at + g.length, 1);
      prefetch_reals(bn.dx, at + WRITE_AHEAD, 1);
      const vec deviation = v_sub(v_load_n(bn.x + at, n), mean);
      const vec dy = rectified(activation, v_load_n(bn.dy + at, n), v_fma(deviation, scale, bias));
      v_store_n(bn.dx + at, v_mul(v_fma(deviation, slope, v_sub(dy, shift)), scale), n);
    }
  }
}

static void batch_norm_grad_groups(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_batch_norm_grad *bn = job;
  (void)scratch;
  // clang-format off
  switch (bn->activation) {
  case FN_relu: differentiate_channels(*bn, begin, end, FN_relu); break;
  case FN_relu6: differentiate_channels(*bn, begin, end, FN_relu6); break;
  default: differentiate_channels(*bn, begin, end, FN_cast);
  }
  // clang-format on
}

static gs_status gs_run_batch_norm_grad(gs_context *context, const gs_batch_norm_grad *bn) {
  for_channels(context, batch_norm_grad_groups, bn, bn->norm);
  return GS_OK;
}
