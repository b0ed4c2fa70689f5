// What every kernel builds on.
#pragma once

#include <string.h>

#include "context.h"
#include "simd/math.h"

#define MAX_RANK 16

// The large parts that a compiled model leaves out if none of its shapes calls for them.
enum { STEPPED_TILES = 1, DEPTHWISE = 2 };
#ifndef PARTS
#define PARTS (STEPPED_TILES | DEPTHWISE)
#endif

INLINE gs_int least(gs_int a, gs_int b) { return a < b ? a : b; }
INLINE gs_int greatest(gs_int a, gs_int b) { return a > b ? a : b; }
INLINE gs_int clamp(gs_int x, gs_int low, gs_int high) { return greatest(low, least(x, high)); }
INLINE gs_int floor_div(gs_int a, gs_int b) { return a / b; }
INLINE gs_int ceil_div(gs_int a, gs_int b) { return (a + b - 1) / b; }
INLINE gs_int round_up(gs_int a, gs_int unit) { return ceil_div(a, unit) * unit; }
INLINE gs_int real_bytes(gs_int count) { return count * (gs_int)sizeof(real); }

#include "generated/sizes.h"

INLINE gs_int common_divisor(gs_int a, gs_int b) {
  while (b != 0) {
    gs_int rest = a % b;
    a = b;
    b = rest;
  }
  return a;
}

// Where part `index` starts when `count` items are split into `parts` even ones.
INLINE gs_int part_start(gs_int count, gs_int parts, gs_int index) {
  return count / parts * index + least(index, count % parts);
}

// Handing work to another thread pays off from about this many cycles.
#define CYCLES_PER_CHUNK 6000.0

// How many threads can share `cycles` of work with profit.
INLINE gs_int useful_threads(const gs_context *context, double cycles) {
  double chunks = cycles / CYCLES_PER_CHUNK;
  return chunks < 1 ? 1 : chunks < context->threads ? (gs_int)chunks : context->threads;
}

// Runs `task` over `count` items that take about `cycles` each. Long jobs get several chunks for
// each thread, so that one thread can take over from another that is slow.
static inline void for_range(gs_context *context, gs_task *task, const void *job, gs_int count,
                             double cycles) {
  gs_int threads = useful_threads(context, cycles * (double)count);
  gs_int each = threads > 1 && cycles * (double)count > 32 * CYCLES_PER_CHUNK * threads ? 4 : 1;
  if (count > 0) context->parallel(context, task, job, count, (int)least(count, threads * each));
}

// The sizes of a loop nest. Each array that it walks has a list of strides of its own.
typedef struct {
  gs_int rank;
  const gs_int *shape;
} gs_loops;

INLINE gs_int loops_size(gs_loops loops) {
  gs_int size = 1;
  for (gs_int dim = 0; dim < loops.rank; dim++) size *= loops.shape[dim];
  return size;
}

INLINE gs_loops outer_loops(gs_loops loops, gs_int dropped) {
  return (gs_loops){loops.rank - dropped, loops.shape};
}

// A position in a loop nest, and its offset in one array.
typedef struct {
  gs_loops loops;
  const gs_int *strides;
  gs_int offset, index[MAX_RANK];
} cursor;

INLINE void cursor_start(cursor *at, gs_loops loops, const gs_int *strides, gs_int position) {
  at->loops = loops;
  at->strides = strides;
  at->offset = 0;
  for (gs_int dim = loops.rank - 1; dim >= 0; dim--) {
    at->index[dim] = dim == 0 || position == 0 ? position : position % loops.shape[dim];
    if (dim > 0 && position > 0) position /= loops.shape[dim];
    at->offset += at->index[dim] * strides[dim];
  }
}

INLINE void cursor_next(cursor *at) {
  for (gs_int dim = at->loops.rank - 1; dim >= 0; dim--) {
    at->offset += at->strides[dim];
    if (++at->index[dim] < at->loops.shape[dim]) return;
    at->offset -= at->index[dim] * at->strides[dim];
    at->index[dim] = 0;
  }
}

INLINE gs_int offset_at(gs_loops loops, const gs_int *strides, gs_int position) {
  cursor at;
  cursor_start(&at, loops, strides, position);
  return at.offset;
}

INLINE void fill_reals(real *to, real value, gs_int count) {
  for (gs_int i = 0; i < count; i += LANES) v_store_n(to + i, v_set(value), count - i);
}

// Copies every `stride`th element of `from`.
INLINE void copy_reals(real *to, const real *from, gs_int stride, gs_int count) {
  for (gs_int i = 0; i < count; i += LANES) {
    v_store_n(to + i, v_load_strided(from + i * stride, stride, count - i), count - i);
  }
}

