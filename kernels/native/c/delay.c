// A delay line: a ring of the latest steps of a signal, from which earlier stretches are read.
#pragma once

#include "kernel.h"

typedef struct {
  gs_int outer, inner, steps, capacity, length, tap_count;
  const gs_int *lags;
  const real *x, *ring;
  const int32_t *position;
  real *taps, *next_ring; // next_ring may be the same array as ring.
  int32_t *next_position;
} gs_delay;

// Rows here are short and many, so a test for the end of each vector would be half of the work.
static void move_rows(real *to, gs_int to_row, const real *from, gs_int from_row, gs_int rows,
                      gs_int count) {
  const gs_int whole = count / (4 * LANES) * (4 * LANES);
  for (gs_int row = 0; row < rows; row++, to += to_row, from += from_row) {
    for (gs_int i = 0; i < whole; i += 4 * LANES) {
      UNROLL for (int v = 0; v < 4 * LANES; v += LANES) v_store(to + i + v, v_load(from + i + v));
    }
    copy_reals(to + whole, from + whole, 1, count - whole);
  }
}

static gs_status gs_run_delay(gs_context *context, const gs_delay *d) {
  (void)context;
  const gs_int position = *d->position, row = d->capacity * d->inner;
  if (position < 0 || position >= d->capacity) return GS_BAD_VALUE;
  if (d->next_ring != d->ring) copy_reals(d->next_ring, d->ring, 1, d->outer * row);

  const gs_int block = d->steps * d->inner, room = least(block, row - position * d->inner);
  move_rows(d->next_ring + position * d->inner, row, d->x, block, d->outer, room);
  if (room < block) move_rows(d->next_ring, row, d->x + room, block, d->outer, block - room);

  const gs_int length = d->length * d->inner, tap_row = d->tap_count * length;
  for (gs_int tap = 0; tap < d->tap_count; tap++) {
    const gs_int back = position - d->lags[tap];
    const gs_int start = (back < 0 ? back + d->capacity : back) * d->inner;
    const gs_int first = least(length, row - start);
    real *to = d->taps + tap * length;
    if (d->lags[tap] == 0 && length == block) {
      move_rows(to, tap_row, d->x, block, d->outer, length);
      continue;
    }
    move_rows(to, tap_row, d->next_ring + start, row, d->outer, first);
    if (first < length) move_rows(to + first, tap_row, d->next_ring, row, d->outer, length - first);
  }
  const gs_int end = position + d->steps;
  *d->next_position = (int32_t)(end < d->capacity ? end : end - d->capacity);
  return GS_OK;
}
