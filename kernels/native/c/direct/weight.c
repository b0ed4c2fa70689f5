// The gradient of a convolution's weight as a plain sum, of rows of dy times rows of staged input.
// The sum runs along both, so one of the two is transposed into panels.
#pragma once

#include "../matmul.c"
#include "../partials.c"
#include "../stage.c"

// What the lanes hold. With the taps in them, the tiles write the gradient as it lies. A few
// filters are less to transpose than their taps, and fewer still would leave a vector empty.
typedef enum { LANES_OF_TAPS, LANES_OF_FILTERS, LANES_OF_PIXELS } gradient_lanes;

#define FEW_FILTERS 64
#define GRADIENT_TAPS 256
#define GRADIENT_PIXELS 256

typedef struct {
  gs_conv_grad_weight grad;
  gradient_lanes lanes;
  staging staging;
  // An item sums one part of all the blocks, for one slice of the input channels of one group.
  gs_int slice, slices, parts;
  const gs_int *offsets; // Where each tap of a slice is staged.
  real *partials;
  gs_int pitch;                  // Of the rows of dy that are gathered from several samples.
  gs_int panels, gathered, sums; // Where they start in a thread's scratch, after the staged input.
} weight_job;

// One block's share of `taps` columns of the gradient, which start at `result`.
typedef struct {
  pixel_block block;
  const real *x, *dy; // The first channel of each, in the first sample.
  gs_int ins, taps;
  real *result;
  bool is_first;
  lookahead ahead;
} weight_step;

INLINE gs_int output_area(const gs_conv_shape *shape) { return shape->y.output * shape->x.output; }
INLINE gs_int filter_size(const gs_conv_shape *shape) {
  return shape->in_channels * shape->y.taps * shape->x.taps;
}

// `rows` channels of dy under a block, from `out` on.
static matrix gradient_rows(const weight_job *job, const weight_step *step, gs_int out, gs_int rows,
                            real *scratch) {
  const gs_conv_shape *shape = &job->grad.shape;
  const gs_int area = output_area(shape);
  const real *dy = step->dy + out * area;
  if (step->block.samples == 1) return (matrix){dy, area, 1};
  for (gs_int row = 0; row < rows; row++) {
    stage_rows(scratch + job->gathered + row * job->pitch, area, dy + row * area,
               shape->groups * shape->out_channels * area, step->block.samples, area, 1);
  }
  return (matrix){scratch + job->gathered, job->pitch, 1};
}

// The memory of those rows.
static region gradient_region(const gs_conv_shape *shape, const weight_step *step, gs_int out,
                              gs_int rows) {
  const gs_int area = output_area(shape), samples = step->block.samples;
  return samples == 1 ? region_of(step->dy, out * area, rows, pixels_in(step->block), area)
                      : region_of(step->dy, out * area, samples, rows * area,
                                  shape->groups * shape->out_channels * area);
}

static void stage_step(const weight_job *job, const weight_step *step, real *staged) {
  const gs_conv_shape *shape = &job->grad.shape;
  stage(&job->staging, step->block, step->x,
        shape->groups * shape->in_channels * shape->y.input * shape->x.input, step->ins, staged);
}

// Packs the taps as the columns of panels, and returns the size of one panel.
static gs_int pack_taps(const weight_job *job, const weight_step *step, real *scratch) {
  const gs_conv_shape *shape = &job->grad.shape;
  const gs_int pixels = pixels_in(step->block), start = unstaged_start(&job->staging, step->block);
  if (start >= 0 && step->taps == step->ins) {
    pack_panels(scratch + job->panels, step->x + start, 1, shape->y.input * shape->x.input, pixels,
                step->ins);
    return pixels * PANEL;
  }
  stage_step(job, step, scratch);
  const gs_int panel = round_up(pixels, LANES) * PANEL;
  for (gs_int tap = 0; tap < step->taps; tap += LANES) {
    real *to = scratch + job->panels + tap / PANEL * panel + tap % PANEL;
    const real *rows[LANES];
    UNROLL for (int i = 0; i < LANES; i++) rows[i] =
        scratch + job->offsets[least(tap + i, step->taps - 1)];
    for (gs_int pixel = 0; pixel < pixels; pixel += LANES) {
      vec block[LANES];
      UNROLL for (int i = 0; i < LANES; i++) block[i] = v_load(rows[i] + pixel);
      v_transpose(block);
      UNROLL for (int i = 0; i < LANES; i++) v_store(to + (pixel + i) * PANEL, block[i]);
    }
  }
  return panel;
}

