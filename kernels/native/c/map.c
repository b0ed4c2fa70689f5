// Programs of elementwise functions. A program runs on one tile after another, so its intermediate
// values never leave the L1 cache.
#pragma once

#include "functions.h"

#define MAP_TILE 512

// A program works on numbered slots: the inputs, then the constants, then its registers.
typedef struct {
  gs_int function, target, operands[3];
} gs_map_step;

typedef struct {
  gs_loops loops; // Over the outputs, which are contiguous.
  gs_int input_count, constant_count, register_count, step_count, output_count;
  void *const *inputs;
  const gs_int *input_strides; // loops.rank for each input. The last one is 0 or 1.
  const gs_int *input_is_bool;
  const double *constants;
  const gs_map_step *steps;
  void *const *outputs; // An output may be the same array as an input.
  const gs_int *output_slots, *output_is_bool;
} gs_map;

typedef struct {
  const gs_map *map;
  gs_int row_length, tiles_per_row; // Tiles do not cross the ends of these rows.
  gs_int slot_count;
  gs_int direct_output; // The output that the last step can write itself, or -1.
} map_job;

static void load_run(real *to, const void *input, bool is_bool, gs_int offset, gs_int stride,
                     gs_int n) {
  const uint8_t *bools = input;
  if (stride == 0) {
    fill_reals(to, is_bool ? (real)bools[offset] : ((const real *)input)[offset], n);
  } else if (is_bool) {
    for (gs_int i = 0; i < n; i++) to[i] = (real)bools[offset + i];
  } else {
    copy_reals(to, (const real *)input + offset, 1, n);
  }
}

// Whether an input moves by `step` for each element of the output, across the ends of rows too.
static bool is_flat(gs_loops loops, const gs_int *strides, gs_int step) {
  for (gs_int dim = loops.rank - 1; dim >= 0; step *= loops.shape[dim--]) {
    if (strides[dim] != step) return false;
  }
  return true;
}

// Elements `start` to `start + n` of an input: in place if possible, else gathered in `buffer`.
static operand load_input(const gs_map *map, gs_int input, gs_int start, gs_int n, real *buffer) {
  const gs_int *strides = map->input_strides + input * map->loops.rank;
  const void *values = map->inputs[input];
  const bool is_bool = map->input_is_bool[input];
  const gs_int stride = strides[map->loops.rank - 1], width = map->loops.shape[map->loops.rank - 1];
  gs_int offset = start * stride;
  if (!is_flat(map->loops, strides, stride)) {
    cursor row;
    cursor_start(&row, outer_loops(map->loops, 1), strides, start / width);
    gs_int column = start % width;
    offset = row.offset + column * stride;
    if (column + n > width) {
      for (gs_int done = 0; done < n; done += width - column, column = 0, cursor_next(&row)) {
        gs_int run = least(width - column, n - done);
        load_run(buffer + done, values, is_bool, row.offset + column * stride, stride, run);
      }
      return (operand){buffer, LANES};
    }
  }
  if (stride == 1 && !is_bool) return (operand){(const real *)values + offset, LANES};
  load_run(buffer, values, is_bool, offset, stride, stride == 0 ? LANES : n);
  return (operand){buffer, stride * LANES};
}

static void store_output(const gs_map *map, gs_int output, const real *from, gs_int start,
                         gs_int n) {
  if (map->output_is_bool[output]) {
    uint8_t *restrict to = (uint8_t *)map->outputs[output] + start;
    for (gs_int i = 0; i < n; i++) to[i] = from[i] != 0;
  } else {
    copy_reals((real *)map->outputs[output] + start, from, 1, n);
  }
}

static void map_tiles(const void *data, gs_int begin, gs_int end, void *scratch) {
  const map_job *job = data;
  const gs_map *map = job->map;
  // The buffers are a tile for each input and each register, then a vector for each constant.
  real *tiles = scratch, *constants = tiles + (map->input_count + map->register_count) * MAP_TILE;
  operand *slots = (operand *)(constants + round_up(map->constant_count * LANES, 16));
  for (gs_int i = 0; i < map->constant_count; i++) {
    v_store(constants + i * LANES, v_set((real)map->constants[i]));
    slots[map->input_count + i] = (operand){constants + i * LANES, 0};
  }
  for (gs_int slot = map->input_count + map->constant_count; slot < job->slot_count; slot++) {
    slots[slot] = (operand){tiles + (slot - map->constant_count) * MAP_TILE, LANES};
  }

  for (gs_int tile = begin; tile < end; tile++) {
    gs_int column = tile % job->tiles_per_row * MAP_TILE;
    gs_int start = tile / job->tiles_per_row * job->row_length + column;
    gs_int n = least(MAP_TILE, job->row_length - column);
    for (gs_int i = 0; i < map->input_count; i++) {
      slots[i] = load_input(map, i, start, n, tiles + i * MAP_TILE);
    }
    for (gs_int i = 0; i < map->step_count; i++) {
      const gs_map_step *step = &map->steps[i];
      real *target = i == map->step_count - 1 && job->direct_output >= 0
                         ? (real *)map->outputs[job->direct_output] + start
                         : tiles + (step->target - map->constant_count) * MAP_TILE;
      const gs_int *from = step->operands;
      function_runners[step->function](target, slots + from[0], slots + from[1], slots + from[2],
                                       n);
    }
    for (gs_int i = 0; i < map->output_count; i++) {
      if (i != job->direct_output)
        store_output(map, i, slots[map->output_slots[i]].values, start, n);
    }
  }
}

static gs_int find_direct_output(const gs_map *map) {
  gs_int found = -1;
  for (gs_int i = 0; i < map->output_count; i++) {
    if (map->output_slots[i] != map->steps[map->step_count - 1].target) continue;
    if (found >= 0 || map->output_is_bool[i]) return -1;
    found = i;
  }
  return found;
}

static gs_status gs_run_map(gs_context *context, const gs_map *map) {
  gs_int size = loops_size(map->loops), width = map->loops.shape[map->loops.rank - 1];
  if (size == 0) return GS_OK;
  // Within a long row, a broadcast input needs no gathering.
  map_job job = {.map = map, .row_length = width >= MAP_TILE / 2 ? width : size};
  job.tiles_per_row = ceil_div(job.row_length, MAP_TILE);
  job.slot_count = map->input_count + map->constant_count + map->register_count;
  job.direct_output = find_direct_output(map);
  gs_int reals = (map->input_count + map->register_count) * MAP_TILE +
                 round_up(map->constant_count * LANES, 16);
  gs_int scratch = real_bytes(reals) + job.slot_count * (gs_int)sizeof(operand);
  if (!context->reserve(context, 0, scratch)) return GS_NO_MEMORY;
  gs_int passes = 2 * map->step_count + map->input_count + map->output_count;
  for_range(context, map_tiles, &job, size / job.row_length * job.tiles_per_row,
            (double)passes * MAP_TILE / LANES);
  return GS_OK;
}
