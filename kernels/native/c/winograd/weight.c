// The gradient of a 3x3 convolution's weight, summed over the tiles at each of Winograd's points.
#pragma once

#include "../partials.c"
#include "../tile.c"
#include "tiles.c"

#define GRADIENT_TILES 64

typedef struct {
  gs_conv_grad_weight grad;
  tiling tiling;
  // An item sums one part of all the blocks, for one slice of the input and output channels.
  gs_int in_slices, out_slices, parts;
  point_matrices inputs, gradients, sums;
  real *partials;
  _Atomic bool *spoiled;
} winograd_weight_job;

static bool transform_gradients(point_matrices to, tile_block b, const gs_conv_shape *shape,
                                const real *dy, gs_int channels, real *scratch) {
  const frame f = output_frame(b, shape, scratch);
  return planes_to_points(to, b, &f, dy, shape->out_channels * f.area, channels, outputs_to_points,
                          TILE_SIDE);
}

// Writes the taps of `ins` by `outs` channels from their sums. Returns whether all are finite.
static bool finish_taps(real *dweight, gs_int filter, point_matrices sums, gs_int ins,
                        gs_int outs) {
  real taps[LANES * 9 * LANES];
  vec check = v_zero();
  for (gs_int j = 0; j < outs; j += LANES) {
    for (gs_int k = 0; k < ins; k += LANES) {
      const gs_int count = least(LANES, ins - k);
      for (gs_int i = 0; i < count; i++) {
        const square points = square_of_points(sums.values + (k + i) * sums.row + j, sums.position);
        check = v_add(check, transform_square((square){taps + 9 * i * LANES, 3 * LANES, LANES},
                                              points, points_to_taps, POINTS, 3));
      }
      transpose_reals(dweight + j * filter + 9 * k, filter, taps, LANES, 9 * count,
                      least(LANES, outs - j));
    }
  }
  return is_zero(check);
}

static void winograd_weight_items(const void *data, gs_int begin, gs_int end, void *scratch) {
  const winograd_weight_job *job = data;
  const gs_conv_shape *shape = &job->grad.shape;
  const gs_int blocks = count_blocks(&job->tiling), filter = 9 * shape->in_channels;
  real *free = (real *)scratch + frame_reals(&job->tiling);
  const point_matrices inputs = matrices_at(job->inputs, &free);
  const point_matrices gradients = matrices_at(job->gradients, &free);
  const point_matrices sums = matrices_at(job->sums, &free);

  for (gs_int item = begin; item < end; item++) {
    const gs_int in = item % job->in_slices * inputs.row;
    const gs_int out = item / job->in_slices % job->out_slices * gradients.row;
    const gs_int ins = least(inputs.row, shape->in_channels - in);
    const gs_int outs = least(gradients.row, shape->out_channels - out);
    const gs_int part = item / job->in_slices / job->out_slices;
    const gs_int first = part_start(blocks, job->parts, part),
                 last = part_start(blocks, job->parts, part + 1);
    const real *x = job->grad.x + in * shape->y.input * shape->x.input;
    const real *dy = job->grad.dy + out * shape->y.output * shape->x.output;
    real *result =
        part == 0 ? job->grad.dweight : job->partials + (part - 1) * shape->out_channels * filter;
    result += out * filter + 9 * in;
    lookahead ahead = {.regions = {region_of(result, 0, outs, 9 * ins, filter)}};
    strip s = {.columns = round_up(outs, LANES), .a_step = inputs.row, .b_panel = PANEL};
    s.b_step = gradients.row;
    s.c_row = sums.row;
    for (gs_int index = first; index < last; index++) {
      const tile_block b = tile_block_at(&job->tiling, index);
      if (*job->spoiled || !transform_inputs(inputs, b, shape, x, ins, scratch) ||
          !transform_gradients(gradients, b, shape, dy, outs, scratch)) {
        *job->spoiled = true;
        return;
      }
      s.depth = b.images * b.rows * b.columns;
      s.accumulate = index > first;
      if (index + 1 == last) s.ahead = &ahead;
      for (gs_int position = 0; position < POSITIONS; position++) {
        s.b = gradients.values + position * gradients.position;
        s.c = sums.values + position * sums.position;
        multiply_strips(&s, ins, inputs.values + position * inputs.position, 1);
      }
    }
    if (!finish_taps(result, filter, sums, ins, outs)) *job->spoiled = true;
  }
}

// The channels in each of the even slices of at most `most`.
INLINE gs_int even_slice(gs_int channels, gs_int most) {
  return ceil_div(channels, ceil_div(channels, most));
}

// Returns GS_BAD_VALUE if a result is not finite, or an input is an outlier.
static gs_status weight_gradient_by_winograd(gs_context *context, const gs_conv_grad_weight *grad) {
  const gs_conv_shape *shape = &grad->shape;
  const double cycles = winograd_cycles(shape);
  const gs_int threads = useful_threads(context, cycles);
  const gs_int ins = round_up(even_slice(shape->in_channels, SLICE + SLICE / 2), LANES);
  const gs_int outs = round_up(even_slice(shape->out_channels, SLICE), LANES);
  _Atomic bool spoiled = false;
  winograd_weight_job job = {*grad, .spoiled = &spoiled};
  job.in_slices = ceil_div(shape->in_channels, ins);
  job.out_slices = ceil_div(shape->out_channels, outs);
  const gs_int slices = job.in_slices * job.out_slices;
  job.parts = slices >= 4 * threads ? 1 : threads / common_divisor(threads, slices);
  job.tiling = plan_tiling(shape, GRADIENT_TILES, job.parts);
  job.parts = least(job.parts, count_blocks(&job.tiling));
  job.inputs = matrices_of(job.tiling.max_tiles, ins);
  job.gradients = matrices_of(job.tiling.max_tiles, outs);
  job.sums = matrices_of(ins, outs);

  const gs_int size = 9 * shape->in_channels * shape->out_channels;
  const gs_int scratch =
      frame_reals(&job.tiling) +
      POSITIONS * (job.inputs.position + job.gradients.position + job.sums.position);
  job.partials = context->reserve(context, real_bytes((job.parts - 1) * size), real_bytes(scratch));
  if (!job.partials) return GS_NO_MEMORY;
  const gs_int items = slices * job.parts;
  for_range(context, winograd_weight_items, &job, items, cycles / (double)items);
  add_partials(context, grad->dweight, job.partials, size, job.parts - 1);
  return spoiled ? GS_BAD_VALUE : GS_OK;
}
