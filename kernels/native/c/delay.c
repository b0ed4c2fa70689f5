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

static gs_status gs_run_delay(gs_context *context, const gs_delay *d) {
  (void)context;
  const gs_int position = *d->position, row = d->capacity * d->inner;
  if (position < 0 || position >= d->capacity) return GS_BAD_VALUE;
  if (d->next_ring != d->ring) copy_reals(d->next_ring, d->ring, 1, d->outer * row);

  const gs_int block = d->steps * d->inner, room = least(block, row - position * d->inner);
  copy_rows(d->next_ring + position * d->inner, row, d->x, block, d->outer, room, 1);
  if (room < block) copy_rows(d->next_ring, row, d->x + room, block, d->outer, block - room, 1);

  const gs_int length = d->length * d->inner, tap_row = d->tap_count * length;
  for (gs_int tap = 0; tap < d->tap_count; tap++) {
    const gs_int back = position - d->lags[tap];
    const gs_int start = (back < 0 ? back + d->capacity : back) * d->inner;
    const gs_int first = least(length, row - start);
    real *to = d->taps + tap * length;
    if (d->lags[tap] == 0 && length == block) {
      copy_rows(to, tap_row, d->x, block, d->outer, length, 1);
      continue;
    }
    copy_rows(to, tap_row, d->next_ring + start, row, d->outer, first, 1);
    if (first < length)
      copy_rows(to + first, tap_row, d->next_ring, row, d->outer, length - first, 1);
  }
  const gs_int end = position + d->steps;
  *d->next_position = (int32_t)(end < d->capacity ? end : end - d->capacity);
  return GS_OK;
}
