// A pool of threads for one caller. It spins briefly between jobs, and then sleeps.
#pragma once

#include "../c/context.h"

#define GS_MAX_THREADS 256

typedef struct gs_pool gs_pool;

typedef struct {
  gs_task *task;
  const void *job;
  gs_int count;
  int chunks;
  char *scratch; // Thread i has the bytes from scratch + i * scratch_stride.
  size_t scratch_stride;
} gs_work;

// Makes a pool of `threads`, the caller included, or returns NULL. It works, more slowly, even if
// the system refuses to start some of them.
gs_pool *gs_pool_create(int threads);
void gs_pool_destroy(gs_pool *pool);

// Returns once every chunk is done.
void gs_pool_run(gs_pool *pool, const gs_work *work);