static void add_with_lanes_of_taps(const weight_job *job, weight_step *step, real *scratch) {
  const gs_conv_shape *shape = &job->grad.shape;
  const region next_gradient = step->ahead.regions[0];
  strip s = {.columns = step->taps,
             .depth = pixels_in(step->block),
             .a_step = 1,
             .b = scratch + job->panels,
             .b_panel = pack_taps(job, step, scratch),
             .b_step = PANEL,
             .c_row = filter_size(shape),
             .accumulate = !step->is_first,
             .ahead = &step->ahead};
  for (gs_int out = 0, rows; out < shape->out_channels; out += rows) {
    rows = strip_rows(shape->out_channels - out);
    const matrix dy = gradient_rows(job, step, out, rows, scratch);
    step->ahead.regions[0] = out + rows < shape->out_channels
                                 ? gradient_region(shape, step, out + rows, TILE_ROWS)
                                 : next_gradient;
    s.c = step->result + out * s.c_row;
    multiply_strips(&s, rows, dy.values, dy.row);
  }
}

// The sums stay in scratch, with a row for each tap.
static void add_with_lanes_of_filters(const weight_job *job, weight_step *step, real *scratch) {
  const gs_int outs = job->grad.shape.out_channels, pixels = pixels_in(step->block);
  const matrix dy = gradient_rows(job, step, 0, outs, scratch);
  stage_step(job, step, scratch);
  pack_panels(scratch + job->panels, dy.values, 1, dy.row, pixels, outs);
  strip s = {.columns = round_up(outs, LANES),
             .depth = pixels,
             .a_step = 1,
             .b = scratch + job->panels,
             .b_panel = pixels * PANEL,
             .b_step = PANEL,
             .c_row = round_up(outs, LANES),
             .accumulate = !step->is_first};
  s.ahead = step->taps >= 32 ? &step->ahead : NULL; // Fewer rows give it no time.
  for (gs_int tap = 0; tap < step->taps; tap += s.rows) {
    s.rows = strip_rows(step->taps - tap);
    for (gs_int r = 0; r < s.rows; r++) s.a[r] = scratch + job->offsets[tap + r];
    s.c = scratch + job->sums + tap * s.c_row;
    multiply_strip(&s);
  }
}

static void add_with_lanes_of_pixels(const weight_job *job, weight_step *step, real *scratch) {
  const gs_conv_shape *shape = &job->grad.shape;
  const matrix dy = gradient_rows(job, step, 0, shape->out_channels, scratch);
  stage_step(job, step, scratch);
  for (gs_int tap = 0; tap < step->taps; tap += DOT_ROWS) {
    const gs_int taps = least(DOT_ROWS, step->taps - tap);
    const real *rows[DOT_ROWS];
    for (int r = 0; r < DOT_ROWS; r++) rows[r] = scratch + job->offsets[tap + least(r, taps - 1)];
    for (gs_int out = 0; out < shape->out_channels; out++) {
      real dots[DOT_ROWS], *sums = step->result + out * filter_size(shape) + tap;
      dot_rows(dots, dy.values + out * dy.row, rows, pixels_in(step->block));
      for (gs_int r = 0; r < taps; r++) sums[r] = step->is_first ? dots[r] : sums[r] + dots[r];
    }
  }
}

// Block `index` of an item.
static weight_step weight_step_at(const weight_job *job, gs_int item, gs_int index) {
  const gs_conv_shape *shape = &job->grad.shape;
  const gs_int taps = shape->y.taps * shape->x.taps,
               size = shape->out_channels * filter_size(shape);
  const gs_int in = item % job->slices * job->slice,
               ins = least(job->slice, shape->in_channels - in);
  const gs_int group = item / job->slices % shape->groups,
               part = item / job->slices / shape->groups;
  const pixel_block b = block_at(
      &job->staging, part_start(count_pixel_blocks(&job->staging), job->parts, part) + index);
  const gs_int image = b.sample * shape->groups + group;
  real *dweight = part == 0 ? job->grad.dweight : job->partials + (part - 1) * shape->groups * size;
  return (weight_step){
      .block = b,
      .x = job->grad.x + (image * shape->in_channels + in) * shape->y.input * shape->x.input,
      .dy = job->grad.dy + image * shape->out_channels * output_area(shape) +
            b.row * shape->x.output + b.column,
      .ins = ins,
      .taps = ins * taps,
      .result = dweight + group * size + in * taps,
      .is_first = index == 0,
  };
}

