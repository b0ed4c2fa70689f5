// Max and average pooling, one plane of one image at a time.
#pragma once

#include "correlation.h"

typedef struct {
  gs_int planes;
  gs_axis y, x;
  const real *input;
  real *output;
  int32_t *indices; // May be NULL.
} gs_max_pool;

// The taps of one output position that lie inside the input: `count` of them from `first`.
typedef struct {
  gs_int first, count;
} window;

INLINE window window_at(gs_axis axis, gs_int position) {
  const gs_int start = position * axis.stride - axis.pad;
  if (start >= 0 && start + (axis.taps - 1) * axis.dilation < axis.input)
    return (window){start, axis.taps};
  const gs_int skipped = least(first_reaching(0, start, axis.dilation), axis.taps);
  const gs_int end = least(first_reaching(axis.input, start, axis.dilation), axis.taps);
  return (window){start + skipped * axis.dilation, end - skipped};
}

// Pools `n` neighbouring windows of the same size. Lanes hold indices as reals, relative to `base`.
INLINE void max_of_windows(const gs_max_pool *pool, const real *plane, window down, window across,
                           const gs_int stride, gs_int n, gs_int at) {
  const gs_int base = down.first * pool->x.input + across.first;
  vec best = v_set(-INFINITY), where = v_zero();
  for (gs_int i = 0; i < down.count; i++) {
    for (gs_int j = 0; j < across.count; j++) {
      const gs_int offset = i * pool->y.dilation * pool->x.input + j * pool->x.dilation;
      const vec value = v_load_strided(plane + base + offset, stride, n);
      const vmask better = m_or(v_lt(best, value), v_isnan(value));
      best = v_select(better, value, best);
      where = v_select(better, v_set((real)offset), where);
    }
  }
  const vec starts = v_fma(v_lane_numbers(), v_set((real)stride), v_set((real)base));
  v_store_n(pool->output + at, best, n);
  if (!pool->indices) return;
  v_store_int32_n(pool->indices + at,
                  down.count * across.count > 0 ? v_add(starts, where) : v_zero(), n);
}

// The windows from `first` up to `last` in a row touch no padding, so they go a vector at a time.
typedef struct {
  gs_int first, last;
} inner_columns;

// `side` is that of the windows if it is a common one, whose loops then unroll, and otherwise 0.
INLINE void max_pool_plane(const gs_max_pool *pool, gs_int plane, inner_columns inner,
                           const gs_int stride, const gs_int side) {
  const gs_axis y = pool->y, x = pool->x;
  const real *input = pool->input + plane * y.input * x.input;
  for (gs_int row = 0, at = plane * y.output * x.output; row < y.output; row++, at += x.output) {
    const window down = window_at(y, row);
    for (gs_int column = 0, n; column < x.output; column += n) {
      const bool is_inner = column >= inner.first && column < inner.last;
      n = is_inner ? least(LANES, inner.last - column) : 1;
      if (side > 0 && is_inner && down.count == side) {
        max_of_windows(pool, input, (window){down.first, side},
                       (window){column * stride - x.pad, side}, stride, n, at + column);
      } else {
        max_of_windows(pool, input, down, window_at(x, column), stride, n, at + column);
      }
    }
  }
}

static void max_pool_planes(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_max_pool pool = *(const gs_max_pool *)job;
  const gs_axis x = pool.x;
  inner_columns inner = {.first = least(first_reaching(0, -x.pad, x.stride), x.output)};
  inner.last = clamp(first_reaching(x.input, (x.taps - 1) * x.dilation - x.pad, x.stride),
                     inner.first, x.output);
  (void)scratch;
  for (gs_int plane = begin; plane < end; plane++) {
    if (x.stride != 2) {
      max_pool_plane(&pool, plane, inner, x.stride, 0);
    } else if (x.taps == 2) {
      max_pool_plane(&pool, plane, inner, 2, 2);
    } else if (x.taps == 3) {
      max_pool_plane(&pool, plane, inner, 2, 3);
    } else {
      max_pool_plane(&pool, plane, inner, 2, 0);
    }
  }
}

// Without indices, the largest of each column under a row of windows is found first. A few padded
// lines of those are kept on the stack.
#define POOL_LINES (64 * LANES)

INLINE gs_int line_pitch(gs_axis x) {
  const gs_int reach = round_up(x.output, LANES) * x.stride + (x.taps - 1) * x.dilation;
  return round_up(greatest(reach, x.pad + x.input + LANES), LANES);
}

INLINE void max_down(const gs_max_pool *pool, const real *plane, window down, real *line) {
  const gs_int width = pool->x.input, step = pool->y.dilation * width;
  for (gs_int j = 0; j < width; j += LANES) {
    vec best = v_set(-INFINITY);
    for (gs_int i = 0; i < down.count; i++) {
      best = v_maximum(v_load_n(plane + down.first * width + i * step + j, width - j), best);
    }
    v_store(line + j, v_keep_n(best, width - j, -INFINITY));
  }
}

