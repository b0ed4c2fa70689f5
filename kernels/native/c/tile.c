// The register tiles at the heart of every matrix product.
#pragma once

#include "lookahead.h"

#define PANEL (TILE_VECTORS * LANES)
// Hardware does not foresee reads that jump from row to row, so packing asks this many rows ahead.
#define PACK_AHEAD 12

// Up to TILE_ROWS rows of C = A B. Each element of A is broadcast against a row of B, so A may have
// any layout. Whole vectors of B must be readable, even past its last column.
typedef struct {
  gs_int rows, columns, depth;
  const real *a[TILE_ROWS]; // The start of each row.
  const real *b;
  gs_int b_panel; // From one PANEL of columns to the next.
  // Step k is k * a_step into each row of A and k * b_step into B.
  gs_int a_step, b_step;
  real *c;
  gs_int c_row;
  // What the products are added to: C itself, the bias, or zero.
  bool accumulate;
  const real *column_bias;
  const real *residual; // Added last, and laid out as C. May be NULL.
  lookahead *ahead;     // Memory to fetch meanwhile. May be NULL.
} strip;

// Asks for the lines that row `r` of a tile will write and add. The row need not start on a line.
INLINE void fetch_row(const strip *s, gs_int r, gs_int column, const int vectors) {
  const gs_int last = vectors * LANES - 1, line = GS_CACHE_LINE / real_bytes(1);
  UNROLL for (gs_int i = 0; i < last + line; i += line) {
    const gs_int offset = r * s->c_row + column + least(i, last);
    fetch_to_write(s->c, offset);
    if (s->residual) fetch_to_read(s->residual, offset);
  }
}

// The compiler unrolls this for each constant `rows` and `vectors`, keeping the sums in registers.
INLINE void multiply_tile(const strip *s, const real *b, gs_int column, const int rows,
                          const int vectors) {
  vec sums[TILE_ROWS][TILE_VECTORS];
  const real *a[TILE_ROWS];
  UNROLL for (int r = 0; r < rows; r++) {
    a[r] = s->a[r];
    UNROLL for (int v = 0; v < vectors; v++) sums[r][v] = v_zero();
    // Taking lines to write would make threads fight over those that their small parts share.
    if (!s->ahead) prefetch_reals(s->c, r * s->c_row + column, vectors * LANES);
  }

  const gs_int depth = s->depth, a_step = s->a_step, b_step = s->b_step;
  // Between runs of steps it fetches a little: first the rows of its own result, one at a time.
  for (gs_int k = 0, run = 0; k < depth; run++) {
    const bool fetches = s->ahead && (run < rows || has_more(s->ahead));
    const gs_int end =
        fetches ? least(k + COLUMN_STEPS_PER_FETCH / (vectors * LANES), depth) : depth;
    if (fetches && run < rows) fetch_row(s, run, column, vectors);
    if (fetches) fetch_ahead(s->ahead);
    _Pragma("GCC unroll 2") for (; k < end; k++) {
      const gs_int a_offset = k * a_step;
      const real *b_row = b + k * b_step;
      vec right[TILE_VECTORS];
      UNROLL for (int v = 0; v < vectors; v++) right[v] = v_load(b_row + v * LANES);
      UNROLL for (int r = 0; r < rows; r++) {
        const vec left = v_set(a[r][a_offset]);
        UNROLL for (int v = 0; v < vectors; v++) sums[r][v] = v_fma(left, right[v], sums[r][v]);
      }
    }
  }

  real *const c = s->c + column;
  const gs_int c_row = s->c_row, last = s->columns - column - (vectors - 1) * LANES;
#define EACH_VECTOR(statement)                                                                     \
  UNROLL for (int r = 0; r < rows; r++) UNROLL for (int v = 0; v < vectors; v++) {                 \
    __attribute__((unused)) const gs_int n = v == vectors - 1 ? last : LANES;                      \
    statement;                                                                                     \
  }
  if (s->accumulate) {
    EACH_VECTOR(sums[r][v] = v_add(sums[r][v], v_load_n(c + r * c_row + v * LANES, n)))
  } else if (s->column_bias) {
    EACH_VECTOR(sums[r][v] = v_add(sums[r][v], v_load_n(s->column_bias + column + v * LANES, n)))
  }
  if (s->residual) {
    const real *const residual = s->residual + column;
    EACH_VECTOR(sums[r][v] = v_add(sums[r][v], v_load_n(residual + r * c_row + v * LANES, n)))
  }
  EACH_VECTOR(v_store_n(c + r * c_row + v * LANES, sums[r][v], n))
#undef EACH_VECTOR
}

