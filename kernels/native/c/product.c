// One matrix product on one thread. A band of the rows of A stays in the L2 cache while blocks of B
// pass over it, and each block is fetched while the one before it is multiplied.
#pragma once

#include "functions.h"
#include "tile.c"

// Rows that are at most this far apart are read as fast as packed ones.
#define NEAR_ROWS 64
// The columns of A that are packed together.
#define PACK_STEPS 8

// Element (i, j) is at values[i * row + j * column]. One of the two strides is 1.
typedef struct {
  const real *values;
  gs_int row, column;
} matrix;

// C = A B, or a rectangle of it.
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

// Positions `begin` up to `end`.
typedef struct {
  gs_int begin, end;
} interval;

// Part `index` of `count` positions, split evenly in whole units.
INLINE interval even_part(gs_int count, gs_int unit, gs_int parts, gs_int index) {
  const gs_int units = ceil_div(count, unit);
  return (interval){least(part_start(units, parts, index) * unit, count),
                    least(part_start(units, parts, index + 1) * unit, count)};
}

// The largest part, if `count` positions are split in whole units into parts of at most `most`.
INLINE gs_int even_size(gs_int count, gs_int unit, gs_int most) {
  return count <= most ? count : round_up(ceil_div(count, ceil_div(count, most)), unit);
}

// The memory of `rows` by `columns` elements, from element (i, j) on.
INLINE region region_within(matrix m, gs_int i, gs_int j, gs_int rows, gs_int columns) {
  const gs_int offset = i * m.row + j * m.column;
  return m.column == 1 ? region_of(m.values, offset, rows, columns, m.row)
                       : region_of(m.values, offset, columns, rows, m.column);
}

// Interleaves the rows of a transposed A, a strip at a time, so that each strip is contiguous.
static void pack_strips(real *packed, matrix a, gs_int rows, gs_int depth) {
  const gs_int wide = round_up(TILE_ROWS, 4);
  for (gs_int first = 0; first < depth; first += PACK_STEPS) {
    const gs_int steps = least(PACK_STEPS, depth - first);
    for (gs_int k = first; k < first + steps; k++) {
      prefetch_reals(a.values, (k + 2 * PACK_STEPS) * a.column, rows + LANES - 1);
    }
    for (gs_int i = 0; i < rows; i += TILE_ROWS) {
      const real *from = a.values + first * a.column + i;
      real *to = packed + i * depth + first * TILE_ROWS;
      if (first + steps == depth) {
        copy_rows(to, TILE_ROWS, from, a.column, steps, least(TILE_ROWS, rows - i), 1);
        continue;
      }
      // Another step follows, so a copy may run on, and be one load and one store.
      UNROLL for (int k = 0; k < PACK_STEPS; k++) {
        memcpy(to + k * TILE_ROWS, from + k * a.column, (size_t)real_bytes(wide));
      }
    }
  }
}

// Some rows of A, over the depth of one block from step `k` on.
typedef struct {
  interval rows;
  gs_int k;
  const real *packed; // From pack_strips, or NULL if A is read where it is.
  bool is_cold;       // Whether each strip should fetch the rows of the next.
} band;

// Multiplies a band by the block of B that `s` describes, whose first column is `column`.
static void sweep_band(const product *p, strip *s, band a, gs_int column) {
  const bool is_last = a.k + s->depth == p->depth, fetches_a = s->ahead && a.is_cold;
  const gs_int rows = a.rows.end - a.rows.begin;
  if (s->ahead) {
    pace_fetches(s->ahead, fetches_a ? rows * s->depth : 0,
                 ceil_div(rows, TILE_ROWS) * s->depth * s->columns);
  }
  s->a_step = a.packed ? TILE_ROWS : p->a.column;
  s->accumulate = p->accumulate || a.k > 0;
  s->column_bias = p->epilogue.bias ? p->epilogue.bias + column : NULL;
  const real *residual = is_last ? p->epilogue.residual : NULL;
  for (gs_int i = a.rows.begin; i < a.rows.end; i += s->rows) {
    s->rows = a.packed ? least(TILE_ROWS, a.rows.end - i) : strip_rows(a.rows.end - i);
    for (gs_int r = 0; r < s->rows; r++) {
      s->a[r] = a.packed ? a.packed + (i - a.rows.begin) * s->depth + r
                         : submatrix(p->a, i + r, a.k).values;
    }
    if (fetches_a && i + s->rows < p->rows) {
      s->ahead->regions[0] = region_within(p->a, i + s->rows, a.k, TILE_ROWS, s->depth);
    }
    // Without lookahead, the start of each long row is enough to set the processor going.
    for (gs_int r = 0; !s->ahead && p->a.row > BLOCK_DEPTH && r < TILE_ROWS; r++) {
      prefetch_reals(p->a.values, (i + s->rows + r) * p->a.row + a.k, 64);
    }
    s->c = p->c + i * p->c_row + column;
    s->residual = residual ? residual + i * p->c_row + column : NULL;
    multiply_strip(s);
    for (gs_int r = 0; is_last && p->epilogue.activation != FN_cast && r < s->rows; r++) {
      activate(p->epilogue.activation, s->c + r * p->c_row, s->c + r * p->c_row, s->columns);
    }
  }
}

