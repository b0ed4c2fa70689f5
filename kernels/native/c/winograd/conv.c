// A 3x3 convolution by Winograd's method: a matrix product for each of the 36 points.
//
// The transforms would spread a NaN, an infinity or the rounding error of an outlier over its whole
// tile. So those are reported, and the caller computes the plain sum instead.
#pragma once

#include "../tile.c"
#include "tiles.c"

#define BLOCK_TILES 36
// Up to this many tiles make one block, whose weights are transformed as it needs them: for this
// many output and input channels at once, so that they stay in the L2 cache.
#define FEW_TILES 64
#define WEIGHT_SLICE (PANEL > 16 ? PANEL : 16)
#define WEIGHT_DEPTH (PANEL > 16 ? 32 : 64)

typedef struct {
  const correlation *c;
  tiling tiling;
  gs_int slice, slices, slice_parts; // The output channels go a slice at a time.
  point_matrices inputs, weights, sums;
  bool shares_weights; // Those of every slice, one after another. Otherwise they are in scratch.
  _Atomic bool *spoiled;
} winograd_job;

// Fills `depth` rows of `to`, from input channel `in` on, with the weights of `outs` channels.
static void transform_weights(point_matrices to, const correlation *c, gs_int in, gs_int depth,
                              gs_int out, gs_int outs) {
  const gs_int step = c->weight_x * LANES, first = c->weight_x < 0 ? 8 : 0;
  real taps[LANES * 9 * LANES];
  for (gs_int j = 0; j < outs; j += LANES) {
    const gs_int n = least(LANES, outs - j);
    if (n < LANES) fill_reals(taps, 0, LANES * 9 * LANES);
    // The taps of consecutive input channels are transposed together, where they are adjacent.
    const gs_int together = c->weight_in == 9 ? LANES : 1;
    for (gs_int k = 0; k < depth; k += together) {
      const gs_int count = least(together, depth - k);
      const real *from = c->weight + (out + j) * c->weight_out + (in + k) * c->weight_in - first;
      transpose_reals(taps, LANES, from, c->weight_out, n, 9 * count);
      for (gs_int i = 0; i < count; i++) {
        transform_square(square_of_points(to.values + (k + i) * to.row + j, to.position),
                         (square){taps + (9 * i + first) * LANES, 3 * step, step}, taps_to_points,
                         3, POINTS);
      }
    }
  }
}

// The memory that those weights come from.
INLINE region taps_of(const correlation *c, gs_int in, gs_int depth, gs_int out, gs_int outs) {
  const gs_int start = out * c->weight_out + in * c->weight_in;
  return c->weight_in == 9 ? region_of(c->weight, start, outs, 9 * depth, c->weight_out)
                           : region_of(c->weight, start, depth, 9 * outs, c->weight_in);
}

INLINE point_matrices shared_weights(const winograd_job *job, gs_int slice, gs_int in) {
  point_matrices weights = job->weights;
  weights.values += slice * POSITIONS * weights.position + in * weights.row;
  return weights;
}

static void transform_shared_weights(const void *data, gs_int begin, gs_int end, void *scratch) {
  const winograd_job *job = data;
  const gs_conv_shape *shape = &job->c->shape;
  const gs_int pieces = ceil_div(shape->in_channels, LANES);
  (void)scratch;
  for (gs_int item = begin; item < end; item++) {
    const gs_int in = item % pieces * LANES, out = item / pieces * job->slice;
    transform_weights(shared_weights(job, item / pieces, in), job->c, in,
                      least(LANES, shape->in_channels - in), out,
                      least(job->slice, shape->out_channels - out));
  }
}

static void multiply_points(point_matrices sums, point_matrices inputs, point_matrices weights,
                            gs_int tiles, gs_int in, gs_int depth, gs_int outs, bool is_shared,
                            lookahead *ahead) {
  strip s = {.columns = round_up(outs, LANES), .depth = depth, .a_step = 1, .b_panel = PANEL};
  s.b_step = weights.row;
  s.c_row = sums.row;
  s.accumulate = in > 0;
  s.ahead = ahead;
  for (gs_int position = 0; position < POSITIONS; position++) {
    s.b = weights.values + position * weights.position;
    s.c = sums.values + position * sums.position;
    if (is_shared) ahead->regions[0] = region_of(s.b, weights.position, 1, depth * weights.row, 0);
    multiply_strips(&s, tiles, from_channel(inputs, in).values + position * inputs.position,
                    inputs.row);
  }
}

// Writes `outs` channels of a block from their sums. Returns whether all are finite.
static bool finish_tiles(const correlation *c, tile_block b, point_matrices sums, gs_int out,
                         gs_int outs, real *scratch) {
  const frame f = output_frame(b, &c->shape, scratch);
  const gs_epilogue *epilogue = &c->epilogue;
  const bool is_plain = !epilogue->residual && epilogue->activation == FN_cast;
  vec check = v_zero();
  for (gs_int image = 0; image < b.images; image++) {
    for (gs_int j = 0; j < outs; j += LANES) {
      real *tile = sums.values + image * b.rows * b.columns * sums.row + j;
      for (gs_int row = 0; row < b.rows; row++) {
        for (gs_int column = 0; column < b.columns; column++, tile += sums.row) {
          const square points = square_of_points(tile, sums.position);
          check = v_add(check, transform_square(tile_in(&f, row, column), points, points_to_outputs,
                                                POINTS, TILE_SIDE));
        }
      }
      const gs_int plane = ((b.image + image) * c->shape.out_channels + out + j) * f.area;
      const gs_int channels = least(LANES, outs - j);
      store_frame(&f, c->target + plane, channels,
                  epilogue->bias ? v_load_n(epilogue->bias + out + j, channels) : v_zero());
      for (gs_int channel = 0; !is_plain && channel < channels; channel++) {
        for (gs_int run = 0; run < f.runs; run++) {
          finish_run(epilogue, c->target, plane + channel * f.area + f.start + run * f.run_step,
                     f.length);
        }
      }
    }
  }
  return is_zero(check);
}

