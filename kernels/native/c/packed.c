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

// Where step `k` is, of the panel that starts at `column`.
INLINE gs_int panel_offset(const gs_packed_linear *l, gs_int k, gs_int column) {
  return column * l->k + k * l->width;
}

// Computes a rectangle whose first column starts a panel, and whose rows make one band.
static void multiply_band(const gs_packed_linear *l, interval rows, interval columns) {
  const product p = {l->m, l->n, l->k, {l->x, l->k, 1}, {0}, l->y, l->n, false, l->epilogue};
  // A band that stays in cache whole lets the weight be read in the order in which it lies.
  const bool is_small = (rows.end - rows.begin) * l->k <= BAND_ROWS * BLOCK_DEPTH;
  const gs_int slab = (is_small ? 1 : SLAB_COLUMNS / WIDEST_PANEL) * l->width;
  const gs_int depth = even_size(l->k, 1, BLOCK_DEPTH);
  lookahead ahead;
  strip s = {.b_panel = PANEL, .b_step = l->width, .c_row = l->n};
  s.ahead = is_uncached(greatest(l->m, l->n) * l->k) ? &ahead : NULL;
  for (gs_int left = columns.begin; left < columns.end; left += slab) {
    const gs_int right = least(left + slab, columns.end);
    gs_int k = 0;
    do {
      s.depth = least(depth, l->k - k);
      for (gs_int j = left; j < right; j += l->width) {
        // The next block is beside this one, or else a step down the slab, or else in the next
        // slab.
        gs_int next = panel_offset(l, 0, right < columns.end ? right : columns.begin);
        if (k + depth < l->k) next = panel_offset(l, k + depth, left);
        if (j + l->width < right) next = panel_offset(l, k, j + l->width);
        ahead = (lookahead){.regions[1] = region_of(l->weight, next, 1, depth * l->width, 0)};
        s.columns = least(l->width, right - j);
        s.b = l->weight + panel_offset(l, k, j);
        sweep_band(&p, &s, (band){rows, k, NULL, j == (is_small ? columns.begin : left)}, j);
      }
    } while ((k += depth) < l->k);
  }
}

static void multiply_packed(const gs_packed_linear *l, interval rows, interval columns) {
  const gs_int height = even_size(rows.end - rows.begin, TILE_ROWS, BAND_ROWS);
  for (gs_int top = rows.begin; top < rows.end; top += height) {
    multiply_band(l, (interval){top, least(top + height, rows.end)}, columns);
  }
}

// Each part has `own_panels` panels to itself, and takes some rows of those that are left over.
typedef struct {
  const gs_packed_linear *linear;
  gs_int parts, own_panels;
} packed_job;

static void packed_parts(const void *data, gs_int begin, gs_int end, void *scratch) {
  const packed_job *job = data;
  const gs_packed_linear *l = job->linear;
  const gs_int own = job->own_panels * l->width;
  (void)scratch;
  for (gs_int part = begin; part < end; part++) {
    multiply_packed(l, (interval){0, l->m},
                    (interval){least(part * own, l->n), least((part + 1) * own, l->n)});
    if (job->parts * own >= l->n) continue;
    multiply_packed(l, even_part(l->m, 1, job->parts, part), (interval){job->parts * own, l->n});
  }
}

static gs_status gs_run_packed_linear(gs_context *context, const gs_packed_linear *p) {
  if (p->m * p->n == 0) return GS_OK;
  const double cycles = product_cycles((double)(p->m + 4) * (double)p->n * (double)(p->k + 8));
  const gs_int parts = useful_threads(context, cycles), panels = ceil_div(p->n, p->width);
  // Threads that take columns each read only their own part of the weight. With many rows that no
  // longer counts, and it is better that a thread keeps the same rows from one layer to the next.
  const gs_int own_panels = p->m < TILE_ROWS * parts        ? ceil_div(panels, parts)
                            : p->m < 10 * TILE_ROWS * parts ? p->n / p->width / parts
                                                            : 0;
  for_range(context, packed_parts, &(packed_job){p, parts, own_panels}, parts,
            cycles / (double)parts);
  return GS_OK;
}

// Element (k, j) of the weight is at [k, j] if it is transposed, and otherwise at [j, k].
typedef struct {
  gs_int n, k, width;
  gs_int count, first; // All of the panels, and where those of this weight start.
  bool transposed;
  const real *weight;
  real *panels;
} gs_pack_weight;

// An item is PACKED_STEPS steps of one panel.
#define PACKED_STEPS 64

static void pack_weight_items(const void *data, gs_int begin, gs_int end, void *scratch) {
  const gs_pack_weight *w = data;
  const gs_int pieces = ceil_div(w->k, PACKED_STEPS);
  (void)scratch;
  for (gs_int item = begin; item < end; item++) {
    const gs_int j = item / pieces * w->width, k = item % pieces * PACKED_STEPS;
    const gs_int columns = least(w->width, w->n - j), steps = least(PACKED_STEPS, w->k - k);
    real *to = w->panels + (w->first * w->width + j) * w->k + k * w->width;
    if (columns < w->width) fill_reals(to, 0, steps * w->width);
    if (w->transposed) {
      copy_rows(to, w->width, w->weight + k * w->n + j, w->n, steps, columns, 1);
    } else {
      transpose_reals(to, w->width, w->weight + j * w->k + k, w->k, columns, steps);
    }
  }
}

static gs_status gs_run_pack_weight(gs_context *context, const gs_pack_weight *w) {
  const gs_int items = ceil_div(w->n, w->width) * ceil_div(w->k, PACKED_STEPS);
  for_range(context, pack_weight_items, w, items, (double)(PACKED_STEPS * w->width));
  return GS_OK;
}
