// Batched matrix products. A block of B is packed to stay in the L2 cache, while strips of A pass
// over it from the L1 cache.
#pragma once

#include "functions.h"
#include "partials.c"
#include "tile.c"

#define BLOCK_ROWS (BLOCK_STRIPS * TILE_ROWS)
// Rows that are at most this far apart are read as fast as packed ones.
#define NEAR_ROWS 64

// Element (i, j) is at values[i * row + j * column]. One of the two strides is 1.
typedef struct {
  const real *values;
  gs_int row, column;
} matrix;

// C = A B for each position of `batch`, where A is m by k and B is k by n. C is contiguous.
typedef struct {
  gs_int m, n, k;
  gs_loops batch;
  const gs_int *a_strides, *b_strides;
  matrix a, b;
  real *c;
  gs_epilogue epilogue; // The bias has an element for each column.
} gs_matmul;

// A rectangle of one product.
typedef struct {
  gs_int rows, columns, depth;
  matrix a, b;
  real *c;
  gs_int c_row;
  bool accumulate;
  gs_epilogue epilogue; // Its bias and residual start where `c` does.
} product;

INLINE matrix submatrix(matrix whole, gs_int i, gs_int j) {
  return (matrix){whole.values + i * whole.row + j * whole.column, whole.row, whole.column};
}

// Rows of a transposed A are interleaved, a strip at a time, so that a strip is contiguous.
static void pack_strips(real *packed, matrix a, gs_int rows, gs_int depth) {
  for (gs_int k = 0; k < depth; k++) {
    const real *from = a.values + k * a.column;
    real *to = packed + k * TILE_ROWS;
    prefetch_reals(from, PACK_AHEAD * a.column, rows + LANES - 1);
    gs_int i = 0;
    for (; i + TILE_ROWS <= rows; i += TILE_ROWS) {
      memcpy(to + i * depth, from + i, sizeof(real[TILE_ROWS]));
    }
    for (gs_int r = 0; i + r < rows; r++) to[i * depth + r] = from[i + r];
  }
}

// What the strip after row `i` needs of C and of A. A transposed A is fetched a whole block ahead,
// and each strip does its share of that.
INLINE lookahead next_rows(const product *p, const strip *s, matrix a, gs_int i, gs_int column) {
  const gs_int next = i + s->rows, share = ceil_div(s->depth, BLOCK_STRIPS);
  const gs_int block = round_up(i + 1, BLOCK_ROWS), k = i % BLOCK_ROWS / TILE_ROWS * share;
  return (lookahead){{
      region_of(p->c, next * p->c_row + column, TILE_ROWS, s->columns, p->c_row),
      a.column == 1
          ? region_of(a.values, next * a.row, TILE_ROWS, s->depth, a.row)
          : region_of(a.values, k * a.column + block, share, BLOCK_ROWS + LANES, a.column),
  }};
}

// Passes every row of A over the block of B that `s` describes, whose first column is `column`.
static void sweep_rows(const product *p, strip *s, matrix a, gs_int column, bool last,
                       real *packed) {
  const bool pack = a.column > NEAR_ROWS && s->columns > PANEL;
  const bool is_large = is_uncached(p->rows * s->depth / 4) && s->columns > PANEL;
  lookahead ahead = {0};
  s->ahead = is_large ? &ahead : NULL;
  s->a_step = pack ? TILE_ROWS : a.column;
  for (gs_int i = 0; i < p->rows; i += s->rows) {
    s->rows = pack ? least(TILE_ROWS, p->rows - i) : strip_rows(p->rows - i);
    if (pack && i % BLOCK_ROWS == 0) {
      pack_strips(packed, submatrix(a, i, 0), least(BLOCK_ROWS, p->rows - i), s->depth);
    }
    for (gs_int r = 0; r < s->rows; r++) {
      s->a[r] = pack ? packed + i % BLOCK_ROWS * s->depth + r : a.values + (i + r) * a.row;
    }
    for (gs_int r = 0; a.column == 1 && r < TILE_ROWS; r++) {
      prefetch_reals(a.values, (i + s->rows + r) * a.row, least(s->depth, 64));
    }
    if (is_large) ahead = next_rows(p, s, a, i, column);
    s->c = p->c + i * p->c_row + column;
    multiply_strip(s);
    for (gs_int r = 0; last && r < s->rows; r++) {
      finish_run(&p->epilogue, p->c, (i + r) * p->c_row + column, s->columns);
    }
  }
  s->ahead = NULL;
}

