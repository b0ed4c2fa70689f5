// Convolution, and its gradient with respect to the input, which is a convolution too.
#pragma once

#include "depthwise.c"
#include "matmul.c"
#include "small_conv.c"
#include "stage.c"
#include "winograd/conv.c"

typedef struct {
  gs_conv_shape shape;
  const real *x, *weight;
  real *y;
  gs_epilogue epilogue; // The bias has an element for each output channel.
} gs_conv;

typedef struct {
  gs_conv_shape shape;
  const real *dy, *weight;
  real *dx;
} gs_conv_grad_input;

typedef struct {
  const correlation *c;
  staging staging;
  gs_int channel_parts, depth;
  const gs_int *weight_offsets, *staged_offsets;
} correlation_job;

// Moves the pixels of one channel to where they go from `plane`, which is in the first sample.
static void scatter_block(const correlation *c, pixel_block block, const real *from, gs_int plane) {
  const gs_int step = c->shape.groups * c->shape.out_channels * c->target_channel;
  const gs_int corner = plane + block.row * c->target_y + block.column * c->target_x;
  for (gs_int i = 0, start = corner; i < block.samples; i++, start += step) {
    if (is_dense(c)) {
      copy_reals(c->target + start, from, 1, block.rows * block.columns);
      finish_run(&c->epilogue, c->target, start, block.rows * block.columns);
      from += block.rows * block.columns;
      continue;
    }
    for (gs_int row = 0; row < block.rows; row++, from += block.columns) {
      real *to = c->target + start + row * c->target_y;
      for (gs_int j = 0, n = block.columns; n > 0; j += LANES, n -= LANES) {
        prefetch_reals(to, 2 * c->target_y + j * c->target_x, 2 * LANES);
        v_store_strided(to + j * c->target_x, c->target_x, v_load_n(from + j, n), n);
      }
    }
  }
}

// An item is a part of the output channels, for one group of one block.
static void correlate_items(const void *data, gs_int begin, gs_int end, void *scratch) {
  const correlation_job *job = data;
  const correlation *c = job->c;
  const gs_conv_shape *shape = &c->shape;
  const gs_int groups = shape->groups, size = shape->in_channels * shape->y.input * shape->x.input;
  const bool fetches_filters = c->weight_out == job->depth && is_uncached(groups * c->weight_group);
  const bool fetches_input = is_uncached(shape->batch * groups * size);
  real *staged = scratch, *spill = staged + staged_size(&job->staging, shape->in_channels);
  lookahead ahead = {0};
  strip s = {.depth = job->depth, .b = staged, .b_panel = PANEL, .ahead = &ahead};
  s.a_offsets = job->weight_offsets;
  s.b_offsets = job->staged_offsets;

  for (gs_int item = begin; item < end; item++) {
    const gs_int part = item % job->channel_parts, index = item / job->channel_parts;
    const gs_int group = index % groups;
    const pixel_block block = block_at(&job->staging, index / groups);
    if (item == begin || part == 0) {
      stage(&job->staging, block, c->source + group * size, groups * size, shape->in_channels,
            staged);
      if (fetches_input && item + 1 < end) {
        const pixel_block next = block_at(&job->staging, (index + 1) / groups);
        const gs_int image = next.sample * groups + (index + 1) % groups;
        ahead.regions[1] =
            block_input(&job->staging, next, c->source, image * size, shape->in_channels);
      }
    }
    const bool in_place = is_dense(c) && block.samples == 1;
    const real *filters = c->weight + group * c->weight_group;
    s.columns = pixels_in(block);
    s.c_row = in_place ? c->target_channel : job->staging.max_pixels;
    const gs_int last = part_start(shape->out_channels, job->channel_parts, part + 1);
    for (gs_int out = part_start(shape->out_channels, job->channel_parts, part); out < last;
         out += s.rows) {
      const gs_int plane =
          ((block.sample * groups + group) * shape->out_channels + out) * c->target_channel;
      const gs_int start = plane + block.row * c->target_y + block.column;
      s.rows = strip_rows(last - out);
      for (gs_int r = 0; r < s.rows; r++) s.a[r] = filters + (out + r) * c->weight_out;
      if (fetches_filters)
        ahead.regions[0] =
            region_of(filters, (out + s.rows) * job->depth, TILE_ROWS, job->depth, job->depth);
      s.c = in_place ? c->target + start : spill;
      s.residual = in_place && c->epilogue.residual ? c->epilogue.residual + start : NULL;
      s.row_bias = c->epilogue.bias ? c->epilogue.bias + group * shape->out_channels + out : NULL;
      multiply_strip(&s);
      for (gs_int r = 0; r < s.rows; r++) {
        if (in_place) {
          finish_run(&c->epilogue, c->target, start + r * s.c_row, s.columns);
        } else {
          scatter_block(c, block, spill + r * s.c_row, plane + r * c->target_channel);
        }
      }
    }
  }
}

