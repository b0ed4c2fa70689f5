// The gradient of a convolution with respect to its weight: staged input times transposed dy.
#pragma once

#include "depthwise.c"
#include "matmul.c"
#include "partials.c"
#include "stage.c"
#include "winograd/weight.c"

// The sums for one slice of the weight, in reals, that a thread keeps in its L2 cache.
#define SLICE_BUDGET (48 * 1024)

typedef struct {
  gs_conv_shape shape;
  const real *dy, *x;
  real *dweight, *partials;
  staging staging;
  // An item sums one part of all the blocks, for one slice of the input and output channels.
  gs_int in_slices, out_slices, parts;
  gs_int max_ins, pitch; // The most input channels in a slice, and the length of a row of sums.
  bool by_dots;          // Too few output channels to fill a vector.
  const gs_int *offsets;
} weight_job;

// Adds a block to `sums`, which has a row for each of the `count` taps and a column for each
// channel.
static void add_by_tiles(const weight_job *job, real *sums, gs_int count, const real *staged,
                         matrix dy, gs_int outs, gs_int pixels, real *panels, lookahead *ahead) {
  pack_panels(panels, dy.values, 1, dy.row, pixels, outs);
  strip s = {.columns = outs, .depth = pixels, .a_step = 1, .b = panels, .b_step = PANEL};
  s.b_panel = pixels * PANEL;
  s.c_row = job->pitch;
  s.accumulate = true;
  s.ahead = count >= 32 ? ahead : NULL; // Fewer rows give it no time.
  for (gs_int tap = 0; tap < count; tap += s.rows) {
    s.rows = strip_rows(count - tap);
    for (gs_int r = 0; r < s.rows; r++) s.a[r] = staged + job->offsets[tap + r];
    s.c = sums + tap * job->pitch;
    multiply_strip(&s);
  }
}

static void add_by_dots(const weight_job *job, real *sums, gs_int count, const real *staged,
                        matrix dy, gs_int outs, gs_int pixels) {
  for (gs_int tap = 0; tap < count; tap += DOT_ROWS) {
    const gs_int taps = least(DOT_ROWS, count - tap);
    const real *rows[DOT_ROWS];
    for (int r = 0; r < DOT_ROWS; r++) rows[r] = staged + job->offsets[tap + least(r, taps - 1)];
    for (gs_int out = 0; out < outs; out++) {
      real dots[DOT_ROWS];
      dot_rows(dots, dy.values + out * dy.row, rows, pixels);
      for (gs_int r = 0; r < taps; r++) sums[(tap + r) * job->pitch + out] += dots[r];
    }
  }
}

// The input and the gradient under block `index` of the whole batch, for one slice.
static lookahead block_ahead(const weight_job *job, gs_int index, gs_int group, gs_int in,
                             gs_int ins, gs_int out, gs_int outs) {
  const gs_conv_shape *shape = &job->shape;
  const pixel_block block = block_at(&job->staging, index);
  const gs_int image = block.sample * shape->groups + group,
               area = shape->y.output * shape->x.output;
  const gs_int x = (image * shape->in_channels + in) * shape->y.input * shape->x.input;
  const gs_int dy =
      (image * shape->out_channels + out) * area + block.row * shape->x.output + block.column;
  return (lookahead){.regions = {block_input(&job->staging, block, job->x, x, ins),
                                 region_of(job->dy, dy, outs, block.rows * block.columns, area)}};
}

// The gradient under a block, with a row for each channel from `first` on. That of several samples
// is gathered in `spare`.
static matrix block_gradient(const weight_job *job, pixel_block block, gs_int first, gs_int outs,
                             real *spare) {
  const gs_conv_shape *shape = &job->shape;
  const gs_int area = shape->y.output * shape->x.output,
               step = shape->groups * shape->out_channels * area;
  const real *dy = job->dy + block.sample * step + first * area;
  if (block.samples == 1) return (matrix){dy + block.row * shape->x.output + block.column, area, 1};
  for (gs_int out = 0; out < outs; out++) {
    copy_rows(spare + out * pixels_in(block), area, dy + out * area, step, block.samples, area, 1);
  }
  return (matrix){spare, pixels_in(block), 1};
}

