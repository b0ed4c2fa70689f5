// The commands that move elements.

#include "../index.c"
#include "reader.h"

static gs_int read_element_size(gs_command *command) { return size_of_dtype(read_dtype(command)); }

// Reads an offset and strides, and checks that the walk stays within `bytes`.
static gs_int read_walk(gs_command *command, const gs_copy *copy, gs_int bytes,
                        const gs_int **strides) {
  const gs_int offset = read_integer(command, -GS_MAX_SIZE, GS_MAX_SIZE);
  *strides = read_integers(command, copy->loops.rank, -GS_MAX_SIZE, GS_MAX_SIZE);
  const gs_int below = span_of(command, copy->loops, *strides, -1, 1);
  const gs_int above = span_of(command, copy->loops, *strides, 1, 1);
  if (above == 0) return 0;
  return require(command, offset + 1 >= below && (offset + above) * copy->size <= bytes) ? offset
                                                                                         : 0;
}

// An optional fill of the last buffer, then a copy into it from each of the others.
static gs_status read_copy(gs_context *context, gs_command *command) {
  const gs_int size = read_element_size(command), last = command->buffer_count - 1;
  if (!require(command, last >= 0 && (uintptr_t)command->buffers[last] % (uintptr_t)size == 0))
    return GS_BAD_COMMAND;
  char *const to = command->buffers[last];
  if (read_flag(command)) {
    gs_fill fill = {.size = size, .count = command->buffer_bytes[last] / size, .to = to};
    fill.bits = (uint64_t)read_integer(command, 0, UINT32_MAX);
    fill.bits |= (uint64_t)read_integer(command, 0, UINT32_MAX) << 32;
    if (command->valid) gs_run_fill(context, &fill);
  }
  for (gs_int input = 0; input < last; input++) {
    gs_copy copy = {.size = size, .loops = read_loops(command, 1)};
    const char *from = read_buffer(command, 0, size);
    const gs_int from_offset =
        read_walk(command, &copy, command->buffer_bytes[input], &copy.from_strides);
    const gs_int to_offset =
        read_walk(command, &copy, command->buffer_bytes[last], &copy.to_strides);
    if (!command->valid) break;
    copy.from = from + from_offset * size;
    copy.to = to + to_offset * size;
    gs_run_copy(context, &copy);
  }
  read_buffer(command, 0, size);
  return is_complete(command) ? GS_OK : GS_BAD_COMMAND;
}

static gs_status read_index(gs_context *context, gs_command *command) {
  gs_index x = {.mode = (gs_index_mode)read_integer(command, GS_GATHER, GS_SCATTER_SUM)};
  x.by_slice = read_flag(command);
  x.size = read_element_size(command);
  x.index_type = read_integer_type(command);
  x.outer = read_size(command);
  x.length = read_size(command);
  x.count = read_size(command);
  x.inner = read_size(command);
  require(command, x.mode != GS_SCATTER_SUM || x.size == sizeof(real));
  const gs_int indexed = PRODUCT(x.outer, x.length, x.inner),
               other = PRODUCT(x.outer, x.count, x.inner);
  if (x.mode == GS_SCATTER) {
    x.base = read_buffer(command, indexed, x.size);
  } else {
    x.from = read_buffer(command, x.mode == GS_GATHER ? indexed : other, x.size);
  }
  x.index = read_buffer(command, x.by_slice ? x.count : other, size_of_dtype(x.index_type));
  if (x.mode == GS_SCATTER) x.from = read_buffer(command, other, x.size);
  x.to = read_buffer(command, x.mode == GS_GATHER ? other : indexed, x.size);
  return RUN(gs_run_index, &x);
}