static void weight_items(const void *data, gs_int begin, gs_int end, void *scratch) {
  const weight_job *job = data;
  const gs_conv_shape *shape = &job->grad.shape;
  const gs_int blocks = count_pixel_blocks(&job->staging), outs = shape->out_channels;
  for (gs_int item = begin; item < end; item++) {
    const gs_int part = item / job->slices / shape->groups;
    const gs_int count =
        part_start(blocks, job->parts, part + 1) - part_start(blocks, job->parts, part);
    for (gs_int index = 0; index < count; index++) {
      weight_step step = weight_step_at(job, item, index);
      const bool is_last = index + 1 == count;
      if (!is_last || item + 1 < end) {
        const weight_step next = weight_step_at(job, item + is_last, is_last ? 0 : index + 1);
        step.ahead.regions[0] =
            gradient_region(shape, &next, 0, job->lanes == LANES_OF_TAPS ? TILE_ROWS : outs);
        step.ahead.regions[1] = block_input(&job->staging, next.block, next.x, 0, next.ins);
      }
      if (job->lanes == LANES_OF_TAPS) add_with_lanes_of_taps(job, &step, scratch);
      if (job->lanes == LANES_OF_PIXELS) add_with_lanes_of_pixels(job, &step, scratch);
      if (job->lanes != LANES_OF_FILTERS) continue;
      add_with_lanes_of_filters(job, &step, scratch);
      if (is_last)
        transpose_reals(step.result, filter_size(shape), (real *)scratch + job->sums,
                        round_up(outs, LANES), step.taps, outs);
    }
  }
}

static gradient_lanes choose_lanes(const gs_conv_shape *shape) {
  const gs_int outs = shape->out_channels;
  if (2 * outs < LANES || outs == 1) return LANES_OF_PIXELS;
  const bool is_staged = shape->y.taps * shape->x.taps > 1;
  return outs <= FEW_FILTERS && (is_staged || 2 * shape->in_channels <= LANES) ? LANES_OF_FILTERS
                                                                               : LANES_OF_TAPS;
}

// The channels of a slice. If they can, the slices suit the threads and their taps fill vectors.
static gs_int gradient_slice(gs_int channels, gs_int taps, gs_int most_taps, gs_int threads) {
  const gs_int slices = ceil_div(channels, greatest(1, most_taps / taps));
  const gs_int slice = ceil_div(channels, slices > threads ? round_up(slices, threads) : slices);
  const gs_int unit = LANES / common_divisor(taps, LANES);
  return unit <= slice ? least(channels, round_up(slice, unit)) : slice;
}

static gs_status weight_gradient_directly(gs_context *context, const gs_conv_grad_weight *grad) {
  const gs_conv_shape *shape = &grad->shape;
  const gs_int taps = shape->y.taps * shape->x.taps, outs = shape->out_channels;
  const gs_int size = shape->groups * outs * filter_size(shape);
  const double cycles =
      product_cycles(2.0 * (double)size * (double)shape->batch * (double)output_area(shape));
  const gs_int threads = useful_threads(context, cycles);
  weight_job job = {.grad = *grad, .lanes = choose_lanes(shape)};
  const bool packs_taps = job.lanes == LANES_OF_TAPS;

  // Threads take slices. If those are few they split the batch, and add up their sums afterwards.
  job.slice =
      gradient_slice(shape->in_channels, taps, (packs_taps ? 1 : 3) * GRADIENT_TAPS, threads);
  job.slices = ceil_div(shape->in_channels, job.slice);
  const gs_int slices = shape->groups * job.slices, count = job.slice * taps;
  job.parts = slices >= 4 * threads ? 1 : threads / common_divisor(threads, slices);
  const gs_int fitting = STAGING_BUDGET / (job.slice * count_copies(shape) + outs);
  const gs_int pixels =
      packs_taps ? GRADIENT_PIXELS
                 : clamp(fitting, PANEL, job.lanes == LANES_OF_PIXELS ? 1024 : BLOCK_DEPTH);
  const bool splits_samples = has_small_planes(shape) || shape->batch < job.parts;
  job.staging = plan_staging(shape, pixels, splits_samples ? job.parts : 1, 1, 1);
  job.parts = least(job.parts, count_pixel_blocks(&job.staging));

  job.pitch = round_up(job.staging.max_pixels + LANES, 16);
  job.panels = staged_size(&job.staging, job.slice);
  job.gathered = job.panels + job.pitch * round_up(packs_taps ? count : outs, PANEL);
  job.sums = job.gathered + job.pitch * (packs_taps ? TILE_ROWS : outs);
  const gs_int scratch =
      job.sums + (job.lanes == LANES_OF_FILTERS ? count * round_up(outs, LANES) : 0);
  const gs_int table = round_up(count * (gs_int)sizeof(gs_int), GS_CACHE_LINE);
  gs_int *offsets =
      context->reserve(context, table + real_bytes((job.parts - 1) * size), real_bytes(scratch));
  if (!offsets) return GS_NO_MEMORY;
  for (gs_int k = 0; k < count; k++) {
    offsets[k] = k >= taps ? offsets[k - taps] + job.staging.channel
                           : tap_offset(&job.staging, 0, k / shape->x.taps, k % shape->x.taps);
  }
  job.offsets = offsets;
  job.partials = (real *)((char *)offsets + table);
  for_range(context, weight_items, &job, slices * job.parts, cycles / (double)(slices * job.parts));
  add_partials(context, grad->dweight, job.partials, size, job.parts - 1);
  return GS_OK;
}
