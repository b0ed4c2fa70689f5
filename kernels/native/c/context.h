// What a kernel may ask of its host: threads and a workspace. It allocates nothing itself.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef int64_t gs_int;

#define GS_CACHE_LINE 64

typedef enum {
  GS_OK,
  GS_BAD_VALUE, // An index out of range.
  GS_NO_MEMORY,
  GS_BAD_COMMAND,
} gs_status;

// Does items `begin` up to `end` of a job. `scratch` belongs to the calling thread.
typedef void gs_task(const void *job, gs_int begin, gs_int end, void *scratch);

typedef struct gs_context gs_context;
struct gs_context {
  int threads;
  // Returns `shared` bytes for the whole kernel and sets aside `scratch` bytes for each thread, all
  // aligned to a cache line; or returns NULL. It ends the reservation before it.
  void *(*reserve)(gs_context *context, gs_int shared, gs_int scratch);
  // Splits `count` items into `chunks` even ranges, and returns once `task` has done them all.
  void (*parallel)(gs_context *context, gs_task *task, const void *job, gs_int count, int chunks);
  bool without_winograd;
};