// The part of B that is packed once for all bands: `depth` rows from `k` on, of some columns.
typedef struct {
  gs_int k, depth;
  interval columns;
  real *panels; // NULL if B is read where it is.
  region after; // The first block of the next slab.
} slab;

// The block after the one at `column`, for a band of these rows: packed already, or still in B.
INLINE region next_block(const product *p, const slab *b, interval rows, gs_int column) {
  const gs_int width = block_columns(b->depth);
  const bool wraps = column + width >= b->columns.end;
  if (wraps && rows.end == p->rows) return b->after;
  const gs_int next = wraps ? b->columns.begin : column + width;
  const gs_int count = least(width, b->columns.end - next);
  return b->panels && (wraps || rows.begin > 0)
             ? region_of(b->panels, (next - b->columns.begin) * b->depth, 1, count * b->depth, 0)
             : region_within(p->b, b->k, next, b->depth, count);
}

// The next band to be packed is fetched in shares. This is the one for the block at `column`.
INLINE region next_band_share(const product *p, const slab *b, interval rows, gs_int column) {
  const gs_int width = block_columns(b->depth);
  const gs_int share = ceil_div(b->depth, ceil_div(b->columns.end - b->columns.begin, width));
  const gs_int k =
      b->k + (rows.end < p->rows ? 0 : b->depth) + (column - b->columns.begin) / width * share;
  return region_within(p->a, rows.end % p->rows, k, rows.end - rows.begin + LANES - 1, share);
}

// Passes every band over a slab. The first packs each block as it comes to it.
static void sweep_slab(const product *p, strip *s, const slab *b, real *strips) {
  const gs_int width = block_columns(b->depth), height = even_size(p->rows, TILE_ROWS, BAND_ROWS);
  const bool packs_a = p->a.column > NEAR_ROWS && p->columns > PANEL;
  s->depth = b->depth;
  s->b_step = b->panels ? PANEL : p->b.row;
  s->b_panel = b->panels ? b->depth * PANEL : PANEL;
  for (gs_int top = 0; top < p->rows; top += height) {
    band a = {{top, least(top + height, p->rows)}, b->k, packs_a ? strips : NULL, !packs_a};
    if (packs_a) pack_strips(strips, submatrix(p->a, top, b->k), a.rows.end - top, b->depth);
    for (gs_int j = b->columns.begin; j < b->columns.end; j += width, a.is_cold = false) {
      const matrix block = submatrix(p->b, b->k, j);
      s->columns = least(width, b->columns.end - j);
      s->b = block.values;
      if (b->panels) {
        // A single band needs no block again, so all share one place.
        real *panels = b->panels + (height < p->rows ? (j - b->columns.begin) * b->depth : 0);
        if (top == 0)
          pack_panels(panels, block.values, block.row, block.column, b->depth, s->columns);
        s->b = panels;
      }
      if (s->ahead) *s->ahead = (lookahead){.regions[1] = next_block(p, b, a.rows, j)};
      if (s->ahead && packs_a) s->ahead->regions[0] = next_band_share(p, b, a.rows, j);
      sweep_band(p, s, a, j);
    }
  }
}

// One row only waits for B. Where a tile is one cache line wide, that comes soonest a few rows at a
// time. A very long sum would then have too many blocks to stay accurate.
INLINE gs_int block_depth(const product *p) {
  const bool is_shallow =
      p->rows == 1 && PANEL < WIDEST_PANEL && p->b.row > NEAR_ROWS && p->depth <= 16 * BLOCK_DEPTH;
  return even_size(p->depth, 1, is_shallow ? 16 : BLOCK_DEPTH);
}

static void multiply_tiled(const product *p, real *scratch) {
  const gs_int depth = block_depth(p);
  const gs_int width = even_size(p->columns, WIDEST_PANEL, SLAB_COLUMNS);
  // Packing pays only if enough strips use it, and the rows of B are far apart.
  const bool is_low = p->rows <= (PANEL < WIDEST_PANEL ? 2 : 4) * TILE_ROWS;
  const bool in_place =
      p->b.column == 1 && p->columns % LANES == 0 && (is_low || p->b.row <= NEAR_ROWS);
  lookahead ahead;
  strip s = {.c_row = p->c_row};
  // The processor itself foresees the plain streams of a narrow or a thin product.
  const bool is_plain = p->columns <= WIDEST_PANEL || is_thin(p->rows, p->columns);
  s.ahead = !is_plain && is_uncached(greatest(p->rows, p->columns) * p->depth) ? &ahead : NULL;
  slab b = {.panels = in_place ? NULL : scratch + band_scratch(p->rows, p->depth)};
  // A product without depth still takes one slab, for its epilogue.
  for (gs_int left = 0; left < p->columns; left += width) {
    b.columns = (interval){left, least(left + width, p->columns)};
    b.k = 0;
    do {
      b.depth = least(depth, p->depth - b.k);
      const bool is_last = b.k + b.depth == p->depth;
      const gs_int next = is_last ? b.columns.end : left;
      b.after = region_within(p->b, is_last ? 0 : b.k + depth, next, depth,
                              least(block_columns(depth), p->columns - next));
      sweep_slab(p, &s, &b, scratch);
    } while ((b.k += depth) < p->depth);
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