// An item is a part of the slices, for one block.
static void winograd_items(const void *data, gs_int begin, gs_int end, void *scratch) {
  const winograd_job *job = data;
  const correlation *c = job->c;
  const gs_int ins = c->shape.in_channels;
  real *free = (real *)scratch + frame_reals(&job->tiling);
  const point_matrices sums = matrices_at(job->sums, &free);
  const point_matrices inputs = matrices_at(job->inputs, &free);
  const gs_int step = inputs.row;
  free = from_channel(inputs, round_up(ins, step)).values;

  for (gs_int item = begin; item < end && !*job->spoiled; item++) {
    const gs_int part = item % job->slice_parts;
    const tile_block b = tile_block_at(&job->tiling, item / job->slice_parts);
    const bool is_new = item == begin || part == 0;
    if (is_new && !transform_inputs(inputs, b, &c->shape, c->source, ins, scratch))
      *job->spoiled = true;
    const gs_int last = part_start(job->slices, job->slice_parts, part + 1);
    for (gs_int slice = part_start(job->slices, job->slice_parts, part); slice < last; slice++) {
      const gs_int out = slice * job->slice, outs = least(job->slice, c->shape.out_channels - out);
      for (gs_int in = 0; in < ins; in += step) {
        const gs_int depth = least(step, ins - in);
        point_matrices weights = job->weights;
        lookahead ahead = {0};
        if (job->shares_weights) {
          weights = shared_weights(job, slice, in);
        } else {
          weights.values = free;
          ahead.regions[0] = in + step < ins
                                 ? taps_of(c, in + step, step, out, outs)
                                 : taps_of(c, 0, step, out + outs, slice + 1 < last ? outs : 0);
          transform_weights(weights, c, in, depth, out, outs);
        }
        multiply_points(sums, inputs, weights, b.images * b.rows * b.columns, in, depth, outs,
                        job->shares_weights, &ahead);
      }
      if (!finish_tiles(c, b, sums, out, outs, scratch)) *job->spoiled = true;
    }
  }
}

INLINE bool correlation_suits_winograd(const gs_context *context, const correlation *c) {
  const bool adjacent_taps = c->weight_x * c->weight_x == 1 && c->weight_y == 3 * c->weight_x;
  return adjacent_taps && is_dense(c) && suits_winograd(context, &c->shape);
}

// Returns GS_BAD_VALUE if a result is not finite, or an input is an outlier.
static gs_status correlate_by_winograd(gs_context *context, const correlation *c) {
  const gs_conv_shape *shape = &c->shape;
  const double cycles = winograd_cycles(shape);
  const gs_int threads = useful_threads(context, cycles), tiles = count_tiles(shape);
  _Atomic bool spoiled = false;
  winograd_job job = {.c = c, .spoiled = &spoiled};
  job.shares_weights = tiles > FEW_TILES || 2 * LANES * threads > shape->out_channels;
  job.slices = job.shares_weights ? ceil_div(shape->out_channels, SLICE)
                                  : round_up(ceil_div(shape->out_channels, WEIGHT_SLICE), threads);
  job.slice = round_up(ceil_div(shape->out_channels, job.slices), LANES);
  job.slices = ceil_div(shape->out_channels, job.slice);
  job.tiling = job.shares_weights ? plan_tiling(shape, BLOCK_TILES, threads)
                                  : plan_tiling(shape, 2 * FEW_TILES, 1);
  const gs_int blocks = count_blocks(&job.tiling);
  job.slice_parts = least(ceil_div(threads, blocks), job.slices);
  job.inputs =
      matrices_of(job.tiling.max_tiles,
                  least(shape->in_channels, job.shares_weights ? 2 * SLICE : WEIGHT_DEPTH));
  job.sums = matrices_of(job.tiling.max_tiles, job.slice);
  job.weights = matrices_of(job.shares_weights ? shape->in_channels : WEIGHT_DEPTH, job.slice);

  const gs_int weights = POSITIONS * job.weights.position;
  const gs_int scratch =
      frame_reals(&job.tiling) + (job.shares_weights ? 0 : weights) +
      POSITIONS *
          (ceil_div(shape->in_channels, job.inputs.row) * job.inputs.position + job.sums.position);
  job.weights.values = context->reserve(
      context, real_bytes(job.shares_weights ? job.slices * weights : 0), real_bytes(scratch));
  if (!job.weights.values) return GS_NO_MEMORY;
  if (job.shares_weights) {
    for_range(context, transform_shared_weights, &job,
              job.slices * ceil_div(shape->in_channels, LANES), 150.0 * (double)job.slice);
  }
  const gs_int items = blocks * job.slice_parts;
  for_range(context, winograd_items, &job, items, cycles / (double)items);
  return spoiled ? GS_BAD_VALUE : GS_OK;
}
