// Kernels that go along each line of one dimension: running totals, and sorting.
#pragma once

#include "kernel.h"

// A running sum or product along the middle of [outer, length, inner].
typedef struct {
  bool product;
  gs_int outer, length, inner;
  const real *x;
  real *y;
} gs_scan;

// How many neighbouring lines advance together.
#define SCAN_WIDTH 64

// Totals are doubles, as in PyTorch, so a long line loses no more than a short one.
INLINE void scan_lines(const gs_scan *s, gs_int start, gs_int width, bool product) {
  double totals[SCAN_WIDTH];
  for (gs_int j = 0; j < width; j++) totals[j] = s->y[start + j] = s->x[start + j];
  for (gs_int i = 1; i < s->length; i++) {
    const real *x = s->x + start + i * s->inner;
    real *y = s->y + start + i * s->inner;
    for (gs_int j = 0; j < width; j++) {
      totals[j] = product ? totals[j] * x[j] : totals[j] + x[j];
      y[j] = (real)totals[j];
    }
  }
}

static void scan_range(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_scan s = *(const gs_scan *)job;
  const gs_int strips = ceil_div(s.inner, SCAN_WIDTH);
  (void)scratch;
  for (gs_int at = begin; at < end; at++) {
    const gs_int column = at % strips * SCAN_WIDTH;
    const gs_int start = at / strips * s.length * s.inner + column;
    // With a width that is a constant, a lone total stays in a register.
    if (s.inner == 1) {
      scan_lines(&s, start, 1, s.product);
    } else {
      scan_lines(&s, start, least(s.inner - column, SCAN_WIDTH), s.product);
    }
  }
}

static gs_status gs_run_scan(gs_context *context, const gs_scan *s) {
  const double cycles = 20 + (double)s->length * (double)clamp(s->inner, 4, SCAN_WIDTH);
  for_range(context, scan_range, s, s->outer * ceil_div(s->inner, SCAN_WIDTH), cycles);
  return GS_OK;
}

// The first `count` positions of the stable order along the middle of [outer, length, inner].
typedef struct {
  bool descending;
  gs_dtype dtype;
  gs_int outer, length, inner, count;
  const void *x;
  int64_t *indices;
} gs_argsort;

typedef struct {
  uint64_t key;
  int64_t index;
} sort_entry;

// An integer that orders as the element does. Both zeros are one key, and every NaN the largest.
INLINE uint64_t sort_key(const void *x, gs_dtype dtype, gs_int i) {
  const uint64_t sign = (uint64_t)1 << 63;
  if (dtype != GS_float32 && dtype != GS_float64) return (uint64_t)load_integer(x, dtype, i) ^ sign;
  const union {
    double value;
    uint64_t bits;
  } element = {dtype == GS_float32 ? ((const float *)x)[i] : ((const double *)x)[i]};
  if (element.value != element.value) return UINT64_MAX;
  return element.value < 0 ? ~element.bits : element.bits | sign;
}

// A stable merge sort. The result is in one of the two arrays, which it returns.
static sort_entry *sort_entries(sort_entry *from, sort_entry *to, gs_int count) {
  for (gs_int run = 1; run < count; run *= 2) {
    for (gs_int start = 0; start < count; start += 2 * run) {
      const gs_int middle = least(start + run, count), end = least(start + 2 * run, count);
      gs_int i = start, j = middle, at = start;
      while (i < middle && j < end) {
        const bool right = from[j].key < from[i].key;
        to[at++] = from[right ? j : i];
        j += right;
        i += !right;
      }
      while (i < middle) to[at++] = from[i++];
      while (j < end) to[at++] = from[j++];
    }
    sort_entry *const sorted = to;
    to = from;
    from = sorted;
  }
  return from;
}

static void argsort_range(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_argsort s = *(const gs_argsort *)job;
  const gs_int capacity = sort_capacity(s.length, s.count);
  const uint64_t reversal = s.descending ? UINT64_MAX : 0;
  sort_entry *const first = scratch, *const second = first + capacity;
  for (gs_int at = begin; at < end; at++) {
    const gs_int block = at / s.inner, column = at % s.inner;
    sort_entry *kept = first;
    gs_int held = 0;
    for (gs_int i = 0; i < s.length; i++) {
      const uint64_t key =
          sort_key(s.x, s.dtype, (block * s.length + i) * s.inner + column) ^ reversal;
      if (held == capacity) {
        kept = sort_entries(kept, kept == first ? second : first, held);
        held = s.count;
      }
      // After the first sort, only what beats the last of the best can matter.
      if (i < capacity || key < kept[s.count - 1].key) kept[held++] = (sort_entry){key, i};
    }
    kept = sort_entries(kept, kept == first ? second : first, held);
    int64_t *indices = s.indices + block * s.count * s.inner + column;
    for (gs_int i = 0; i < s.count; i++) indices[i * s.inner] = kept[i].index;
  }
}

static gs_status gs_run_argsort(gs_context *context, const gs_argsort *s) {
  const gs_int capacity = sort_capacity(s->length, s->count);
  if (!context->reserve(context, 0, sort_bytes(s->length, s->count))) return GS_NO_MEMORY;
  const double cycles = 4.0 * (double)s->length + 60.0 * (double)capacity;
  for_range(context, argsort_range, s, s->outer * s->inner, cycles);
  return GS_OK;
}
