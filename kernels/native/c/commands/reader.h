// Reading a command. A read that fails marks the command invalid and gives a harmless value, so a
// reader takes everything in order and tests once, in RUN. The order matches ../../lower/.
#pragma once

#include "../functions.h"
#include "../variant.h"

#define RUN(kernel, arguments) (is_complete(command) ? kernel(context, arguments) : GS_BAD_COMMAND)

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

static double read_number(gs_command *command) {
  const gs_int at = take_numbers(command, 1);
  return command->valid ? command->numbers[at] : 0;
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
static gs_dtype read_dtype(gs_command *command) {
  return (gs_dtype)read_integer(command, GS_float32, GS_bool);
}
static gs_dtype read_integer_type(gs_command *command) {
  return (gs_dtype)read_integer(command, GS_int32, GS_bool);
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

static const gs_int *read_strides(gs_command *command, gs_loops loops) {
  return read_integers(command, loops.rank, 0, GS_MAX_SIZE);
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

// A buffer that is there only if the next number says so.
static real *read_optional_reals(gs_command *command, gs_int count) {
  return read_flag(command) ? read_reals(command, count) : NULL;
}
