// A convolution, or its transpose, as products of filters with staged blocks of pixels.
//
// A thread stages a slice of the input channels, which stays in its L2 cache while every filter
// passes over it. So the weights are read once for a block, from where they lie.
#pragma once

#include "../phases.h"
#include "../stage.c"
#include "tile.c"

// Staging repays its copy from this many filters on.
#define MIN_STAGED_FILTERS 48

typedef struct {
  gs_conv_shape shape; // For a transpose, that of each phase.
  const real *source, *weight;
  real *target;
  gs_epilogue epilogue;
  const gs_conv_shape *transposed; // The convolution that this is the transpose of, or NULL.
} direct_conv;

typedef struct {
  direct_conv c;
  staging staging;
  gs_int height, width, phases_y, phases_x; // Of the target.
  gs_int taps;
  // The taps in the order of their phases, where each phase starts, and each tap's staged offset.
  gs_int *ranks, *phase_starts, *tap_offsets;
  gs_int channel_parts, slices;
  gs_int packed_rows; // The filters of a transpose that are packed at once.
  bool in_place;      // Otherwise the sums are in scratch, and are scattered when complete.
  gs_int sums_row;
  // Where each array starts in a thread's scratch, after the offsets, and the size of it all.
  gs_int staged, windows, packed, sums, scratch;
} blocks_job;

// A slice of the input channels, staged for one block of one group.
typedef struct {
  pixel_block block;
  gs_int group, in, ins, strays;
  bool is_first, is_last;
  const real *values; // Staged, or in the source if that has them as they would be staged.
  gs_int channel_step;
} staged_slice;

// A filter's elements go by channel and then by tap, as they lie. Those of a transpose, which are
// packed, go by tap and then by channel.
static void list_offsets(const blocks_job *job, const staged_slice *slice, gs_int *offsets) {
  const gs_int ins = slice->ins;
  const gs_int tap_step = job->c.transposed ? ins : 1, in_step = job->c.transposed ? 1 : job->taps;
  for (gs_int tap = 0; tap < job->taps; tap++) {
    for (gs_int in = 0; in < ins; in++) {
      offsets[tap * tap_step + in * in_step] = job->tap_offsets[tap] + in * slice->channel_step;
    }
  }
}

// Moves up to a vector of taps, of as many channels, to position `in` of their `targets`.
INLINE void pack_square(real *const *targets, gs_int in, const real *from, gs_int in_step,
                        const gs_int ins, const gs_int taps) {
  vec block[LANES];
  UNROLL for (int i = 0; i < LANES; i++) block[i] =
      i < ins ? v_load_n(from + i * in_step, taps) : v_zero();
  v_transpose(block);
  UNROLL for (int i = 0; i < LANES; i++) {
    if (i < taps) v_store_n(targets[i] + in, block[i], ins);
  }
}

// Packs `rows` filters of a transpose, whose taps for the first of `ins` channels are at `weight`.
static void pack_filters(const blocks_job *job, real *packed, const real *weight, gs_int rows,
                         gs_int ins) {
  const gs_int taps = job->taps, in_step = job->c.shape.out_channels * taps;
  // A whole cache line of each channel goes at once, since channels may be too far apart to stay.
  for (gs_int j = 0, row = 0, tap = 0; j < rows * taps; j += LINE_REALS) {
    const gs_int count = least(LINE_REALS, rows * taps - j);
    real *targets[LINE_REALS];
    for (gs_int i = 0; i < count; i++) {
      targets[i] = packed + (row * taps + job->ranks[tap]) * ins;
      if (++tap == taps) tap = 0, row++;
    }
    for (gs_int in = 0; in < ins; in += LANES) {
      const real *from = weight + in * in_step + j;
      for (gs_int first = 0; first < count; first += LANES) {
        if (count - first >= LANES && ins - in >= LANES) {
          pack_square(targets + first, in, from + first, in_step, LANES, LANES);
        } else {
          pack_square(targets + first, in, from + first, in_step, ins - in, count - first);
        }
      }
    }
  }
}

// Where the taps of output channel `out` and input channel `in` start in the weight.
INLINE gs_int taps_start(const blocks_job *job, gs_int group, gs_int out, gs_int in) {
  const gs_int ins = job->c.shape.in_channels, outs = job->c.shape.out_channels;
  return (group * ins * outs + (job->c.transposed ? in * outs + out : out * ins + in)) * job->taps;
}

// The weights of `rows` filters from `out` on, for the `ins` channels from `in` on.
INLINE region filter_region(const blocks_job *job, gs_int group, gs_int out, gs_int rows, gs_int in,
                            gs_int ins) {
  const gs_conv_shape *shape = &job->c.shape;
  const gs_int start = taps_start(job, group, out, in), taps = job->taps;
  return job->c.transposed
             ? region_of(job->c.weight, start, ins, rows * taps, shape->out_channels * taps)
             : region_of(job->c.weight, start, rows, ins * taps, shape->in_channels * taps);
}

