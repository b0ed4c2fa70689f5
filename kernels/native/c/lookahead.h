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
  gs_int lines; // For each call of fetch_ahead, or 0 for LINES_AHEAD.
} lookahead;

INLINE region region_of(const real *array, gs_int offset, gs_int rows, gs_int length, gs_int step) {
  const uintptr_t start = (uintptr_t)array + (uintptr_t)real_bytes(offset);
  // A run is counted from the start of its cache line, or its last line would be missed.
  const gs_int lead = (gs_int)(start % GS_CACHE_LINE);
  if (rows * length == 0) return (region){0};
  if (length == step) return (region){start, 1, lead + real_bytes(rows * length), 0, 0};
  return (region){start, rows, lead + real_bytes(length), real_bytes(step), 0};
}

// Whether an array of `count` reals is too large to be in the L2 cache already.
INLINE bool is_uncached(gs_int count) { return real_bytes(count) > 128 * 1024; }

// A tile calls fetch_ahead once in this many steps of one column. That is about the time that
// memory takes for LINES_AHEAD.
#define COLUMN_STEPS_PER_FETCH 1024
#define LINES_AHEAD 12

// Spreads the regions, and `more` reals that will join them, over `column_steps` of the tiles. In
// bursts they would hold up the tiles' own loads.
INLINE void pace_fetches(lookahead *ahead, gs_int more, gs_int column_steps) {
  const region *r = ahead->regions;
  const gs_int bytes = r[0].rows * r[0].length + r[1].rows * r[1].length + real_bytes(more);
  ahead->lines = 1 + bytes * (COLUMN_STEPS_PER_FETCH / GS_CACHE_LINE) / (column_steps + 1);
}

INLINE bool has_more(const lookahead *ahead) {
  return ahead->regions[0].rows + ahead->regions[1].rows > 0;
}

INLINE void fetch_ahead(lookahead *ahead) {
  region *r = &ahead->regions[ahead->regions[0].rows <= 0];
  gs_int left = ahead->lines > 0 ? ahead->lines : LINES_AHEAD;
  while (left > 0 && r->rows > 0) {
    for (; left > 0 && r->done < r->length; left--, r->done += GS_CACHE_LINE) {
      __builtin_prefetch((const void *)(r->start + (uintptr_t)r->done));
    }
    if (r->done < r->length) return;
    *r = (region){r->start + (uintptr_t)r->step, r->rows - 1, r->length, r->step, 0};
  }
}
