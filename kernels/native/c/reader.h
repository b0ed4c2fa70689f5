// What generated/readers.h is made of. A read that fails marks the command invalid and gives a
// harmless value, so a reader takes everything in order and tests once, at the end.
#pragma once

#include "map.c"
#include "pool.c"
#include "variant.h"

// Fills the struct `a` with the statements after `kernel`, and runs the kernel if all was well.
#define READER(kernel, ...)                                                                        \
  static gs_status run_##kernel##_command(gs_context *context, gs_command *command) {              \
    gs_##kernel a = {0};                                                                           \
    __VA_ARGS__                                                                                    \
    return is_complete(command) ? gs_run_##kernel(context, &a) : GS_BAD_COMMAND;                   \
  }

// The condition may look at any field, since it is not evaluated after a failed read.
#define REQUIRE(condition) require(command, command->valid && (condition))

static bool is_complete(const gs_command *command) {
  return command->valid && command->next_number == command->number_count &&
         command->next_buffer == command->buffer_count;
}

static bool require(gs_command *command, bool condition) {
  return command->valid = command->valid && condition;
}

// The position of the next `count` numbers, if the command is still valid afterwards.
static gs_int take_numbers(gs_command *command, gs_int count) {
  if (!require(command, count <= command->number_count - command->next_number)) return 0;
  return (command->next_number += count) - count;
}

static const double *read_numbers(gs_command *command, gs_int count) {
  return command->numbers + take_numbers(command, count);
}

static double read_number(gs_command *command) {
  const double *value = read_numbers(command, 1);
  return command->valid ? *value : 0;
}

// `count` integers from `low` to `high`. They may be looked at only while the command is valid.
static const gs_int *read_integers(gs_command *command, gs_int count, gs_int low, gs_int high) {
  const gs_int *values = command->integers + take_numbers(command, count);
  for (gs_int i = 0; command->valid && i < count; i++)
    require(command, values[i] >= low && values[i] <= high);
  return values;
}

static gs_int read_integer(gs_command *command, gs_int low, gs_int high) {
  const gs_int *value = read_integers(command, 1, low, high);
  return command->valid ? *value : low;
}

static gs_int read_size(gs_command *command) { return read_integer(command, 0, GS_MAX_SIZE); }
static bool read_flag(gs_command *command) { return read_integer(command, 0, 1); }
static gs_function read_function(gs_command *command) {
  return (gs_function)read_integer(command, 0, FUNCTION_COUNT - 1);
}

#define CHOICE(...)                                                                                \
  (const int[]){                                                                                   \
      __VA_ARGS__}[read_integer(command, 0, sizeof((const int[]){__VA_ARGS__}) / sizeof(int) - 1)]

static gs_int read_element_bytes(gs_command *command) {
  const gs_int bytes = read_size(command);
  return require(command, bytes == 1 || bytes == 4 || bytes == 8) ? bytes : 1;
}

static gs_int size_of_dtype(gs_dtype dtype) {
#define X(name, type) sizeof(type),
  return (const gs_int[]){DTYPES(X)}[dtype];
#undef X
}

// The product of sizes. Zeros count as ones towards the limit, so that no part of it overflows.
static gs_int product_of(gs_command *command, const gs_int *sizes, gs_int count) {
  double bound = 1;
  gs_int product = 1;
  for (gs_int i = 0; command->valid && i < count; i++) {
    bound *= (double)greatest(sizes[i], 1);
    if (require(command, bound <= (double)GS_MAX_SIZE)) product *= sizes[i];
  }
  return command->valid ? product : 0;
}

#define PRODUCT(...)                                                                               \
  product_of(command, (const gs_int[]){__VA_ARGS__},                                               \
             sizeof((const gs_int[]){__VA_ARGS__}) / sizeof(gs_int))

static gs_loops read_loops(gs_command *command, gs_int min_rank) {
  const gs_int rank = read_integer(command, min_rank, MAX_RANK);
  const gs_int *shape = read_integers(command, rank, 0, GS_MAX_SIZE);
  product_of(command, shape, rank);
  return (gs_loops){command->valid ? rank : 0, shape};
}

