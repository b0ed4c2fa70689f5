// Group normalisation. A thread takes whole groups of a sample, and reads them again from cache.
#pragma once

#include "row_norm.c"

// Over an array of shape [batch, groups, channels, area]. Weights are [groups, channels].
typedef struct {
  gs_int batch, groups, channels, area;
  real eps;
  const real *x, *weight;
  const real *bias; // Only without `dy`, as is `y`.
  real *y;
  const real *dy;
  real *dx, *dweight, *dbias;
} gs_group_norm;

static void group_norm_rows(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_group_norm gn = *(const gs_group_norm *)job;
  const gs_int length = gn.channels * gn.area;
  (void)scratch;
  for (gs_int row = begin; row < end; row++) {
    const row_statistics row_is = measure_row(row_group(row * length, length), gn.x, true, gn.eps);
    for (gs_int c = 0; c < gn.channels; c++) {
      const gs_int channel = row % gn.groups * gn.channels + c;
      const vec weight = v_set(gn.weight[channel]), bias = v_set(gn.bias[channel]);
      FOR_GROUP(row_group(row * length + c * gn.area, gn.area), at, n) {
        prefetch_reals(gn.x, at + length, 1);
        v_store_n(gn.y + at, v_fma(normalise(row_is, gn.x + at, n), weight, bias), n);
      }
    }
  }
}

// Each sample has a dweight and a dbias of its own. Those of the first are the outputs.
typedef struct {
  gs_group_norm norm;
  real *more_dweights, *more_dbiases;
} group_norm_grad_job;

static void group_norm_grad_rows(const void *data, gs_int begin, gs_int end, void *scratch) {
  const group_norm_grad_job *job = data;
  const gs_group_norm gn = job->norm;
  const gs_int length = gn.channels * gn.area;
  (void)scratch;
  for (gs_int row = begin; row < end; row++) {
    const row_statistics row_is = measure_row(row_group(row * length, length), gn.x, true, gn.eps);
    const real *weights = gn.weight + row % gn.groups * gn.channels;
    const gs_int first = (row < gn.groups ? row : row - gn.groups) * gn.channels;
    real *dweights = (row < gn.groups ? gn.dweight : job->more_dweights) + first;
    real *dbiases = (row < gn.groups ? gn.dbias : job->more_dbiases) + first;
    double shift = 0, slope = 0;
    for (gs_int c = 0; c < gn.channels; c++) {
      vsum plain = vsum_start(), weighted = vsum_start();
      FOR_GROUP(row_group(row * length + c * gn.area, gn.area), at, n) {
        const vec dy = v_load_n(gn.dy + at, n);
        vsum_add(&plain, dy);
        vsum_add(&weighted, v_mul(dy, v_keep_n(normalise(row_is, gn.x + at, n), n, 0)));
      }
      dbiases[c] = v_sum_lanes(vsum_value(plain));
      dweights[c] = v_sum_lanes(vsum_value(weighted));
      shift -= (double)weights[c] * dbiases[c] / (double)length;
      slope -= (double)weights[c] * dweights[c] / (double)length;
    }
    for (gs_int c = 0; c < gn.channels; c++) {
      FOR_GROUP(row_group(row * length + c * gn.area, gn.area), at, n) {
        prefetch_reals(gn.x, at + length, 1);
        prefetch_reals(gn.dy, at + length, 1);
        const vec centred = v_fma(v_load_n(gn.dy + at, n), v_set(weights[c]), v_set((real)shift));
        const vec dx = v_fma(normalise(row_is, gn.x + at, n), v_set((real)slope), centred);
        v_store_n(gn.dx + at, v_mul(dx, row_is.inverse), n);
      }
    }
  }
}

static gs_status gs_run_group_norm(gs_context *context, const gs_group_norm *gn) {
  const gs_int rows = gn->batch * gn->groups, size = gn->groups * gn->channels;
  const double cycles = row_cycles(gn->channels * round_up(gn->area, LANES));
  if (!gn->dy) {
    for_range(context, group_norm_rows, gn, rows, cycles);
    return GS_OK;
  }
  const gs_int others = greatest(gn->batch - 1, 0);
  real *sums = context->reserve(context, real_bytes(norm_partials(gn->batch, size)), 0);
  if (!sums) return GS_NO_MEMORY;
  const group_norm_grad_job job = {*gn, sums, sums + others * size};
  fill_reals(gn->dweight, 0, size);
  fill_reals(gn->dbias, 0, size);
  for_range(context, group_norm_grad_rows, &job, rows, 2 * cycles);
  add_partials(context, gn->dweight, job.more_dweights, size, others);
  add_partials(context, gn->dbias, job.more_dbiases, size, others);
  return GS_OK;
}
