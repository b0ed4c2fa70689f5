// The staging that turns a convolution into a matrix product.
//
// For a block of output pixels, each input channel is copied once for each column of the kernel,
// padded, shifted and strided. Every tap then finds its pixels side by side at a fixed offset, and
// taps in different rows share a copy. So staging is a fraction of a full im2col, stays in cache,
// and leaves the tiles nothing to mask.
#pragma once

#include "correlation.h"

typedef struct {
  gs_axis y, x;
  // A block is some whole samples side by side, or whole rows of one, or else a part of one row.
  gs_int batch, sample_blocks, row_blocks, column_blocks;
  // Vertical taps that are `phases` apart read the same copy, `shift` rows further down.
  gs_int phases, shift, extra_rows;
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

// Plans blocks of at most about `pixels` pixels. If there are rows for them, each sample has at
// least `min_blocks`; if the planes are small, the batch has.
static staging plan_staging(const gs_conv_shape *shape, gs_int pixels, gs_int min_blocks) {
  const gs_axis y = shape->y, x = shape->x;
  staging s = {y, x, shape->batch, shape->batch, y.output, .column_blocks = 1};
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

  s.phases = y.stride / common_divisor(y.stride, y.dilation);
  s.shift = s.phases * y.dilation / y.stride;
  if (s.phases >= y.taps || s.shift >= rows || samples > 1) s.phases = greatest(y.taps, 1);
  s.extra_rows = greatest(y.taps - 1, 0) / s.phases * s.shift;
  // An odd number of vectors keeps the copies from competing for the same cache sets.
  s.plane = (ceil_div(s.max_pixels + s.extra_rows * s.pitch, LANES) | 1) * LANES;
  s.channel = s.phases * x.taps * s.plane;
  return s;
}

// The reals that staging `channels` needs. A tile may read a vector past the last pixel.
INLINE gs_int staged_size(const staging *s, gs_int channels) {
  return round_up(channels * s->channel + LANES, 16);
}

INLINE gs_int tap_offset(const staging *s, gs_int channel, gs_int tap_y, gs_int tap_x) {
  return channel * s->channel + (tap_y % s->phases * s->x.taps + tap_x) * s->plane +
         tap_y / s->phases * s->shift * s->pitch;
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

// Stages a block of `channels` consecutive channels, which start at `image` in the first sample.
static void stage(const staging *s, pixel_block block, const real *image, gs_int sample_step,
                  gs_int channels, real *staged) {
  const gs_axis y = s->y, x = s->x;
  for (gs_int phase = 0; phase < least(s->phases, y.taps); phase++) {
    const gs_int rows = block.rows + (y.taps - 1 - phase) / s->phases * s->shift;
    const gs_int top = block.row * y.stride + phase * y.dilation - y.pad;
    const gs_int first_row = least(first_reaching(0, top, y.stride), rows);
    const gs_int inner_rows = least(first_reaching(y.input, top, y.stride), rows) - first_row;
    for (gs_int tap = 0; tap < x.taps; tap++) {
      const gs_int left = block.column * x.stride + tap * x.dilation - x.pad;
      const gs_int first = least(first_reaching(0, left, x.stride), block.columns);
      const gs_int count = least(first_reaching(x.input, left, x.stride), block.columns) - first;
      const bool padded = inner_rows < rows || count < block.columns;
      const gs_int start = (top + first_row * y.stride) * x.input + left + first * x.stride;
      const gs_int from_row = y.stride * x.input, size = block.samples * rows * s->pitch;
      for (gs_int channel = 0; channel < channels; channel++) {
        real *plane = staged + tap_offset(s, channel, phase, tap);
        // The lanes after the last pixel are cleared too, since stale ones could be subnormal.
        for (gs_int i = padded ? 0 : (size - 1) / LANES * LANES; i < size; i += LANES) {
          v_store(plane + i, v_zero());
        }
        if (inner_rows == 0 || count == 0) continue;
        real *to = plane + first_row * s->pitch + first;
        const real *from = image + block.sample * sample_step + channel * y.input * x.input + start;
        for (gs_int i = 0; i < block.samples; i++, to += rows * s->pitch, from += sample_step) {
          copy_rows(to, s->pitch, from, from_row, inner_rows, count, x.stride);
        }
      }
    }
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
#define STAGING_BUDGET (80 * 1024)
