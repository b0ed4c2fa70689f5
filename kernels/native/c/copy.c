// Fills and strided copies of elements of 1, 4 or 8 bytes: every change of layout.
#pragma once

#include "kernel.h"

// Calls `action(type)` with the unsigned type of `size` bytes.
#define FOR_ELEMENT_SIZE(size, action)                                                             \
  if ((size) == 4) {                                                                               \
    action(uint32_t)                                                                               \
  } else if ((size) == 8) {                                                                        \
    action(uint64_t)                                                                               \
  } else {                                                                                         \
    action(uint8_t)                                                                                \
  }

typedef struct {
  gs_int size, count;
  uint32_t low_bits, high_bits;
  void *to;
} gs_fill;

static void fill_range(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_fill fill = *(const gs_fill *)job;
  const uint64_t bits = (uint64_t)fill.high_bits << 32 | fill.low_bits;
  (void)scratch;
#define FILL(type)                                                                                 \
  for (gs_int i = begin; i < end; i++) ((type *)fill.to)[i] = (type)bits;
  FOR_ELEMENT_SIZE(fill.size, FILL)
#undef FILL
}

static gs_status gs_run_fill(gs_context *context, const gs_fill *fill) {
  for_range(context, fill_range, fill, fill->count, 0.03 * (double)fill->size);
  return GS_OK;
}

// The loop nest has at least one dimension. The strides count elements, and may be negative.
typedef struct {
  gs_int size;
  gs_loops loops;
  const gs_int *from_strides, *to_strides;
  const char *from;
  char *to;
  gs_int from_offset, to_offset; // Where the walks start.
} gs_copy;

// Long rows are cut into pieces, so that threads can share even a single row.
#define COPY_PIECE 8192

INLINE void copy_elements(gs_int size, char *to, gs_int to_step, const char *from, gs_int from_step,
                          gs_int n) {
  if (from_step == 1 && to_step == 1) {
    // A call costs more than a short row.
    if (size == sizeof(real) && n <= 8 * LANES) {
      copy_reals((real *)to, (const real *)from, 1, n);
    } else {
      memmove(to, from, (size_t)(n * size));
    }
  } else if (from_step == 0 && to_step == 1 && size == sizeof(real)) {
    fill_reals((real *)to, *(const real *)from, n);
  } else {
#define COPY(type)                                                                                 \
  for (gs_int i = 0; i < n; i++) ((type *)to)[i * to_step] = ((const type *)from)[i * from_step];
    FOR_ELEMENT_SIZE(size, COPY)
#undef COPY
  }
}

static void copy_pieces(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_copy copy = *(const gs_copy *)job;
  const gs_int last = copy.loops.rank - 1, width = copy.loops.shape[last];
  const gs_int from_step = copy.from_strides[last], to_step = copy.to_strides[last];
  const gs_int pieces = ceil_div(width, COPY_PIECE);
  (void)scratch;
  cursor from, to;
  cursor_start(&from, outer_loops(copy.loops, 1), copy.from_strides, begin / pieces);
  cursor_start(&to, outer_loops(copy.loops, 1), copy.to_strides, begin / pieces);
  for (gs_int item = begin, j = begin % pieces * COPY_PIECE; item < end; item++) {
    copy_elements(copy.size, copy.to + (to.offset + j * to_step) * copy.size, to_step,
                  copy.from + (from.offset + j * from_step) * copy.size, from_step,
                  least(COPY_PIECE, width - j));
    j += COPY_PIECE;
    if (j < width) continue;
    j = 0;
    cursor_next(&from);
    cursor_next(&to);
  }
}

#define TRANSPOSE_BAND 32

// For a source that is contiguous along the second last dimension, and a target along the last.
static void transpose_bands(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_copy *copy = job;
  const gs_loops outer = outer_loops(copy->loops, 2);
  const gs_int rows = copy->loops.shape[outer.rank], columns = copy->loops.shape[outer.rank + 1];
  const gs_int to_row = copy->to_strides[outer.rank], from_row = copy->from_strides[outer.rank + 1];
  const gs_int bands = ceil_div(rows, TRANSPOSE_BAND);
  (void)scratch;
  for (gs_int item = begin; item < end; item++) {
    const gs_int row = item % bands * TRANSPOSE_BAND;
    real *to = (real *)copy->to + offset_at(outer, copy->to_strides, item / bands);
    const real *from =
        (const real *)copy->from + offset_at(outer, copy->from_strides, item / bands);
    transpose_reals(to + row * to_row, to_row, from + row, from_row, columns,
                    least(TRANSPOSE_BAND, rows - row));
  }
}

static gs_status gs_run_copy(gs_context *context, const gs_copy *copy) {
  const gs_int count = loops_size(copy->loops), last = copy->loops.rank - 1,
               width = copy->loops.shape[last];
  if (count == 0) return GS_OK;
  // Blocks would be mostly empty for the few channels of a picture.
  const bool transposes = last > 0 && copy->loops.shape[last - 1] > 4 &&
                          copy->size == sizeof(real) && copy->from_strides[last] > 1 &&
                          copy->from_strides[last - 1] == 1 && copy->to_strides[last] == 1;
  const gs_int items = transposes ? loops_size(outer_loops(copy->loops, 2)) *
                                        ceil_div(copy->loops.shape[last - 1], TRANSPOSE_BAND)
                                  : count / width * ceil_div(width, COPY_PIECE);
  gs_copy job = *copy;
  job.from += job.from_offset * job.size;
  job.to += job.to_offset * job.size;
  for_range(context, transposes ? transpose_bands : copy_pieces, &job, items,
            10 + 0.25 * (double)count / (double)items);
  return GS_OK;
}