INLINE void multiply_rows(const strip *s, const int rows) {
  const real *b = s->b;
  gs_int column = 0;
  for (; s->columns - column > PANEL - LANES; column += PANEL, b += s->b_panel) {
    multiply_tile(s, b, column, rows, TILE_VECTORS);
  }
  const gs_int left = s->columns - column;
  if (TILE_VECTORS > 3 && left > 2 * LANES) {
    multiply_tile(s, b, column, rows, least(3, TILE_VECTORS));
  } else if (TILE_VECTORS > 2 && left > LANES) {
    multiply_tile(s, b, column, rows, 2);
  } else if (left > 0) {
    multiply_tile(s, b, column, rows, 1);
  }
}

#define STRIP_OF(rows)                                                                             \
  static void stepped_strip_##rows(const strip *s) { multiply_rows(s, rows); }

// clang-format off
STRIP_OF(1) STRIP_OF(2) STRIP_OF(3) STRIP_OF(4) STRIP_OF(5) STRIP_OF(6)

#define STRIPS(rows) PARTS & STEPPED_TILES ? stepped_strip_##rows : NULL

static void (*const strip_multipliers[TILE_ROWS])(const strip *) = {
  STRIPS(1), STRIPS(2), STRIPS(3), STRIPS(4), STRIPS(5), STRIPS(6),
};
// clang-format on

INLINE void multiply_strip(const strip *s) { strip_multipliers[s->rows - 1](s); }

// The rows for the next strip. The last two share what is left, since a low tile wastes loads.
INLINE gs_int strip_rows(gs_int left) {
  return left <= TILE_ROWS ? left : left < 2 * TILE_ROWS ? (left + 1) / 2 : TILE_ROWS;
}

// Multiplies `rows` rows of A, `a_row` apart, into as many of C from `s->c` on.
INLINE void multiply_strips(strip *s, gs_int rows, const real *a, gs_int a_row) {
  for (gs_int i = 0; i < rows; i += s->rows, s->c += s->rows * s->c_row) {
    s->rows = strip_rows(rows - i);
    for (gs_int r = 0; r < s->rows; r++) s->a[r] = a + (i + r) * a_row;
    multiply_strip(s);
  }
}

// Packs `depth` rows of B into panels, each `depth` rows of PANEL. Element (k, j) of B is at
// b[k * b_row + j * b_column], and one of the two strides is 1.
static void pack_panels(real *panels, const real *b, gs_int b_row, gs_int b_column, gs_int depth,
                        gs_int columns) {
  if (b_column == 1) {
    const gs_int whole = columns / PANEL * PANEL;
    for (gs_int k = 0; k < depth; k++, b += b_row, panels += PANEL) {
      prefetch_reals(b, PACK_AHEAD / 4 * b_row, columns);
      for (gs_int j = 0; j < whole; j += PANEL) {
        UNROLL for (int v = 0; v < PANEL; v += LANES)
            v_store(panels + j * depth + v, v_load(b + j + v));
      }
      for (gs_int j = whole; j < columns; j += LANES) {
        v_store(panels + whole * depth + j - whole, v_load_n(b + j, columns - j));
      }
    }
    return;
  }
  for (gs_int j = 0; j < columns; j += PANEL, panels += depth * PANEL) {
    const gs_int width = least(PANEL, columns - j);
    // Stale lanes could be subnormal, which is slow to multiply.
    if (width % LANES != 0) {
      for (gs_int k = 0; k < depth; k++)
        v_store(panels + k * PANEL + width / LANES * LANES, v_zero());
    }
    transpose_reals(panels, PANEL, b + j * b_column, b_column, width, depth);
  }
}

#define DOT_ROWS 4

// The dot products of `x` with DOT_ROWS rows: the tile for products too thin to fill a vector.
static void dot_rows(real dots[DOT_ROWS], const real *x, const real *const rows[DOT_ROWS],
                     gs_int n) {
  // Long rows are summed in pieces, which keeps rounding errors small.
  const gs_int piece = 256 * LANES;
  for (int r = 0; r < DOT_ROWS; r++) dots[r] = 0;
  for (gs_int start = 0; start < n; start += piece) {
    const gs_int end = least(start + piece, n);
    vec sums[DOT_ROWS];
    UNROLL for (int r = 0; r < DOT_ROWS; r++) sums[r] = v_zero();
    for (gs_int i = start; i < end; i += LANES) {
      const vec left = v_load_n(x + i, end - i);
      UNROLL for (int r = 0; r < DOT_ROWS; r++) {
        sums[r] = v_fma(left, v_load_n(rows[r] + i, end - i), sums[r]);
      }
    }
    UNROLL for (int r = 0; r < DOT_ROWS; r++) dots[r] += v_sum_lanes(sums[r]);
  }
}