INLINE gs_int plane_start(const blocks_job *job, gs_int sample, gs_int group, gs_int out) {
  const gs_conv_shape *shape = &job->c.shape;
  return ((sample * shape->groups + group) * shape->out_channels + out) * job->height * job->width;
}

// Moves the sums of channel `out` to the target.
static void scatter_sums(const blocks_job *job, const staged_slice *slice, gs_int out,
                         const real *sums) {
  const pixel_block b = slice->block;
  const gs_int left = b.column * job->phases_x, area = b.rows * b.columns;
  for (gs_int i = 0; i < b.samples; i++, sums += area) {
    const gs_int plane = plane_start(job, b.sample + i, slice->group, out);
    if (job->phases_y * job->phases_x == 1) {
      const gs_int start = plane + b.row * job->width + left;
      copy_reals(job->c.target + start, sums, 1, area);
      finish_run(&job->c.epilogue, job->c.target, start, area);
      continue;
    }
    for (gs_int row = 0; row < b.rows; row++) {
      const gs_int top = (b.row + row) * job->phases_y;
      for (gs_int phase = 0; phase < least(job->phases_y, job->height - top); phase++) {
        interleave(job->c.target + plane + (top + phase) * job->width + left,
                   sums + phase * job->phases_x * job->sums_row + row * b.columns, job->sums_row,
                   job->phases_x, least(b.columns * job->phases_x, job->width - left));
      }
    }
  }
}

// Adds a slice's share to the `s->rows` channels from `out` on. `sums` is where they go unless the
// job is in place.
static void filter_slice(const blocks_job *job, const staged_slice *slice, filter_strip *s,
                         gs_int out, real *sums, real *scratch) {
  const gs_epilogue *e = &job->c.epilogue;
  const pixel_block b = slice->block;
  const gs_int phases = job->phases_y * job->phases_x, depth = slice->ins * job->taps;
  const gs_int start =
      plane_start(job, b.sample, slice->group, out) + b.row * job->width + b.column;
  const real *filters = s->filters;
  const real *residual = job->in_place && e->residual ? e->residual + start : NULL;
  s->bias =
      slice->is_first && e->bias ? e->bias + slice->group * job->c.shape.out_channels + out : NULL;
  s->relu = slice->is_last && job->in_place && e->activation == FN_relu;
  for (gs_int phase = 0; phase < phases; phase++) {
    const gs_int k = job->phase_starts[phase] * slice->ins;
    s->depth = job->phase_starts[phase + 1] * slice->ins - k;
    if (s->depth == 0 && !slice->is_first) continue;
    s->filters = filters + k;
    s->offsets = (const gs_int *)scratch + k;
    s->y = job->in_place ? job->c.target + start : sums + phase * job->sums_row;
    s->addend = slice->is_first ? residual : s->y;
    filter_pixels(s, s->depth > 0 ? slice->strays : 0, scratch + job->windows + k, depth);
  }
  for (gs_int r = 0; slice->is_last && r < s->rows; r++) {
    if (!job->in_place) {
      scatter_sums(job, slice, out + r, sums + r * s->y_row);
    } else if (!s->relu && e->activation != FN_cast) {
      activate(e->activation, s->y + r * s->y_row, s->y + r * s->y_row, s->pixels);
    }
  }
}

// Passes the filters from `first` up to `last` over a slice. `next` is what comes after them.
static void sweep_filters(const blocks_job *job, const staged_slice *slice, gs_int first,
                          gs_int last, lookahead next, real *scratch) {
  const direct_conv *c = &job->c;
  const gs_int ins = slice->ins, together = c->transposed ? job->packed_rows : TILE_ROWS;
  const bool fetches = next.regions[0].rows > 0;
  lookahead ahead = {.regions = {{0}, next.regions[1]}};
  filter_strip s = {.pixels = pixels_in(slice->block), .staged = slice->values, .ahead = &ahead};
  s.filter_step = (c->transposed ? ins : c->shape.in_channels) * job->taps;
  s.y_row =
      job->in_place ? job->height * job->width : job->phases_y * job->phases_x * job->sums_row;
  for (gs_int top = first, rows; top < last; top += rows) {
    rows = together == TILE_ROWS ? strip_rows(last - top) : least(together, last - top);
    const real *filters = c->weight + taps_start(job, slice->group, top, slice->in);
    if (c->transposed) {
      pack_filters(job, scratch + job->packed, filters, rows, ins);
      filters = scratch + job->packed;
    }
    if (fetches) {
      ahead.regions[0] = top + rows == last ? next.regions[0]
                                            : filter_region(job, slice->group, top + rows, together,
                                                            slice->in, ins);
    }
    for (gs_int r = 0; r < rows; r += s.rows) {
      s.rows = strip_rows(rows - r);
      s.filters = filters + r * s.filter_step;
      real *sums = scratch + job->sums +
                   (job->slices > 1 && !job->in_place ? (top + r - first) * s.y_row : 0);
      filter_slice(job, slice, &s, top + r, sums, scratch);
    }
  }
}

