// The commands for running totals and sorting.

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
