// The staging that turns a convolution into a matrix product.
//
// For a block of output pixels, each input channel is copied once for each column of the kernel,
// padded, shifted and strided. Every tap then finds its pixels side by side at a fixed offset, and
// taps in different rows share a copy; if the block is a single row, taps in different columns do.
// So staging is a fraction of a full im2col, stays in cache, and leaves the tiles nothing to mask.
#pragma once

#include "correlation.h"
#include "tile.c"

#define LINE_REALS (LANES > 1 ? 16 : 1)

// Taps that are `copies` apart along an axis read the same copy, `shift` positions further on.
typedef struct {
  gs_int copies, shift;
} sharing;

// `length` is that of a block along the axis, or 0 if its taps cannot share.
static sharing share_taps(gs_axis axis, gs_int length) {
  const gs_int copies = axis.stride / common_divisor(axis.stride, axis.dilation);
  const gs_int shift = copies * axis.dilation / axis.stride;
  return copies < axis.taps && shift < length ? (sharing){copies, shift} : (sharing){axis.taps, 0};
}

// The positions by which a copy exceeds its block, for the later taps that read it.
INLINE gs_int halo_of(sharing s, gs_int taps, gs_int copy) {
  return (taps - 1 - copy) / s.copies * s.shift;
}

typedef struct {
  gs_axis y, x;
  // A block is some whole samples side by side, or whole rows of one, or else a part of one row.
  gs_int batch, sample_blocks, row_blocks, column_blocks;
  sharing down, across;
  gs_int y_divisor, x_divisor;  // Of the dilation and the padding. Positions are rounded up.
  gs_int pitch, plane, channel; // The sizes of a staged row, of a copy, and of a channel's copies.
  gs_int max_pixels;
} staging;

typedef struct {
  gs_int sample, samples, row, rows, column, columns;
} pixel_block;

// Whether several samples should share a block, because one would leave much of its tiles empty.
// That takes more staging, which only enough output channels repay.
INLINE bool has_small_planes(const gs_conv_shape *shape) {
  const gs_int area = shape->y.output * shape->x.output;
  if (shape->batch <= 1 || (shape->out_channels < 48 && 2 * area > LANES)) return false;
  return area <= PANEL / 2 || 6 * area < 5 * round_up(area, LANES);
}

// About how many copies of a channel are staged.
INLINE gs_int count_copies(const gs_conv_shape *shape) {
  const gs_axis y = shape->y, x = shape->x;
  if (has_small_planes(shape)) return y.taps * x.taps;
  return y.output > 1 ? least(y.stride, y.taps) * x.taps : y.taps * least(x.stride, x.taps);
}

// Plans blocks of at most about `pixels` pixels. If there are rows for them, each sample has at
// least `min_blocks`; if the planes are small, the batch has.
static staging plan_staging(const gs_conv_shape *shape, gs_int pixels, gs_int min_blocks,
                            gs_int y_divisor, gs_int x_divisor) {
  const gs_axis y = shape->y, x = shape->x;
  staging s = {y,
               x,
               shape->batch,
               shape->batch,
               y.output,
               .column_blocks = 1,
               .y_divisor = y_divisor,
               .x_divisor = x_divisor};
  if (has_small_planes(shape)) {
    const gs_int samples = greatest(1, clamp(pixels, 2 * PANEL, 256) / (y.output * x.output));
    s.sample_blocks = least(round_up(ceil_div(s.batch, samples), min_blocks), s.batch);
    s.row_blocks = 1;
  } else if (x.output > pixels || y.output == 1) {
    gs_int wanted = round_up(ceil_div(x.output, pixels), y.output == 1 ? min_blocks : 1);
    s.column_blocks = least(wanted, ceil_div(x.output, LANES));
  } else {
    s.row_blocks = least(round_up(ceil_div(y.output, pixels / x.output), min_blocks), y.output);
  }
  const gs_int rows = ceil_div(y.output, s.row_blocks);
  s.pitch = least(x.output, ceil_div(ceil_div(x.output, LANES), s.column_blocks) * LANES);
  const gs_int samples = s.batch > 0 ? ceil_div(s.batch, s.sample_blocks) : 1;
  s.max_pixels = samples * rows * s.pitch;

  s.down = share_taps(y, samples * y_divisor > 1 ? 0 : rows);
  s.across = share_taps(x, samples * rows * x_divisor > 1 ? 0 : s.pitch);
  const gs_int halo = halo_of(s.down, y.taps, 0) * s.pitch + halo_of(s.across, x.taps, 0);
  // Staging may write a vector past the end. An odd number of cache lines keeps the copies from
  // competing for the same cache sets.
  s.plane = (ceil_div(s.max_pixels + halo + LANES, LINE_REALS) | 1) * LINE_REALS;
  s.channel = s.down.copies * s.across.copies * s.plane;
  return s;
}