// The stride is a constant in the common cases, so that their inner loops have no choices to make.
INLINE void copy_rows(real *to, gs_int to_row, const real *from, gs_int from_row, gs_int rows,
                      gs_int count, gs_int stride) {
#define COPY_ROWS(step)                                                                            \
  for (gs_int i = 0; i < rows; i++) copy_reals(to + i * to_row, from + i * from_row, step, count)
  if (stride == 1) {
    COPY_ROWS(1);
  } else if (stride == 2) {
    COPY_ROWS(2);
  } else {
    COPY_ROWS(stride);
  }
#undef COPY_ROWS
}

// Starts to bring `count` reals into the L2 cache. They need not exist.
INLINE void prefetch_reals(const real *array, gs_int offset, gs_int count) {
  const uintptr_t start = (uintptr_t)array + (uintptr_t)real_bytes(offset);
  for (gs_int i = 0; i < real_bytes(count); i += GS_CACHE_LINE) {
    __builtin_prefetch((const void *)(start + (uintptr_t)i), 0, 2);
  }
}

// These two start to bring one real into the L1 cache. It need not exist. A line that is fetched
// to be written is also taken from any other core that has it.
INLINE void fetch_to_read(const real *array, gs_int offset) {
  __builtin_prefetch((const void *)((uintptr_t)array + (uintptr_t)real_bytes(offset)), 0);
}

INLINE void fetch_to_write(const real *array, gs_int offset) {
  __builtin_prefetch((const void *)((uintptr_t)array + (uintptr_t)real_bytes(offset)), 1);
}

// Writes the transpose of a `rows` by `columns` matrix.
static inline void transpose_reals(real *to, gs_int to_row, const real *from, gs_int from_row,
                                   gs_int rows, gs_int columns) {
  for (gs_int i = 0; i < rows; i += LANES) {
    for (gs_int j = 0; j < columns; j += LANES) {
      const real *source = from + i * from_row + j;
      real *target = to + j * to_row + i;
      vec block[LANES];
      if (i + LANES <= rows && j + LANES <= columns) {
        UNROLL for (int r = 0; r < LANES; r++) block[r] = v_load(source + r * from_row);
        v_transpose(block);
        UNROLL for (int r = 0; r < LANES; r++) v_store(target + r * to_row, block[r]);
        continue;
      }
      UNROLL for (int r = 0; r < LANES; r++) {
        block[r] = i + r < rows ? v_load_n(source + r * from_row, columns - j) : v_zero();
      }
      v_transpose(block);
      UNROLL for (int r = 0; r < LANES; r++) {
        if (j + r < columns) v_store_n(target + r * to_row, block[r], rows - i);
      }
    }
  }
}

// A sum of vectors in levels, so that rounding errors grow slowly however long it is.
typedef struct {
  vec recent, middle, total;
  unsigned count;
} vsum;

INLINE vsum vsum_start(void) { return (vsum){v_zero(), v_zero(), v_zero(), 0}; }

INLINE void vsum_add(vsum *sum, vec x) {
  sum->recent = v_add(sum->recent, x);
  if (++sum->count % 64 != 0) return;
  sum->middle = v_add(sum->middle, sum->recent);
  sum->recent = v_zero();
  if (sum->count % (64 * 64) != 0) return;
  sum->total = v_add(sum->total, sum->middle);
  sum->middle = v_zero();
}

INLINE vec vsum_value(vsum sum) { return v_add(sum.total, v_add(sum.middle, sum.recent)); }

// The element types that kernels convert or index with.
#define DTYPES(X)                                                                                  \
  X(float32, float)                                                                                \
  X(float64, double)                                                                               \
  X(int32, int32_t) X(int64, int64_t) X(int8, int8_t) X(uint8, uint8_t) X(bool, uint8_t)

typedef enum {
#define X(name, type) GS_##name,
  DTYPES(X)
#undef X
} gs_dtype;

INLINE int64_t load_integer(const void *array, gs_dtype dtype, gs_int i) {
  if (dtype == GS_int32) return ((const int32_t *)array)[i];
  if (dtype == GS_int64) return ((const int64_t *)array)[i];
  return dtype == GS_int8 ? ((const int8_t *)array)[i] : ((const uint8_t *)array)[i];
}

// Wraps around where the value does not fit.
INLINE void store_integer(void *array, gs_dtype dtype, gs_int i, int64_t value) {
  if (dtype == GS_int32) {
    ((uint32_t *)array)[i] = (uint32_t)value;
  } else if (dtype == GS_int64) {
    ((int64_t *)array)[i] = value;
  } else {
    ((uint8_t *)array)[i] = dtype == GS_bool ? value != 0 : (uint8_t)value;
  }
}
