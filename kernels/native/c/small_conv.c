// A 1x1 convolution whose input is in the L1 cache, as a block of a stream is. Staging, threads and
// prefetching would each cost more than they save.
#pragma once

#include "correlation.h"

#define SMALL_ROWS 4
#define SMALL_VECTORS 2

static bool is_small_pointwise(const gs_conv_shape *s) {
  const gs_axis x = s->x;
  const bool is_one_row = s->batch == 1 && s->groups == 1 && s->y.input == 1 && s->y.output == 1;
  const bool is_pointwise = s->y.taps == 1 && x.taps == 1 && x.stride == 1 && s->y.pad + x.pad == 0;
  return is_one_row && is_pointwise && x.input == x.output && x.output % LANES == 0 &&
         s->in_channels * x.output <= 8192 && s->out_channels <= 64;
}

typedef struct {
  gs_int depth, columns;
  const real *x, *weight, *bias, *residual;
  real *y;
} small_product;

INLINE void small_tile(const small_product *p, gs_int row, gs_int column, const int rows,
                       const int vectors) {
  const gs_int depth = p->depth, columns = p->columns, corner = row * columns + column;
  const real *x = p->x + column, *weight = p->weight + row * depth;
  vec sums[SMALL_ROWS][SMALL_VECTORS];
  UNROLL for (int r = 0; r < rows; r++) {
    UNROLL for (int v = 0; v < vectors; v++) sums[r][v] = v_set(p->bias ? p->bias[row + r] : 0);
  }
  _Pragma("GCC unroll 4") for (gs_int k = 0; k < depth; k++, x += columns) {
    vec right[SMALL_VECTORS];
    UNROLL for (int v = 0; v < vectors; v++) right[v] = v_load_once(x + v * LANES);
    UNROLL for (int r = 0; r < rows; r++) {
      const vec left = v_set(weight[r * depth + k]);
      UNROLL for (int v = 0; v < vectors; v++) sums[r][v] = v_fma(left, right[v], sums[r][v]);
    }
  }
  UNROLL for (int r = 0; r < rows; r++) UNROLL for (int v = 0; v < vectors; v++) {
    const gs_int at = corner + r * columns + v * LANES;
    v_store(p->y + at, p->residual ? v_add(sums[r][v], v_load(p->residual + at)) : sums[r][v]);
  }
}

INLINE void small_rows(const small_product *p, gs_int row, const int rows) {
  gs_int column = 0;
  for (; column + SMALL_VECTORS * LANES <= p->columns; column += SMALL_VECTORS * LANES)
    small_tile(p, row, column, rows, SMALL_VECTORS);
  if (column < p->columns) small_tile(p, row, column, rows, 1);
}

static void convolve_small(const gs_conv_shape *shape, const real *x, const real *weight, real *y,
                           const gs_epilogue *epilogue) {
  const small_product p = {shape->in_channels, shape->x.output,    x, weight,
                           epilogue->bias,     epilogue->residual, y};
  gs_int row = 0;
  for (; row + SMALL_ROWS <= shape->out_channels; row += SMALL_ROWS)
    small_rows(&p, row, SMALL_ROWS);
  for (; row < shape->out_channels; row++) small_rows(&p, row, 1);
  if (epilogue->activation != FN_cast) activate(epilogue->activation, y, y, row * p.columns);
}
