// The workspace, and the checks that keep a command inside the buffers that it was given.

#include "runtime.h"

#include <stdlib.h>

#define HEADER_LENGTH 4

// Hardware reads several long strides past the end of a thread's scratch. Without a gap it would
// take lines from the next thread. The sanitizer sees an overrun only without one.
#ifdef __SANITIZE_ADDRESS__
#define SCRATCH_GAP 0
#else
#define SCRATCH_GAP (128 * 1024)
#endif

static size_t whole_lines(size_t bytes) {
  return (bytes + GS_CACHE_LINE - 1) / GS_CACHE_LINE * GS_CACHE_LINE;
}

void *gs_block_resize(gs_block *block, size_t size) {
  size = whole_lines(size + 1);
#ifndef __SANITIZE_ADDRESS__ // The sanitizer sees an overrun only in a block of the exact size.
  if (size <= block->capacity) return block->bytes;
#endif
  free(block->bytes);
  block->bytes = aligned_alloc(GS_CACHE_LINE, size);
  block->capacity = block->bytes ? size : 0;
  return block->bytes;
}

static void *reserve(gs_context *context, gs_int shared, gs_int scratch) {
  gs_runtime *runtime = (gs_runtime *)context;
  if (shared < 0 || shared > GS_MAX_SIZE || scratch < 0 || scratch > GS_MAX_SIZE) return NULL;
  const size_t start = whole_lines((size_t)shared),
               gap = scratch > 0 && context->threads > 1 ? SCRATCH_GAP : 0;
  const size_t stride = whole_lines((size_t)scratch) + gap;
  char *bytes = gs_block_resize(&runtime->workspace, start + stride * (size_t)context->threads);
  runtime->scratch = bytes ? bytes + start : NULL;
  runtime->scratch_stride = bytes ? stride : 0;
  return bytes;
}

static void parallel(gs_context *context, gs_task *task, const void *job, gs_int count,
                     int chunks) {
  gs_runtime *runtime = (gs_runtime *)context;
  if (chunks > 1 && !runtime->pool) runtime->pool = gs_pool_create(context->threads);
  if (chunks > 1 && runtime->pool) {
    gs_pool_run(runtime->pool,
                &(gs_work){task, job, count, chunks, runtime->scratch, runtime->scratch_stride});
  } else {
    task(job, 0, count, runtime->scratch);
  }
}

gs_runtime *gs_runtime_create(const gs_variant *float32, const gs_variant *float64) {
  gs_runtime *runtime = malloc(sizeof *runtime);
  if (runtime)
    *runtime = (gs_runtime){{1, reserve, parallel, false}, float32, float64, .pool = NULL};
  return runtime;
}

void gs_runtime_destroy(gs_runtime *runtime) {
  gs_pool_destroy(runtime->pool);
  free(runtime->workspace.bytes);
  free(runtime->decoded.bytes);
  free(runtime->arguments.bytes);
  free(runtime);
}

void gs_runtime_set_threads(gs_runtime *runtime, int threads) {
  if (threads == runtime->context.threads) return;
  gs_pool_destroy(runtime->pool);
  runtime->pool = NULL;
  runtime->context.threads = threads;
  runtime->scratch_stride = 0;
}

static gs_int to_integer(double number) {
  const bool fits = number >= -0x1p53 && number <= 0x1p53;
  return fits && (double)(gs_int)number == number ? (gs_int)number : GS_NOT_INTEGER;
}

static bool within(gs_int value, gs_int limit) { return value >= 0 && value <= limit; }

// Runs the command at `*next`, and moves past it.
static gs_status run_command(gs_runtime *runtime, const double **next, const double *end,
                             const gs_buffer *buffers, gs_int buffer_count) {
  const double *header = *next;
  const gs_int room = end - header - HEADER_LENGTH;
  if (room < 0) return GS_BAD_COMMAND;
  const gs_variant *variant = header[1] != 0 ? runtime->float64 : runtime->float32;
  const gs_int type = to_integer(header[0]), used = to_integer(header[2]),
               count = to_integer(header[3]);
  if (!within(type, variant->command_count - 1) || !within(used, room / 3) ||
      !within(count, room - 3 * used)) {
    return GS_BAD_COMMAND;
  }

  gs_int *integers =
      gs_block_resize(&runtime->decoded, (size_t)(count + 2 * used) * sizeof(gs_int));
  if (!integers) return GS_NO_MEMORY;
  gs_int *lengths = integers + count;
  void **pointers = (void **)(lengths + used);
  const double *at = header + HEADER_LENGTH;
  for (gs_int i = 0; i < used; i++, at += 3) {
    const gs_int position = to_integer(at[0]), offset = to_integer(at[1]);
    if (!within(position, buffer_count - 1)) return GS_BAD_COMMAND;
    const gs_int available = (gs_int)buffers[position].length;
    lengths[i] = to_integer(at[2]);
    if (!within(offset, available) || !within(lengths[i], available - offset))
      return GS_BAD_COMMAND;
    pointers[i] = buffers[position].bytes + offset;
  }
  for (gs_int i = 0; i < count; i++) integers[i] = to_integer(at[i]);
  *next = at + count;

  gs_command command = {at, integers, count, 0, pointers, lengths, used, 0, true};
  return variant->commands[type].run(&runtime->context, &command);
}

gs_status gs_runtime_run(gs_runtime *runtime, const double *commands, gs_int length,
                         const gs_buffer *buffers, gs_int buffer_count, gs_int *failed) {
  const double *next = commands, *end = commands + length;
  for (*failed = 0; next < end; ++*failed) {
    const gs_status status = run_command(runtime, &next, end, buffers, buffer_count);
    if (status != GS_OK) return status;
  }
  return GS_OK;
}
