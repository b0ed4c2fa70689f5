// Memory that a kernel will read next, fetched a little at a time while it multiplies. Otherwise
// the processor would take turns at waiting for memory and at arithmetic.
#pragma once

#include "kernel.h"

// `rows` runs of `length` bytes, `step` apart. They need not exist.
typedef struct {
  uintptr_t start;
  gs_int rows, length, step, done;
} region;

// The first region is fetched first.
typedef struct {
  region regions[2];
} lookahead;

INLINE region region_of(const real *array, gs_int offset, gs_int rows, gs_int length, gs_int step) {
  const uintptr_t start = (uintptr_t)array + (uintptr_t)real_bytes(offset);
  if (length == step) return (region){start, 1, real_bytes(rows * length), 0, 0};
  return (region){start, rows, real_bytes(length), real_bytes(step), 0};
}

// Whether an array of `count` reals is too large to be in the L2 cache already.
INLINE bool is_uncached(gs_int count) { return real_bytes(count) > 128 * 1024; }

// The lines that one call fetches.
#define LINES_AHEAD 8

INLINE void fetch_ahead(lookahead *ahead) {
  region *r = &ahead->regions[ahead->regions[0].rows <= 0];
  if (r->rows <= 0) return;
  const gs_int end = least(r->done + LINES_AHEAD * GS_CACHE_LINE, r->length);
  for (; r->done < end; r->done += GS_CACHE_LINE) {
    __builtin_prefetch((const void *)(r->start + (uintptr_t)r->done), 0, 2);
  }
  if (r->done < r->length) return;
  *r = (region){r->start + (uintptr_t)r->step, r->rows - 1, r->length, r->step, 0};
}