// Has a slice read from the source, if it lies there as it would be staged.
static void skip_staging(const blocks_job *job, staged_slice *s) {
  const gs_conv_shape *shape = &job->c.shape;
  const gs_int area = shape->y.input * shape->x.input,
               start = unstaged_start(&job->staging, s->block);
  const gs_int planes = shape->batch * shape->groups * shape->in_channels;
  const gs_int plane = (s->block.sample * shape->groups + s->group) * shape->in_channels + s->in;
  const bool is_readable = start + job->staging.plane <= (planes - plane - s->ins + 1) * area;
  // Planes that are whole pages apart would compete for the same cache sets.
  if (start < 0 || !is_readable || real_bytes(area) % 2048 == 0) return;
  s->values = job->c.source + plane * area + start;
  s->channel_step = area;
}

// A step is one slice of an item, and an item is a part of the filters, for one group of one block.
static staged_slice slice_at(const blocks_job *job, gs_int step, const real *staged) {
  const gs_conv_shape *shape = &job->c.shape;
  const gs_int index = step / job->slices / job->channel_parts, slice = step % job->slices;
  const gs_int filters = shape->out_channels / job->channel_parts;
  staged_slice s = {.block = block_at(&job->staging, index / shape->groups),
                    .group = index % shape->groups,
                    .in = part_start(shape->in_channels, job->slices, slice),
                    .is_first = slice == 0,
                    .is_last = slice == job->slices - 1,
                    .values = staged,
                    .channel_step = job->staging.channel};
  s.ins = part_start(shape->in_channels, job->slices, slice + 1) - s.in;
  if (filters >= 4 * TILE_ROWS) s.strays = count_strays(pixels_in(s.block), s.ins * job->taps);
  if (filters <= MIN_STAGED_FILTERS && s.ins > 0) skip_staging(job, &s);
  return s;
}

INLINE gs_int first_filter(const blocks_job *job, gs_int part) {
  return part_start(job->c.shape.out_channels, job->channel_parts, part);
}

// Where the source of a slice starts, in its first sample.
INLINE gs_int source_start(const gs_conv_shape *shape, const staged_slice *slice) {
  const gs_int image = slice->block.sample * shape->groups + slice->group;
  return (image * shape->in_channels + slice->in) * shape->y.input * shape->x.input;
}

static void stage_slice(const blocks_job *job, const staged_slice *slice, real *scratch) {
  const gs_conv_shape *shape = &job->c.shape;
  if (slice->values == scratch + job->staged) {
    stage(&job->staging, slice->block, job->c.source + source_start(shape, slice),
          shape->groups * shape->in_channels * shape->y.input * shape->x.input, slice->ins,
          scratch + job->staged);
  }
  const gs_int depth = slice->ins * job->taps, *offsets = (const gs_int *)scratch;
  const real *strays = slice->values + pixels_in(slice->block) - slice->strays;
  for (gs_int i = 0; i < slice->strays; i++) {
    for (gs_int k = 0; k < depth; k++)
      scratch[job->windows + i * depth + k] = strays[offsets[k] + i];
  }
}

// The first filters and the input of the step `next`, where those are too large to be cached.
static lookahead slice_ahead(const blocks_job *job, const staged_slice *next, gs_int part) {
  const gs_conv_shape *shape = &job->c.shape;
  const gs_int channels = shape->groups * shape->in_channels;
  lookahead ahead = {0};
  if (is_uncached(channels * shape->out_channels * job->taps)) {
    ahead.regions[0] = filter_region(job, next->group, first_filter(job, part),
                                     greatest(job->packed_rows, TILE_ROWS), next->in, next->ins);
  }
  if (is_uncached(shape->batch * channels * shape->y.input * shape->x.input) &&
      next->block.sample < shape->batch) {
    ahead.regions[1] = block_input(&job->staging, next->block, job->c.source,
                                   source_start(shape, next), next->ins);
  }
  return ahead;
}

static void convolve_blocks(const void *data, gs_int begin, gs_int end, void *scratch) {
  const blocks_job *job = data;
  const real *staged = (real *)scratch + job->staged;
  staged_slice slice = {0}, next = slice_at(job, begin * job->slices, staged);
  for (gs_int step = begin * job->slices; step < end * job->slices; step++) {
    const gs_int part = step / job->slices % job->channel_parts;
    const gs_int next_part = (step + 1) / job->slices % job->channel_parts;
    if (next.ins != slice.ins || next.channel_step != slice.channel_step)
      list_offsets(job, &next, scratch);
    slice = next;
    next = slice_at(job, step + 1, staged);
    if (job->slices > 1 || step == begin || part == 0) stage_slice(job, &slice, scratch);
    sweep_filters(job, &slice, first_filter(job, part), first_filter(job, part + 1),
                  slice_ahead(job, &next, next_part), scratch);
  }
}