static gs_status correlate_by_tiles(gs_context *context, const correlation *c) {
  const gs_conv_shape *shape = &c->shape;
  const gs_axis y = shape->y, x = shape->x;
  const gs_int images = shape->batch * shape->groups, pixels = y.output * x.output;
  correlation_job job = {.c = c, .depth = shape->in_channels * y.taps * x.taps};
  const double cycles = product_cycles((double)images * (double)pixels *
                                       (double)(shape->out_channels + 4) * (double)(job.depth + 8));

  // Threads take images. If those are few they take blocks, and if those would be small, channels.
  const gs_int threads = useful_threads(context, cycles);
  const bool is_small = has_small_planes(shape);
  const gs_int units = is_small ? shape->groups : images;
  const gs_int parts = units % threads == 0 || units >= 4 * threads ? 1 : threads;
  const bool by_block = (is_small ? 4 * shape->batch : 1) * pixels >= 4 * PANEL * parts ||
                        shape->out_channels < TILE_ROWS * parts;
  const gs_int copies =
      greatest(1, shape->in_channels * (is_small ? y.taps : least(y.stride, y.taps)) * x.taps);
  job.channel_parts = by_block ? 1 : parts;

  // Blocks shrink until they fit, since a compiled model has little scratch.
  gs_int *offsets = NULL;
  for (gs_int most = clamp(STAGING_BUDGET / copies, PANEL, 1024); !offsets && most > 0; most /= 2) {
    job.staging = plan_staging(shape, most, by_block ? parts : 1);
    const gs_int scratch =
        conv_scratch(staged_size(&job.staging, shape->in_channels), job.staging.max_pixels);
    offsets = context->reserve(context, conv_table_bytes(job.depth), real_bytes(scratch));
  }
  if (!offsets) return GS_NO_MEMORY;
  job.weight_offsets = offsets;
  job.staged_offsets = offsets + job.depth;
  const gs_int taps = y.taps * x.taps;
  for (gs_int k = 0; k < job.depth; k++) {
    const bool known = k >= taps; // From the same tap of the channel before.
    offsets[k] = known ? offsets[k - taps] + c->weight_in
                       : k / x.taps * c->weight_y + k % x.taps * c->weight_x;
    offsets[job.depth + k] = known ? offsets[job.depth + k - taps] + job.staging.channel
                                   : tap_offset(&job.staging, 0, k / x.taps, k % x.taps);
  }

  const gs_int items = shape->groups * count_pixel_blocks(&job.staging) * job.channel_parts;
  for_range(context, correlate_items, &job, items, cycles / (double)items);
  return GS_OK;
}