static void multiply_tiled(const product *p, real *scratch) {
  real *panels = scratch, *strips = scratch + least(p->depth, BLOCK_DEPTH) *
                                                  round_up(least(p->columns, BLOCK_COLUMNS), PANEL);
  const gs_int depth_blocks = greatest(1, ceil_div(p->depth, BLOCK_DEPTH));
  for (gs_int j = 0; j < p->columns; j += BLOCK_COLUMNS) {
    strip s = {.columns = least(BLOCK_COLUMNS, p->columns - j), .c_row = p->c_row};
    s.column_bias = p->epilogue.bias ? p->epilogue.bias + j : NULL;
    // Packing pays only if enough strips use it, or the rows of B are far apart.
    const bool in_place = p->b.column == 1 && s.columns % LANES == 0 &&
                          (p->rows <= 2 * TILE_ROWS || p->b.row <= NEAR_ROWS);
    for (gs_int block = 0; block < depth_blocks; block++) {
      const gs_int k = part_start(p->depth, depth_blocks, block);
      const matrix b = submatrix(p->b, k, j);
      s.depth = part_start(p->depth, depth_blocks, block + 1) - k;
      s.accumulate = p->accumulate || block > 0;
      s.b = in_place ? b.values : panels;
      s.b_step = in_place ? b.row : PANEL;
      s.b_panel = in_place ? PANEL : s.depth * PANEL;
      if (!in_place) pack_panels(panels, b.values, b.row, b.column, s.depth, s.columns);
      sweep_rows(p, &s, submatrix(p->a, 0, k), j, block == depth_blocks - 1, strips);
    }
  }
}

// For a thin product of rows of A with columns of B that are both contiguous.
static void multiply_by_dots(const product *p) {
  const bool wide = p->columns >= p->rows;
  const real *many = wide ? p->b.values : p->a.values, *few = wide ? p->a.values : p->b.values;
  const gs_int many_step = wide ? p->b.column : p->a.row, few_step = wide ? p->a.row : p->b.column;
  const gs_int many_count = greatest(p->rows, p->columns), few_count = least(p->rows, p->columns);
  for (gs_int first = 0; first < many_count; first += DOT_ROWS) {
    const gs_int count = least(DOT_ROWS, many_count - first);
    const real *rows[DOT_ROWS];
    for (int r = 0; r < DOT_ROWS; r++) rows[r] = many + (first + least(r, count - 1)) * many_step;
    for (gs_int other = 0; other < few_count; other++) {
      real dots[DOT_ROWS];
      dot_rows(dots, few + other * few_step, rows, p->depth);
      for (gs_int r = 0; r < count; r++) {
        const gs_int i = wide ? other : first + r, j = wide ? first + r : other;
        real *c = p->c + i * p->c_row + j;
        *c = dots[r] + (p->accumulate ? *c : p->epilogue.bias ? p->epilogue.bias[j] : 0);
      }
    }
  }
  for (gs_int i = 0; i < p->rows; i++) finish_run(&p->epilogue, p->c, i * p->c_row, p->columns);
}

INLINE bool suits_dots(gs_int rows, gs_int columns, gs_int depth, matrix a, matrix b) {
  if (!(PARTS & STEPPED_TILES)) return true;
  return is_thin(rows, columns) && is_long_sum(depth, LANES) && a.column == 1 && b.row == 1;
}

// Computes a product on the calling thread. Unless it suits dots, that takes `product_scratch`.
static void multiply(const product *p, real *scratch) {
  suits_dots(p->rows, p->columns, p->depth, p->a, p->b) ? multiply_by_dots(p)
                                                        : multiply_tiled(p, scratch);
}

typedef struct {
  const gs_matmul *matmul;
  gs_int row_parts, column_parts;
} matmul_job;