// The reals that staging `channels` needs.
INLINE gs_int staged_size(const staging *s, gs_int channels) {
  return round_up(channels * s->channel, 16);
}

INLINE gs_int tap_offset(const staging *s, gs_int channel, gs_int tap_y, gs_int tap_x) {
  const sharing down = s->down, across = s->across;
  return channel * s->channel +
         (tap_y % down.copies * across.copies + tap_x % across.copies) * s->plane +
         tap_y / down.copies * down.shift * s->pitch + tap_x / across.copies * across.shift;
}

INLINE gs_int count_pixel_blocks(const staging *s) {
  return s->sample_blocks * s->row_blocks * s->column_blocks;
}

INLINE gs_int pixels_in(pixel_block block) { return block.samples * block.rows * block.columns; }

INLINE pixel_block block_at(const staging *s, gs_int index) {
  const gs_int down = index / s->column_blocks % s->row_blocks, across = index % s->column_blocks;
  const gs_int stack = index / s->column_blocks / s->row_blocks;
  const gs_int vectors = ceil_div(s->x.output, LANES);
  pixel_block block = {.sample = part_start(s->batch, s->sample_blocks, stack),
                       .row = part_start(s->y.output, s->row_blocks, down),
                       .column = part_start(vectors, s->column_blocks, across) * LANES};
  block.samples = part_start(s->batch, s->sample_blocks, stack + 1) - block.sample;
  block.rows = part_start(s->y.output, s->row_blocks, down + 1) - block.row;
  block.columns =
      least(part_start(vectors, s->column_blocks, across + 1) * LANES, s->x.output) - block.column;
  return block;
}

// The part of one copy that the input covers: `rows` of `count`, from `to` there and from `from` in
// a plane. A sample takes `size` of the copy, and the rest is padding.
typedef struct {
  gs_int to, from, rows, count, size;
  bool is_padded;
} copy_plan;

static copy_plan plan_copy(const staging *s, pixel_block block, gs_int tap_y, gs_int tap_x) {
  const gs_axis y = s->y, x = s->x;
  const gs_int rows = block.rows + halo_of(s->down, y.taps, tap_y);
  const gs_int columns = block.columns + halo_of(s->across, x.taps, tap_x);
  const gs_int top =
      block.row * y.stride + signed_ceil_div(tap_y * y.dilation - y.pad, s->y_divisor);
  const gs_int left =
      block.column * x.stride + signed_ceil_div(tap_x * x.dilation - x.pad, s->x_divisor);
  const gs_int row = least(first_reaching(0, top, y.stride), rows);
  const gs_int column = least(first_reaching(0, left, x.stride), columns);
  copy_plan p = {
      row * columns + column, (top + row * y.stride) * x.input + left + column * x.stride,
      least(first_reaching(y.input, top, y.stride), rows) - row,
      least(first_reaching(x.input, left, x.stride), columns) - column, .size = rows * columns};
  p.is_padded = p.rows * p.count < p.size;
  if (p.count == 0) p.rows = 0;
  return p;
}

