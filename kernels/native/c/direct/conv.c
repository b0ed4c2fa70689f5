// Plans a convolution, or its transpose, as a plain sum: its threads, blocks and slices.
#pragma once

#include "../matmul.c"
#include "blocks.c"

// A block has this many pixels if it takes several slices, and up to the next if it takes one.
#define BLOCK_PIXELS 256
#define MAX_BLOCK_PIXELS 1024
// Threads that would each get fewer pixels share the filters instead.
#define MIN_THREAD_PIXELS 160

// Sets aside `count` reals of a thread's scratch, and returns where they start.
INLINE gs_int take_scratch(blocks_job *job, gs_int count) {
  job->scratch += round_up(count, 16);
  return job->scratch - round_up(count, 16);
}

// Plans blocks and slices of which about `budget` reals are staged.
static void plan_blocks(blocks_job *job, gs_int budget, gs_int block_parts, gs_int channel_parts) {
  const gs_conv_shape *shape = &job->c.shape, *forward = job->c.transposed;
  const gs_int ins = shape->in_channels, phases = job->phases_y * job->phases_x;
  const gs_int pixels = clamp(budget / (greatest(ins, 1) * count_copies(shape)),
                              clamp(budget / 128, PANEL, BLOCK_PIXELS), MAX_BLOCK_PIXELS);
  job->staging = plan_staging(shape, least(pixels, budget), block_parts,
                              forward ? window_divisor(forward->y) : 1,
                              forward ? window_divisor(forward->x) : 1);
  job->slices = greatest(1, ceil_div(ins, greatest(1, budget / job->staging.channel)));
  job->in_place = phases == 1 && job->staging.sample_blocks == shape->batch;
  job->sums_row = round_up(job->staging.max_pixels, LANES);

  // The sums of every filter in a part wait in scratch for the last slice, so parts must be small.
  const gs_int sums = job->in_place ? 0 : phases * job->sums_row;
  const bool waits = sums > 0 && job->slices > 1;
  const gs_int filters = waits ? greatest(TILE_ROWS, 4 * budget / sums) : shape->out_channels;
  job->channel_parts = round_up(ceil_div(shape->out_channels, filters), channel_parts);

  const gs_int slice = ceil_div(ins, job->slices), depth = slice * job->taps;
  job->scratch = 0;
  take_scratch(job, depth * (gs_int)(sizeof(gs_int) / sizeof(real)));
  job->staged = take_scratch(job, staged_size(&job->staging, slice));
  job->windows = take_scratch(job, max_strays(depth, LANES) * depth);
  job->packed = take_scratch(job, job->packed_rows * depth);
  // Interleaving may read a vector past the last sum.
  job->sums = take_scratch(job, sums * (waits ? first_filter(job, 1) : TILE_ROWS) + LANES);
}

// The phase of a tap and its staged offset. One that reaches no target gets the phase after the
// last.
static gs_int place_tap(const blocks_job *job, gs_int tap, gs_int *offset) {
  const gs_conv_shape *forward = job->c.transposed;
  const gs_int across = (forward ? forward : &job->c.shape)->x.taps;
  phased_tap y = {0, tap / across}, x = {0, tap % across};
  if (forward) y = phased_tap_of(forward->y, y.tap), x = phased_tap_of(forward->x, x.tap);
  *offset = tap_offset(&job->staging, 0, y.tap, x.tap);
  const bool reaches = y.phase < job->phases_y && x.phase < job->phases_x;
  return reaches ? y.phase * job->phases_x + x.phase : job->phases_y * job->phases_x;
}

// Sorts the taps by their phase, by counting.
static void sort_taps(blocks_job *job) {
  const gs_int phases = job->phases_y * job->phases_x;
  gs_int *const starts = job->phase_starts, offset;
  for (gs_int phase = 0; phase <= phases; phase++) starts[phase] = 0;
  for (gs_int tap = 0; tap < job->taps; tap++) starts[place_tap(job, tap, &offset)]++;
  for (gs_int phase = 0; phase < phases; phase++) starts[phase + 1] += starts[phase];
  for (gs_int tap = job->taps - 1; tap >= 0; tap--) {
    job->ranks[tap] = --starts[place_tap(job, tap, &offset)];
    job->tap_offsets[job->ranks[tap]] = offset;
  }
}

// Into how many parts the filters go, if `parts` threads share them and `pixels` pixels.
static gs_int split_filters(gs_int filters, gs_int pixels, gs_int parts) {
  gs_int split = 1;
  while (split < parts && pixels * split < MIN_THREAD_PIXELS * parts &&
         filters >= 2 * TILE_ROWS * split) {
    do split++;
    while (parts % split != 0);
  }
  return split;
}

static gs_status convolve_directly(gs_context *context, const direct_conv *c) {
  const gs_conv_shape *shape = &c->shape, *forward = c->transposed;
  blocks_job job = {*c,
                    .height = shape->y.output,
                    .width = shape->x.output,
                    .phases_y = 1,
                    .phases_x = 1,
                    .taps = shape->y.taps * shape->x.taps};
  if (forward) {
    job.height = forward->y.input, job.width = forward->x.input;
    job.phases_y = count_phases(forward->y), job.phases_x = count_phases(forward->x);
    job.taps = forward->y.taps * forward->x.taps;
    job.packed_rows = packed_filters(shape->out_channels, job.taps);
  }
  const gs_int pixels = shape->y.output * shape->x.output;
  const double cycles = product_cycles((double)(shape->batch * shape->groups) * (double)pixels *
                                       (double)(shape->out_channels + 4) *
                                       (double)(shape->in_channels * job.taps + 8));

  // Threads take images. If those are few they take blocks, and if those would be small, filters.
  const gs_int threads = useful_threads(context, cycles);
  const gs_int together = has_small_planes(shape) ? shape->batch : 1;
  const gs_int images = shape->batch / together * shape->groups;
  const gs_int parts = images % threads == 0 || images >= 4 * threads ? 1 : threads;
  const gs_int channel_parts = split_filters(shape->out_channels, together * pixels, parts);

  // Blocks shrink until they fit, since a compiled model has little scratch.
  const gs_int tables = conv_table_bytes(job.taps, job.phases_y * job.phases_x);
  for (gs_int budget = STAGING_BUDGET; !job.ranks && budget > 0; budget /= 2) {
    plan_blocks(&job, budget, parts / channel_parts, channel_parts);
    job.ranks = context->reserve(context, tables, real_bytes(job.scratch));
  }
  if (!job.ranks) return GS_NO_MEMORY;
  job.tap_offsets = job.ranks + job.taps;
  job.phase_starts = job.tap_offsets + job.taps;
  sort_taps(&job);

  const gs_int items = shape->groups * count_pixel_blocks(&job.staging) * job.channel_parts;
  for_range(context, convolve_blocks, &job, items, cycles / (double)items);
  return GS_OK;
}