static void matmul_parts(const void *data, gs_int begin, gs_int end, void *scratch) {
  const matmul_job *job = data;
  const gs_matmul *mm = job->matmul;
  const gs_int parts = job->row_parts * job->column_parts, vectors = ceil_div(mm->n, LANES);
  for (gs_int part = begin; part < end; part++) {
    const gs_int sample = part / parts, down = part % job->row_parts;
    const gs_int across = part % parts / job->row_parts;
    const gs_int i = part_start(mm->m, job->row_parts, down);
    const gs_int j = part_start(vectors, job->column_parts, across) * LANES;
    const gs_int offset = (sample * mm->m + i) * mm->n + j;
    product p = {
        .rows = part_start(mm->m, job->row_parts, down + 1) - i,
        .columns = least(part_start(vectors, job->column_parts, across + 1) * LANES, mm->n) - j,
        .depth = mm->k,
        .a = submatrix(mm->a, i, 0),
        .b = submatrix(mm->b, 0, j),
        .c = mm->c + offset,
        .c_row = mm->n,
        .epilogue = mm->epilogue,
    };
    p.a.values += offset_at(mm->batch, mm->a_strides, sample);
    p.b.values += offset_at(mm->batch, mm->b_strides, sample);
    if (p.epilogue.bias) p.epilogue.bias += j;
    if (p.epilogue.residual) p.epilogue.residual += offset;
    multiply(&p, scratch);
  }
}

// Cycles for `count` multiply-adds, on two FMA units.
INLINE double product_cycles(double count) { return count / (2 * LANES); }

typedef struct {
  const gs_matmul *matmul;
  gs_int parts;
  real *partials;
} depth_job;

static void depth_parts(const void *data, gs_int begin, gs_int end, void *scratch) {
  const depth_job *job = data;
  const gs_matmul *mm = job->matmul;
  for (gs_int part = begin; part < end; part++) {
    const gs_int k = part_start(mm->k, job->parts, part);
    real *c = part == 0 ? mm->c : job->partials + (part - 1) * mm->m * mm->n;
    multiply(&(product){mm->m, mm->n, part_start(mm->k, job->parts, part + 1) - k,
                        submatrix(mm->a, 0, k), submatrix(mm->b, k, 0), c, mm->n, false,
                        mm->epilogue},
             scratch);
  }
}

// A sum of many outer products, as the gradient of a weight is over a batch, is split by its terms.
// No thread then packs what another packs too, and each reads the samples that it has just written.
static bool splits_by_depth(const gs_matmul *mm, gs_int parts) {
  const gs_epilogue *e = &mm->epilogue;
  return parts > 1 && mm->a.column > 1 && mm->k >= greatest(256, greatest(mm->m, mm->n)) * parts &&
         !e->bias && !e->residual && e->activation == FN_cast;
}

static gs_status gs_run_matmul(gs_context *context, const gs_matmul *mm) {
  const gs_int samples = loops_size(mm->batch);
  if (samples * mm->m * mm->n == 0) return GS_OK;
  // Reading B costs about as much as another eight rows.
  const double cycles = product_cycles((double)(mm->m + 8) * (double)mm->n * (double)(mm->k + 8));
  const gs_int threads = useful_threads(context, cycles * (double)samples);
  const gs_int parts = samples % threads == 0 || samples >= 4 * threads ? 1 : threads;
  const bool by_depth = samples == 1 && splits_by_depth(mm, parts);
  const bool packs = !suits_dots(mm->m, mm->n, mm->k, mm->a, mm->b);
  real *partials =
      context->reserve(context, by_depth ? real_bytes((parts - 1) * mm->m * mm->n) : 0,
                       packs ? real_bytes(product_scratch(mm->m, mm->n, mm->k, PANEL)) : 0);
  if (!partials) return GS_NO_MEMORY;
  if (by_depth) {
    context->parallel(context, depth_parts, &(depth_job){mm, parts, partials}, parts, (int)parts);
    add_partials(context, mm->c, partials, mm->m * mm->n, parts - 1);
    return GS_OK;
  }

  // Parts above each other all pack B, which matters only if they are short. Otherwise they are
  // better: a thread keeps the same rows from one layer to the next.
  matmul_job job = {mm, parts, 1};
  for (gs_int across = 2; across <= parts && across * PANEL <= mm->n; across++) {
    const gs_int rows = mm->m / job.row_parts, columns = mm->n / job.column_parts;
    const bool squarer = rows < (rows < 256 && mm->a.column == 1 ? 8 : 1) * columns && rows < 512;
    if (parts % across == 0 && squarer) job = (matmul_job){mm, parts / across, across};
  }
  job.row_parts = least(job.row_parts, mm->m);
  const gs_int count = job.row_parts * job.column_parts;
  for_range(context, matmul_parts, &job, samples * count, cycles / (double)count);
  return GS_OK;
}