// Where a block starts in a plane, if staging would copy it as it is; otherwise -1.
static gs_int unstaged_start(const staging *s, pixel_block block) {
  if (s->down.copies * s->across.copies * block.samples * block.rows * s->x.stride > 1) return -1;
  const copy_plan p = plan_copy(s, block, 0, 0);
  return p.is_padded || s->y.taps > 1 ? -1 : p.from;
}

// Rows are stored in whole vectors, since masked stores can be slow. What they overrun with is
// zero, and is padding or is written later.
INLINE void stage_rows(real *to, gs_int to_row, const real *from, gs_int from_row, gs_int rows,
                       gs_int count, const gs_int stride) {
  const gs_int whole = (count - 1) / LANES * LANES;
  for (gs_int row = 0; row < rows; row++, to += to_row, from += from_row) {
    if (stride > 2) {
      for (gs_int i = 0; i < count; i++) to[i] = from[i * stride];
      continue;
    }
    for (gs_int i = 0; i < whole; i += LANES) {
      const vec first = v_load(from + i * stride);
      v_store(to + i, stride == 1 ? first : v_even_lanes(first, v_load(from + 2 * i + LANES)));
    }
    v_store(to + whole, v_load_strided(from + whole * stride, stride, count - whole));
  }
}

INLINE void stage_channels(const staging *s, pixel_block block, const real *image,
                           gs_int sample_step, gs_int channels, real *staged, const gs_int stride) {
  const gs_int area = s->y.input * s->x.input, from_row = s->y.stride * s->x.input;
  for (gs_int i = 0; i < s->down.copies * s->across.copies; i++) {
    const copy_plan p = plan_copy(s, block, i / s->across.copies, i % s->across.copies);
    const gs_int size = block.samples * p.size;
    for (gs_int channel = 0; channel < channels; channel++) {
      real *copy = staged + channel * s->channel + i * s->plane;
      // The lanes after the last pixel are cleared too, since stale ones could be subnormal.
      for (gs_int j = p.is_padded ? 0 : (size - 1) / LANES * LANES; j < size; j += LANES) {
        OPAQUE(j); // Otherwise this becomes a call of memset, which is slower.
        v_store(copy + j, v_zero());
      }
      for (gs_int j = 0; j < block.samples && p.rows > 0; j++) {
        stage_rows(copy + j * p.size + p.to, s->pitch,
                   image + j * sample_step + channel * area + p.from, from_row, p.rows, p.count,
                   stride);
      }
    }
  }
}

// Stages a block of `channels` consecutive channels, which start at `image` in its first sample.
static void stage(const staging *s, pixel_block block, const real *image, gs_int sample_step,
                  gs_int channels, real *staged) {
  // The stride is a constant in the common cases, so that their inner loops have no choices to
  // make.
  if (s->x.stride == 1) {
    stage_channels(s, block, image, sample_step, channels, staged, 1);
  } else if (s->x.stride == 2) {
    stage_channels(s, block, image, sample_step, channels, staged, 2);
  } else {
    stage_channels(s, block, image, sample_step, channels, staged, greatest(s->x.stride, 3));
  }
}

// The input that staging a block of `channels` channels reads, where the first is at `offset`.
static region block_input(const staging *s, pixel_block block, const real *x, gs_int offset,
                          gs_int channels) {
  const gs_axis down = s->y, across = s->x;
  const gs_int top = greatest(block.row * down.stride - down.pad, 0);
  const gs_int rows = least((block.rows - 1) * down.stride + down.taps, down.input - top);
  const gs_int length = s->column_blocks > 1 ? block.columns * across.stride : rows * across.input;
  return region_of(x, offset + top * across.input + block.column * across.stride, channels, length,
                   down.input * across.input);
}

// The staged reals for a thread to keep in its L2 cache.
#define STAGING_BUDGET (64 * 1024)
