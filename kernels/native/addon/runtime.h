// Runs lists of commands. It knows nothing of Node-API, and each thread of Node has its own.
#pragma once

#include "../c/variant.h"
#include "pool.h"

// Memory that is kept from one call to the next, and only ever grows.
typedef struct {
  void *bytes;
  size_t capacity;
} gs_block;

// At least `size` bytes, aligned to a cache line and with their old contents lost; or NULL.
void *gs_block_resize(gs_block *block, size_t size);

typedef struct {
  gs_context context; // First, so that a pointer to it is a pointer to the runtime.
  const gs_variant *float32, *float64;
  gs_pool *pool; // Started by the first job that is worth sharing.
  gs_block workspace, decoded, arguments;
  char *scratch;
  size_t scratch_stride;
  gs_int announced_bytes; // What the garbage collector was told of in advance.
} gs_runtime;

typedef struct {
  char *bytes;
  size_t length;
} gs_buffer;

gs_runtime *gs_runtime_create(const gs_variant *float32, const gs_variant *float64);
void gs_runtime_destroy(gs_runtime *runtime);
void gs_runtime_set_threads(gs_runtime *runtime, int threads);

// Runs commands until one fails, and leaves that one's position in `failed`. A command is its type,
// whether it is for float64, its counts of buffers and of numbers, then for each buffer a position
// in `buffers`, a byte offset and a byte length, and then its numbers.
gs_status gs_runtime_run(gs_runtime *runtime, const double *commands, gs_int length,
                         const gs_buffer *buffers, gs_int buffer_count, gs_int *failed);
