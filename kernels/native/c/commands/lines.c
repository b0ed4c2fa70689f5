// The commands for running totals, sorting and delay lines.

#include "../delay.c"
#include "../lines.c"
#include "reader.h"

static gs_status read_scan(gs_context *context, gs_command *command) {
  gs_scan s = {.product = read_flag(command)};
  s.outer = read_size(command);
  s.length = read_integer(command, 1, GS_MAX_SIZE);
  s.inner = read_size(command);
  const gs_int size = PRODUCT(s.outer, s.length, s.inner);
  s.x = read_reals(command, size);
  s.y = read_reals(command, size);
  return RUN(gs_run_scan, &s);
}

static gs_status read_argsort(gs_context *context, gs_command *command) {
  gs_argsort s = {.descending = read_flag(command)};
  s.dtype = read_dtype(command);
  s.outer = read_integer(command, 1, GS_MAX_SIZE);
  s.length = read_integer(command, 1, GS_MAX_SIZE);
  s.inner = read_integer(command, 1, GS_MAX_SIZE);
  s.count = read_integer(command, 1, s.length);
  s.x = read_buffer(command, PRODUCT(s.outer, s.length, s.inner), size_of_dtype(s.dtype));
  s.indices = read_buffer(command, PRODUCT(s.outer, s.count, s.inner), sizeof(int64_t));
  return RUN(gs_run_argsort, &s);
}

static gs_status read_delay(gs_context *context, gs_command *command) {
  gs_delay d = {.outer = read_size(command)};
  d.steps = read_size(command);
  d.inner = read_size(command);
  d.capacity = read_integer(command, greatest(d.steps, 1), INT32_MAX);
  d.length = read_integer(command, 0, d.capacity);
  d.tap_count = read_size(command);
  d.lags = read_integers(command, d.tap_count, 0, d.capacity);
  const gs_int kept = PRODUCT(d.outer, d.capacity, d.inner);
  d.x = read_reals(command, PRODUCT(d.outer, d.steps, d.inner));
  d.ring = read_reals(command, kept);
  d.position = read_buffer(command, 1, sizeof(int32_t));
  d.taps = read_reals(command, PRODUCT(d.outer, d.tap_count, d.length, d.inner));
  d.next_ring = read_reals(command, kept);
  d.next_position = read_buffer(command, 1, sizeof(int32_t));
  return RUN(gs_run_delay, &d);
}
