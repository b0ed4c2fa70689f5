// Conversions between dtypes, and the integer arithmetic that counters and labels need.
#pragma once

#include "functions.h"

typedef struct {
  gs_int count;
  gs_dtype from_type, to_type;
  const void *from;
  void *to;
} gs_cast;

#define CAST_TILE 256

INLINE bool is_float_type(gs_dtype dtype) { return dtype == GS_float32 || dtype == GS_float64; }

// Floats pass through doubles, and integers through int64, so that each is rounded at most once.
#define CAST_THROUGH(wide)                                                                         \
  do {                                                                                             \
    if (cast->to_type == GS_float32) {                                                             \
      for (gs_int i = 0; i < n; i++) ((float *)cast->to)[start + i] = (float)wide[i];              \
    } else {                                                                                       \
      for (gs_int i = 0; i < n; i++) ((double *)cast->to)[start + i] = (double)wide[i];            \
    }                                                                                              \
  } while (0)

static void cast_range(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_cast *cast = job;
  const gs_dtype from_type = cast->from_type, to_type = cast->to_type;
  (void)scratch;
  for (gs_int start = begin; start < end; start += CAST_TILE) {
    const gs_int n = least(CAST_TILE, end - start);
    int64_t integers[CAST_TILE];
    if (is_float_type(from_type)) {
      double floats[CAST_TILE];
      for (gs_int i = 0; i < n; i++) {
        floats[i] = from_type == GS_float32 ? ((const float *)cast->from)[start + i]
                                            : ((const double *)cast->from)[start + i];
      }
      if (is_float_type(to_type)) {
        CAST_THROUGH(floats);
        continue;
      }
      for (gs_int i = 0; i < n; i++) {
        bool fits = floats[i] >= -0x1p63 && floats[i] < 0x1p63;
        integers[i] = to_type == GS_bool ? floats[i] != 0 : fits ? (int64_t)floats[i] : 0;
      }
    } else {
      for (gs_int i = 0; i < n; i++) integers[i] = load_integer(cast->from, from_type, start + i);
    }
    if (is_float_type(to_type)) {
      CAST_THROUGH(integers);
    } else {
      for (gs_int i = 0; i < n; i++) store_integer(cast->to, to_type, start + i, integers[i]);
    }
  }
}

static gs_status gs_run_cast(gs_context *context, const gs_cast *cast) {
  for_range(context, cast_range, cast, cast->count, 0.5);
  return GS_OK;
}

// A function of up to three broadcast operands, of which those that it does not use repeat the
// last.
typedef struct {
  gs_function function;
  gs_loops loops;
  struct {
    const void *values;
    gs_dtype dtype;
    const gs_int *strides;
  } inputs[3];
  void *output;
  gs_dtype output_type;
} gs_integer_map;

// Arithmetic is unsigned, where wrapping around is defined.
INLINE int64_t integer_function(gs_function function, int64_t a, int64_t b, int64_t c) {
  // clang-format off
  switch (function) {
  case FN_add: return (int64_t)((uint64_t)a + (uint64_t)b);
  case FN_sub: return (int64_t)((uint64_t)a - (uint64_t)b);
  case FN_mul: return (int64_t)((uint64_t)a * (uint64_t)b);
  case FN_maximum: return greatest(a, b);
  case FN_minimum: return least(a, b);
  case FN_eq: return a == b;
  case FN_ne: return a != b;
  case FN_lt: return a < b;
  case FN_le: return a <= b;
  case FN_gt: return a > b;
  case FN_ge: return a >= b;
  default: return a ? b : c;
  }
  // clang-format on
}

// `n` steps along the last dimension of operand `k`, from position `at` of the loops.
static void load_operand(int64_t *tile, const gs_integer_map *map, int k, gs_int at, gs_int n) {
  const gs_int offset = offset_at(map->loops, map->inputs[k].strides, at);
  const gs_int step = map->loops.rank > 0 ? map->inputs[k].strides[map->loops.rank - 1] : 0;
  const void *values = map->inputs[k].values;
  const gs_dtype dtype = map->inputs[k].dtype;
  for (gs_int i = 0; i < n; i++) tile[i] = load_integer(values, dtype, offset + i * step);
}

static void integer_range(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_integer_map map = *(const gs_integer_map *)job;
  const gs_int width = map.loops.rank > 0 ? map.loops.shape[map.loops.rank - 1] : 1;
  const int operands = map.function == FN_where ? 3 : 2;
  (void)scratch;
  for (gs_int at = begin, n; at < end; at += n) {
    int64_t x[3][CAST_TILE];
    n = least(least(CAST_TILE, end - at), width - at % width);
    for (int k = 0; k < operands; k++) load_operand(x[k], &map, k, at, n);
    for (gs_int i = 0; i < n; i++)
      x[0][i] = integer_function(map.function, x[0][i], x[1][i], x[operands - 1][i]);
    for (gs_int i = 0; i < n; i++) store_integer(map.output, map.output_type, at + i, x[0][i]);
  }
}

static gs_status gs_run_integer_map(gs_context *context, const gs_integer_map *map) {
  for_range(context, integer_range, map, loops_size(map->loops), 4);
  return GS_OK;
}
