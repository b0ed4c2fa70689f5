// What the addon sees of one build of the kernels.
#pragma once

#include "context.h"

// The numbers and buffers of one kernel call, straight from JavaScript and not yet trusted.
typedef struct {
  const double *numbers;
  const gs_int *integers; // The same numbers, or GS_NOT_INTEGER.
  gs_int number_count, next_number;
  void *const *buffers;
  const gs_int *buffer_bytes;
  gs_int buffer_count, next_buffer;
  bool valid;
} gs_command;

// No buffer is this large, and sums of such sizes cannot overflow.
#define GS_MAX_SIZE ((gs_int)1 << 40)
#define GS_NOT_INTEGER INT64_MIN

typedef struct {
  const char *name;
  // Checks the command against the lengths of its buffers, and only then runs the kernel.
  gs_status (*run)(gs_context *context, gs_command *command);
} gs_command_type;

typedef struct {
  const gs_command_type *commands;
  int command_count;
  const char *const *function_names;
  int function_count;
} gs_variant;
