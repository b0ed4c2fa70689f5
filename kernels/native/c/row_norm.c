// Layer normalisation and, without the mean and the bias, RMS normalisation.
#pragma once

#include "batch_norm.c"
#include "functions.h"
#include "partials.c"

typedef struct {
  gs_int rows, length;
  real eps;
  gs_function before, after;
  const real *x, *weight, *bias; // The bias is NULL for RMS normalisation.
  real *y;
} gs_row_norm;

typedef struct {
  gs_int rows, length;
  real eps;
  const real *dy, *x, *weight;
  real *dx, *dweight, *dbias; // dbias is NULL for RMS normalisation.
} gs_row_norm_grad;

typedef struct {
  vec estimate, correction, inverse; // The first two add up to the mean.
} row_statistics;

INLINE row_statistics measure_row(group g, const real *x, bool centre, real eps) {
  const moments row =
      centre ? group_moments(g, x) : (moments){v_zero(), v_zero(), group_mean_square(g, x)};
  return (row_statistics){row.estimate, row.correction, inverse_deviation(row.variance, eps)};
}

INLINE vec normalise(row_statistics row, const real *x, gs_int n) {
  return v_mul(v_sub(v_sub(v_load_n(x, n), row.estimate), row.correction), row.inverse);
}

INLINE double row_cycles(gs_int length) { return 80 + 6.0 * (double)ceil_div(length, LANES); }

static void row_norm_rows(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_row_norm norm = *(const gs_row_norm *)job;
  const group g = row_group(0, norm.length);
  (void)scratch;
  for (gs_int row = begin; row < end; row++) {
    const real *x = norm.x + row * norm.length;
    real *y = norm.y + row * norm.length;
    if (norm.before != FN_cast) {
      activate(norm.before, y, x, norm.length);
      x = y;
    }
    const row_statistics statistics = measure_row(g, x, norm.bias != NULL, norm.eps);
    FOR_GROUP(g, at, n) {
      const vec bias = norm.bias ? v_load_n(norm.bias + at, n) : v_zero();
      v_store_n(y + at,
                v_fma(normalise(statistics, x + at, n), v_load_n(norm.weight + at, n), bias), n);
    }
    if (norm.after != FN_cast) activate(norm.after, y, y, norm.length);
  }
}

static gs_status gs_run_row_norm(gs_context *context, const gs_row_norm *norm) {
  for_range(context, row_norm_rows, norm, norm->rows, row_cycles(norm->length));
  return GS_OK;
}

// Each part of the rows sums its own dweight and dbias. The first sums into the outputs.
typedef struct {
  gs_row_norm_grad norm;
  gs_int parts;
  real *more_dweights, *more_dbiases;
} row_norm_grad_job;

INLINE void add_to(real *sums, vec x, gs_int n) { v_store_n(sums, v_add(v_load_n(sums, n), x), n); }

static void row_norm_grad_row(const gs_row_norm_grad *norm, gs_int row, real *dweight,
                              real *dbias) {
  const group g = row_group(0, norm->length);
  const real *x = norm->x + row * g.length, *dy = norm->dy + row * g.length, *weight = norm->weight;
  real *dx = norm->dx + row * g.length;
  const row_statistics statistics = measure_row(g, x, dbias != NULL, norm->eps);
  vsum plain = vsum_start(), weighted = vsum_start();
  FOR_GROUP(g, at, n) {
    const vec normalised = v_keep_n(normalise(statistics, x + at, n), n, 0);
    const vec given = v_load_n(dy + at, n), scaled = v_mul(given, v_load_n(weight + at, n));
    vsum_add(&plain, scaled);
    vsum_add(&weighted, v_mul(scaled, normalised));
    add_to(dweight + at, v_mul(given, normalised), n);
    if (dbias) add_to(dbias + at, given, n);
  }
  const vec shift = dbias ? group_average(g, plain) : v_zero();
  const vec slope = v_neg(group_average(g, weighted));
  FOR_GROUP(g, at, n) {
    const vec centred = v_sub(v_mul(v_load_n(dy + at, n), v_load_n(weight + at, n)), shift);
    v_store_n(dx + at,
              v_mul(v_fma(normalise(statistics, x + at, n), slope, centred), statistics.inverse),
              n);
  }
}

static void row_norm_grad_parts(const void *data, gs_int begin, gs_int end, void *scratch) {
  const row_norm_grad_job *job = data;
  const gs_row_norm_grad *norm = &job->norm;
  // Summing in scratch keeps threads off each other's cache lines.
  real *dweight = scratch, *dbias = norm->dbias ? dweight + norm->length : NULL;
  for (gs_int part = begin; part < end; part++) {
    fill_reals(dweight, 0, 2 * norm->length);
    const gs_int last = part_start(norm->rows, job->parts, part + 1);
    for (gs_int row = part_start(norm->rows, job->parts, part); row < last; row++) {
      row_norm_grad_row(norm, row, dweight, dbias);
    }
    const gs_int offset = (part - 1) * norm->length;
    copy_reals(part == 0 ? norm->dweight : job->more_dweights + offset, dweight, 1, norm->length);
    if (dbias)
      copy_reals(part == 0 ? norm->dbias : job->more_dbiases + offset, dbias, 1, norm->length);
  }
}

static gs_status gs_run_row_norm_grad(gs_context *context, const gs_row_norm_grad *norm) {
  const double cycles = 2 * row_cycles(norm->length) * (double)norm->rows;
  const gs_int parts = row_norm_parts(norm->rows, useful_threads(context, cycles));
  const gs_int more = (parts - 1) * norm->length;
  real *sums = context->reserve(context, real_bytes(norm_partials(parts, norm->length)),
                                real_bytes(row_norm_scratch(norm->length)));
  if (!sums) return GS_NO_MEMORY;
  const row_norm_grad_job job = {*norm, parts, sums, sums + more};
  for_range(context, row_norm_grad_parts, &job, parts, cycles / (double)parts);
  add_partials(context, norm->dweight, job.more_dweights, norm->length, parts - 1);
  if (norm->dbias) add_partials(context, norm->dbias, job.more_dbiases, norm->length, parts - 1);
  return GS_OK;
}
