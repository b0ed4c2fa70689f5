// Linear layers whose weight is in panels already, so that nothing is packed while they run.
#pragma once

#include "matmul.c"

// The weight is [ceil(n / width), k, width], where `width` is a whole number of vectors.
typedef struct {
  gs_int m, n, k, width;
  const real *x, *weight;
  real *y;
  gs_epilogue epilogue;
} gs_packed_linear;

typedef struct {
  const gs_packed_linear *linear;
  gs_int row_parts, column_parts;
} packed_job;

// Passes rows `top` up to `bottom` over `s->depth` steps, from `k` on, of some columns.
static void sweep_panels(const gs_packed_linear *p, strip *s, gs_int top, gs_int bottom,
                         gs_int left, gs_int right, gs_int k) {
  for (gs_int i = top; i < bottom; i += s->rows) {
    s->rows = strip_rows(bottom - i);
    for (gs_int r = 0; r < s->rows; r++) s->a[r] = p->x + (i + r) * p->k + k;
    for (gs_int r = 0; r < TILE_ROWS; r++) {
      prefetch_reals(p->x, (i + s->rows + r) * p->k + k, least(s->depth, 64));
    }
    for (gs_int j = left; j < right; j += p->width) {
      s->columns = least(p->width, right - j);
      s->b = p->weight + j * p->k + k * p->width;
      s->c = p->y + i * p->n + j;
      s->column_bias = p->epilogue.bias ? p->epilogue.bias + j : NULL;
      multiply_strip(s);
    }
    for (gs_int r = 0; k + s->depth == p->k && r < s->rows; r++) {
      finish_run(&p->epilogue, p->y, (i + r) * p->n + left, right - left);
    }
  }
}

static void packed_parts(const void *data, gs_int begin, gs_int end, void *scratch) {
  const packed_job *job = data;
  const gs_packed_linear *p = job->linear;
  const gs_int panels = ceil_div(p->n, p->width), blocks = greatest(1, ceil_div(p->k, BLOCK_DEPTH));
  // Few rows stay in cache, so the weight can be read in the order in which it lies.
  const gs_int together = p->m <= BLOCK_ROWS ? 1 : ceil_div(BLOCK_COLUMNS, p->width);
  lookahead ahead = {0};
  strip s = {.b_panel = PANEL, .a_step = 1, .b_step = p->width, .c_row = p->n};
  s.ahead = is_uncached(p->n * p->k) ? &ahead : NULL;
  (void)scratch;
  for (gs_int part = begin; part < end; part++) {
    const gs_int down = part % job->row_parts, across = part / job->row_parts;
    const gs_int top = part_start(p->m, job->row_parts, down);
    const gs_int bottom = part_start(p->m, job->row_parts, down + 1);
    const gs_int last = least(part_start(panels, job->column_parts, across + 1) * p->width, p->n);
    for (gs_int left = part_start(panels, job->column_parts, across) * p->width; left < last;
         left += together * p->width) {
      const gs_int right = least(left + together * p->width, last);
      for (gs_int block = 0; block < blocks; block++) {
        const gs_int k = part_start(p->k, blocks, block);
        s.depth = part_start(p->k, blocks, block + 1) - k;
        s.accumulate = block > 0;
        const gs_int next =
            block + 1 < blocks ? left * p->k + (k + s.depth) * p->width : right * p->k;
        ahead.regions[0] =
            region_of(p->weight, next, together, s.depth * p->width, p->k * p->width);
        sweep_panels(p, &s, top, bottom, left, right, k);
      }
    }
  }
}

static gs_status gs_run_packed_linear(gs_context *context, const gs_packed_linear *p) {
  if (p->m * p->n == 0) return GS_OK;
  const double cycles = product_cycles((double)(p->m + 4) * (double)p->n * (double)(p->k + 8));
  const gs_int threads = useful_threads(context, cycles), panels = ceil_div(p->n, p->width);
  // Threads that take columns each read only their own part of the weight.
  const bool is_even = panels % threads == 0 || panels >= 8 * threads;
  const bool by_columns = p->m < TILE_ROWS * threads || (is_even && p->m < 8 * p->n);
  const packed_job job = {p, by_columns ? 1 : threads, by_columns ? least(threads, panels) : 1};
  const gs_int count = job.row_parts * job.column_parts;
  for_range(context, packed_parts, &job, count, cycles / (double)count);
  return GS_OK;
}