// How many elements a walk spans from its start, in the direction of `sign`, when it touches
// `width` of them at each position. An empty walk spans none.
static gs_int span_of(gs_command *command, gs_loops loops, const gs_int *strides, gs_int sign,
                      gs_int width) {
  if (!command->valid || width == 0 || loops_size(loops) == 0) return 0;
  gs_int span = width;
  for (gs_int dim = 0; dim < loops.rank; dim++) {
    span += PRODUCT(loops.shape[dim] - 1, greatest(sign * strides[dim], 0));
  }
  return span;
}

// How many elements a walk from `offset` needs. Its strides may be negative.
static gs_int walk_end(gs_command *command, gs_loops loops, const gs_int *strides, gs_int offset) {
  const gs_int above = span_of(command, loops, strides, 1, 1);
  if (above == 0) return 0;
  return require(command, offset + 1 >= span_of(command, loops, strides, -1, 1)) ? offset + above
                                                                                 : 0;
}

// Whether a walk is over `rows` runs of `keys` elements, each contiguous or one element repeated,
// with `queries` of those along its second last dimension.
static bool covers_scores(gs_loops loops, const gs_int *strides, gs_int rows, gs_int queries,
                          gs_int keys) {
  const gs_int last = loops.rank - 1;
  return last > 0 && loops_size(outer_loops(loops, 1)) == rows &&
         loops.shape[last - 1] == queries && loops.shape[last] == keys && strides[last] <= 1;
}

// The next buffer, which must be aligned for and hold at least `count` elements of `size` bytes.
static void *read_buffer(gs_command *command, gs_int count, gs_int size) {
  if (!require(command, command->next_buffer < command->buffer_count)) return NULL;
  void *buffer = command->buffers[command->next_buffer];
  const gs_int bytes = command->buffer_bytes[command->next_buffer++];
  return require(command, count * size <= bytes && ((uintptr_t)buffer & (uintptr_t)(size - 1)) == 0)
             ? buffer
             : NULL;
}

static real *read_reals(gs_command *command, gs_int count) {
  return read_buffer(command, count, sizeof(real));
}

static gs_axis read_axis(gs_command *command) {
  const gs_int *n = read_integers(command, 5, 1, INT32_MAX);
  const gs_int pad = read_integer(command, 0, INT32_MAX);
  if (!command->valid) return (gs_axis){1, 1, 1, 1, 1, 0};
  const gs_axis axis = {
      .input = n[0], .output = n[1], .taps = n[2], .stride = n[3], .dilation = n[4], .pad = pad};
  // A window that reaches no further than this keeps every offset into a plane within 64 bits.
  require(command, (axis.output - 1) * axis.stride + (axis.taps - 1) * axis.dilation <= INT32_MAX);
  return axis;
}

static const gs_span *read_spans(gs_command *command, gs_int count, gs_int input) {
  const gs_span *spans = (const gs_span *)(command->integers + command->next_number);
  for (gs_int i = 0; command->valid && i < count; i++) {
    read_integers(command, 2, 0, input);
    read_integer(command, -GS_MAX_SIZE, GS_MAX_SIZE);
  }
  return spans;
}

static const gs_map_step *read_map_steps(gs_command *command, gs_int count, gs_int first_register,
                                         gs_int last_slot) {
  const gs_map_step *steps = (const gs_map_step *)(command->integers + command->next_number);
  for (gs_int i = 0; command->valid && i < count; i++) {
    read_function(command);
    read_integer(command, first_register, last_slot);
    read_integers(command, 3, 0, last_slot);
  }
  return steps;
}

// The next `count` buffers, of reals or of bools. Without `strides` they are contiguous.
static void *const *read_map_arrays(gs_command *command, gs_int count, const gs_int *is_bool,
                                    gs_loops loops, const gs_int *strides) {
  void *const *arrays = command->buffers + command->next_buffer;
  for (gs_int i = 0; command->valid && i < count; i++) {
    const gs_int *own = strides ? strides + i * loops.rank : NULL;
    require(command, !own || own[loops.rank - 1] <= 1);
    read_buffer(command, own ? span_of(command, loops, own, 1, 1) : loops_size(loops),
                is_bool[i] ? 1 : sizeof(real));
  }
  return arrays;
}