static void weight_items(const void *data, gs_int begin, gs_int end, void *scratch) {
  const weight_job *job = data;
  const gs_conv_shape *shape = &job->shape;
  const gs_axis y = shape->y, x = shape->x;
  const gs_int taps = y.taps * x.taps, filter = shape->in_channels * taps;
  const gs_int blocks = count_pixel_blocks(&job->staging), area = y.input * x.input;
  real *staged = scratch, *sums = staged + staged_size(&job->staging, job->max_ins);
  real *panels = sums + round_up(job->max_ins * taps * job->pitch, 16);
  real *spare = panels + job->staging.max_pixels * round_up(job->pitch, PANEL);

  for (gs_int item = begin; item < end; item++) {
    const gs_int in_slice = item % job->in_slices,
                 out_slice = item / job->in_slices % job->out_slices;
    const gs_int rest = item / job->in_slices / job->out_slices;
    const gs_int group = rest % shape->groups, part = rest / shape->groups;
    const gs_int in = part_start(shape->in_channels, job->in_slices, in_slice);
    const gs_int ins = part_start(shape->in_channels, job->in_slices, in_slice + 1) - in;
    const gs_int out = out_slice * BLOCK_COLUMNS,
                 outs = least(BLOCK_COLUMNS, shape->out_channels - out);

    fill_reals(sums, 0, ins * taps * job->pitch);
    const gs_int last = part_start(blocks, job->parts, part + 1);
    for (gs_int index = part_start(blocks, job->parts, part); index < last; index++) {
      const pixel_block block = block_at(&job->staging, index);
      const matrix dy = block_gradient(job, block, group * shape->out_channels + out, outs, spare);
      stage(&job->staging, block,
            job->x + ((block.sample * shape->groups + group) * shape->in_channels + in) * area,
            shape->groups * shape->in_channels * area, ins, staged);
      if (job->by_dots) {
        add_by_dots(job, sums, ins * taps, staged, dy, outs, pixels_in(block));
      } else {
        lookahead ahead = block_ahead(job, index + 1, group, in, ins, out, outs);
        add_by_tiles(job, sums, ins * taps, staged, dy, outs, pixels_in(block), panels, &ahead);
      }
    }
    real *result = part == 0
                       ? job->dweight
                       : job->partials + (part - 1) * shape->groups * shape->out_channels * filter;
    result += (group * shape->out_channels + out) * filter + in * taps;
    transpose_reals(result, filter, sums, job->pitch, ins * taps, outs);
  }
}

static gs_status weight_gradient_by_tiles(gs_context *context, const gs_conv_grad_weight *grad) {
  const gs_conv_shape shape = grad->shape;
  const gs_axis y = shape.y, x = shape.x;
  const gs_int taps = y.taps * x.taps,
               size = shape.groups * shape.out_channels * shape.in_channels * taps;
  const double cycles =
      product_cycles(2.0 * (double)size * (double)shape.batch * (double)(y.output * x.output));
  const gs_int threads = useful_threads(context, cycles);

  weight_job job = {.shape = shape, .dy = grad->dy, .x = grad->x, .dweight = grad->dweight};
  job.by_dots = 2 * shape.out_channels < LANES || shape.out_channels == 1;
  job.out_slices = ceil_div(shape.out_channels, BLOCK_COLUMNS);
  job.pitch =
      job.by_dots ? shape.out_channels : round_up(least(shape.out_channels, BLOCK_COLUMNS), LANES);
  job.in_slices = ceil_div(shape.in_channels, greatest(1, SLICE_BUDGET / (taps * job.pitch)));
  // Threads take slices. If those are few they split the batch, and add up their sums afterwards.
  if (job.in_slices > threads)
    job.in_slices = least(round_up(job.in_slices, threads), shape.in_channels);
  job.max_ins = ceil_div(shape.in_channels, job.in_slices);
  const gs_int slices = shape.groups * job.in_slices * job.out_slices;
  job.parts = slices >= 4 * threads ? 1 : threads / common_divisor(threads, slices);

  const bool is_small = has_small_planes(&shape);
  const gs_int per_pixel = job.max_ins * least(y.stride, y.taps) * x.taps + job.pitch;
  const gs_int pixels = clamp(STAGING_BUDGET / per_pixel, PANEL, job.by_dots ? 1024 : BLOCK_DEPTH);
  job.staging =
      plan_staging(&shape, pixels, is_small || shape.batch < job.parts ? job.parts : 1, 1, 1);

  const gs_int count = job.max_ins * taps, table = count * (gs_int)sizeof(gs_int);
  const gs_int scratch = staged_size(&job.staging, job.max_ins) + round_up(count * job.pitch, 16) +
                         (1 + is_small) * job.staging.max_pixels * round_up(job.pitch, PANEL);
  gs_int *offsets =
      context->reserve(context, table + real_bytes((job.parts - 1) * size), real_bytes(scratch));
  if (!offsets) return GS_NO_MEMORY;
  for (gs_int k = 0; k < count; k++) {
    offsets[k] = k >= taps ? offsets[k - taps] + job.staging.channel
                           : tap_offset(&job.staging, 0, k / x.taps, k % x.taps);
  }
  job.offsets = offsets;
  job.partials = (real *)(offsets + count);

  for_range(context, weight_items, &job, slices * job.parts, cycles / (double)(slices * job.parts));
  add_partials(context, job.dweight, job.partials, size, job.parts - 1);
  return GS_OK;
}

static gs_status gs_run_conv_grad_weight(gs_context *context, const gs_conv_grad_weight *given) {
  const gs_conv_grad_weight grad = {simplify_shape(given->shape), given->dy, given->x,
                                    given->dweight};
  const gs_conv_shape *shape = &grad.shape;
  if (shape->in_channels * shape->out_channels == 0) return GS_OK;
  if (shape->groups >= context->threads && suits_depthwise(shape))
    return weight_gradient_depthwise(context, &grad);
  // Over few tiles the plain sums are short, and so more accurate.
  const bool by_winograd = count_tiles(shape) >= 16 && suits_winograd(context, shape);
  const gs_status status = by_winograd ? weight_gradient_by_winograd(context, &grad) : GS_BAD_VALUE;
  return status == GS_BAD_VALUE ? weight_gradient_by_tiles(context, &grad) : status;
}