INLINE void max_across(gs_axis x, const real *line, real *output, const gs_int stride) {
  for (gs_int j = 0; j < x.output; j += LANES) {
    vec best = v_set(-INFINITY);
    for (gs_int tap = 0; tap < x.taps; tap++) {
      const real *from = line + j * stride + tap * x.dilation;
      best = v_maximum(stride == 2 ? v_even_lanes(v_load(from), v_load(from + LANES))
                                   : v_load_strided(from, stride, LANES),
                       best);
    }
    v_store_n(output + j, best, x.output - j);
  }
}

static void max_pool_lines(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_max_pool pool = *(const gs_max_pool *)job;
  const gs_axis y = pool.y, x = pool.x;
  const gs_int pitch = line_pitch(x), together = POOL_LINES / pitch;
  _Alignas(GS_CACHE_LINE) real lines[POOL_LINES];
  fill_reals(lines, -INFINITY, POOL_LINES);
  (void)scratch;
  for (gs_int plane = begin; plane < end; plane++) {
    for (gs_int top = 0; top < y.output; top += together) {
      const gs_int rows = least(together, y.output - top);
      for (gs_int i = 0; i < rows; i++) {
        max_down(&pool, pool.input + plane * y.input * x.input, window_at(y, top + i),
                 lines + i * pitch + x.pad);
      }
      for (gs_int i = 0; i < rows; i++) {
        real *output = pool.output + (plane * y.output + top + i) * x.output;
        x.stride == 2 ? max_across(x, lines + i * pitch, output, 2)
                      : max_across(x, lines + i * pitch, output, x.stride);
      }
    }
  }
}

// A plane has fewer than 2^24 elements, so that a float can hold any index into it.
static gs_status gs_run_max_pool(gs_context *context, const gs_max_pool *pool) {
  const double taps = (double)pool->y.taps * (double)pool->x.taps;
  const bool by_lines = LANES > 1 && !pool->indices && line_pitch(pool->x) <= POOL_LINES;
  for_range(context, by_lines ? max_pool_lines : max_pool_planes, pool, pool->planes,
            (double)(pool->y.output * pool->x.output) * taps / 2);
  return GS_OK;
}

// The input positions that one output row or column averages, and its factor of the divisor.
typedef struct {
  gs_int start, end, divisor;
} gs_span;

// Averages `from` into `to`; or, for the gradient, spreads `from` over `to`.
typedef struct {
  bool gradient;
  gs_int planes, height, width, out_height, out_width;
  const gs_span *rows, *columns;
  const real *from;
  real *to;
} gs_avg_pool;

// Rows are added as vectors into `line`, which leaves only short sums along it.
static void average_row(const gs_avg_pool *pool, const real *x, gs_span row, real *line, real *y) {
  for (gs_int j = 0; j < pool->width; j += LANES) {
    vec sum = v_zero();
    for (gs_int i = row.start; i < row.end; i++) {
      sum = v_add(sum, v_load_n(x + i * pool->width + j, pool->width - j));
    }
    v_store(line + j, sum);
  }
  for (gs_int out = 0; out < pool->out_width; out++) {
    const gs_span column = pool->columns[out];
    double sum = 0;
    for (gs_int j = column.start; j < column.end; j++) sum += line[j];
    y[out] = (real)(sum / ((double)row.divisor * (double)column.divisor));
  }
}

static void spread_row(const gs_avg_pool *pool, real *dx, gs_span row, real *line, const real *dy) {
  fill_reals(line, 0, round_up(pool->width, LANES));
  for (gs_int out = 0; out < pool->out_width; out++) {
    const gs_span column = pool->columns[out];
    const real share = dy[out] / ((real)row.divisor * (real)column.divisor);
    for (gs_int j = column.start; j < column.end; j++) line[j] += share;
  }
  for (gs_int i = row.start; i < row.end; i++) {
    for (gs_int j = 0; j < pool->width; j += LANES) {
      real *to = dx + i * pool->width + j;
      v_store_n(to, v_add(v_load_n(to, pool->width - j), v_load(line + j)), pool->width - j);
    }
  }
}

static void avg_pool_planes(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_avg_pool *pool = job;
  const gs_int area = pool->height * pool->width;
  for (gs_int plane = begin; plane < end; plane++) {
    if (pool->gradient) fill_reals(pool->to + plane * area, 0, area);
    for (gs_int row = 0; row < pool->out_height; row++) {
      const gs_int pooled = (plane * pool->out_height + row) * pool->out_width;
      if (pool->gradient) {
        spread_row(pool, pool->to + plane * area, pool->rows[row], scratch, pool->from + pooled);
      } else {
        average_row(pool, pool->from + plane * area, pool->rows[row], scratch, pool->to + pooled);
      }
    }
  }
}

static gs_status gs_run_avg_pool(gs_context *context, const gs_avg_pool *pool) {
  if (!context->reserve(context, 0, real_bytes(avg_pool_scratch(pool->width, LANES))))
    return GS_NO_MEMORY;
  const double cycles =
      (double)(pool->height * pool->width) / 4 + 6.0 * (double)(pool->out_height * pool->out_width);
  for_range(context, avg_pool_planes, pool, pool->planes, cycles);
  return GS_OK;
}