static gs_status correlate(gs_context *context, const correlation *c) {
  const gs_conv_shape *shape = &c->shape;
  if (shape->batch * shape->out_channels * shape->y.output * shape->x.output == 0) return GS_OK;
  // The tiles take over from a method that fails, as it does if it finds too little scratch.
  if (PARTS & DEPTHWISE && shape->batch * shape->groups >= context->threads &&
      suits_depthwise(shape) && correlate_depthwise(context, c) == GS_OK)
    return GS_OK;
#ifndef WITHOUT_WINOGRAD
  if (correlation_suits_winograd(context, c) && correlate_by_winograd(context, c) == GS_OK)
    return GS_OK;
#endif
  return correlate_by_tiles(context, c);
}

static gs_status gs_run_conv(gs_context *context, const gs_conv *conv) {
  const gs_conv_shape shape = flatten_pointwise(conv->shape);
  if (PARTS & STEPPED_TILES && is_small_pointwise(&shape)) {
    convolve_small(&shape, conv->x, conv->weight, conv->y, &conv->epilogue);
    return GS_OK;
  }
  const gs_int taps = shape.y.taps * shape.x.taps;
  const correlation forward = {
      .shape = shape,
      .source = conv->x,
      .weight = conv->weight,
      .weight_group = shape.out_channels * shape.in_channels * taps,
      .weight_out = shape.in_channels * taps,
      .weight_in = taps,
      .weight_y = shape.x.taps,
      .weight_x = 1,
      .target = conv->y,
      .target_channel = shape.y.output * shape.x.output,
      .target_y = shape.x.output,
      .target_x = 1,
      .epilogue = conv->epilogue,
  };
  return correlate(context, &forward);
}

// The input positions `phase`, `phase + stride` and so on are all reached by the same taps, which
// makes their gradient a convolution without a stride, with those taps in reverse.
typedef struct {
  gs_axis axis;
  gs_int first_tap, tap_step;
} reversed_axis;

static reversed_axis reverse_axis(gs_axis forward, gs_int phase) {
  const gs_int divisor = common_divisor(forward.stride, forward.dilation);
  reversed_axis reversed = {.tap_step = -(forward.stride / divisor)};
  reversed.axis = (gs_axis){.input = forward.output,
                            .output = ceil_div(forward.input - phase, forward.stride),
                            .stride = 1,
                            .dilation = forward.dilation / divisor};
  for (gs_int tap = 0; tap < forward.taps; tap++) {
    const gs_int reach = tap * forward.dilation - forward.pad - phase;
    if (reach % forward.stride != 0) continue;
    reversed.axis.taps++;
    reversed.axis.pad = reach / forward.stride;
    reversed.first_tap = tap;
  }
  return reversed;
}

static gs_status gs_run_conv_grad_input(gs_context *context, const gs_conv_grad_input *grad) {
  const gs_conv_shape shape = flatten_pointwise(grad->shape);
  const gs_int taps = shape.y.taps * shape.x.taps;
  for (gs_int row = 0; row < least(shape.y.stride, shape.y.input); row++) {
    for (gs_int column = 0; column < least(shape.x.stride, shape.x.input); column++) {
      const reversed_axis y = reverse_axis(shape.y, row), x = reverse_axis(shape.x, column);
      const correlation backward = {
          .shape = {shape.batch, shape.groups, shape.out_channels, shape.in_channels, y.axis,
                    x.axis},
          .source = grad->dy,
          .weight = grad->weight + y.first_tap * shape.x.taps + x.first_tap,
          .weight_group = shape.out_channels * shape.in_channels * taps,
          .weight_out = taps,
          .weight_in = shape.in_channels * taps,
          .weight_y = y.tap_step * shape.x.taps,
          .weight_x = x.tap_step,
          .target = grad->dx + row * shape.x.input + column,
          .target_channel = shape.y.input * shape.x.input,
          .target_y = shape.y.stride * shape.x.input,
          .target_x = shape.x.stride,
      };
      const gs_status status = correlate(context, &backward);
      if (status != GS_OK) return status;
    }
  }
  return GS_OK;
}
