// Gathering and scattering along one dimension, by an index for each element or for each slice.
#pragma once

#include "copy.c"

typedef enum {
  GS_GATHER,      // to[outer, i, inner] = from[outer, index, inner]
  GS_SCATTER,     // to = base, then to[outer, index, inner] = from[outer, i, inner]
  GS_SCATTER_SUM, // to = 0, then to[outer, index, inner] += from[outer, i, inner]; reals only
} gs_index_mode;

// The indexed array is [outer, length, inner] and the other [outer, count, inner]. The index has
// the shape of the other or, `by_slice`, the shape [count].
typedef struct {
  gs_index_mode mode;
  bool by_slice;
  gs_int size, outer, length, count, inner;
  gs_dtype index_type;
  const void *index;
  const char *base, *from;
  char *to;
} gs_index;

typedef struct {
  gs_index index;
  _Atomic bool *failed;
} index_job;

// Moves `n` adjacent elements between offset `indexed` of one array and `other` of the other.
INLINE void move_run(const gs_index *x, const gs_index_mode mode, gs_int indexed, gs_int other,
                     const gs_int n) {
  if (mode == GS_SCATTER_SUM) {
    real *to = (real *)x->to + indexed;
    const real *from = (const real *)x->from + other;
    if (n == 1) *to += *from;
    for (gs_int i = 0; n > 1 && i < n; i += LANES) {
      v_store_n(to + i, v_add(v_load_n(to + i, n - i), v_load_n(from + i, n - i)), n - i);
    }
    return;
  }
  const gs_int to = mode == GS_GATHER ? other : indexed, from = mode == GS_GATHER ? indexed : other;
  const gs_int step = n == 1 ? 2 : 1; // A lone element takes the plain loop.
  copy_elements(x->size, x->to + to * x->size, step, x->from + from * x->size, step, n);
}

// Padding and resizing select single floats from every row, so that has a loop of its own.
static bool gather_words(const gs_index *x, gs_int outer, gs_int begin, gs_int end) {
  const uint32_t *from = (const uint32_t *)x->from + outer * x->length;
  uint32_t *to = (uint32_t *)x->to + outer * x->count;
  const gs_int first = x->by_slice ? 0 : outer * x->count, length = x->length;
  const gs_dtype index_type = x->index_type;
  const void *indices = x->index;
  for (gs_int i = begin; i < end; i++) {
    const gs_int index = load_integer(indices, index_type, first + i);
    if (index < 0 || index >= length) return false;
    to[i] = from[index];
  }
  return true;
}

// Does positions `begin` up to `end` along the dimension, for one `outer`.
INLINE bool move_positions(const gs_index *x, const gs_index_mode mode, gs_int outer, gs_int begin,
                           gs_int end, const gs_int inner) {
  const gs_int indexed = outer * x->length * inner;
  for (gs_int i = begin; i < end; i++) {
    const gs_int other = (outer * x->count + i) * inner;
    for (gs_int j = 0; j < (x->by_slice ? 1 : inner); j++) {
      const gs_int index = load_integer(x->index, x->index_type, x->by_slice ? i : other + j);
      if (index < 0 || index >= x->length) return false;
      move_run(x, mode, indexed + index * inner + j, other + j, x->by_slice ? inner : 1);
    }
  }
  return true;
}

INLINE bool move_all(const gs_index *x, const gs_index_mode mode, gs_int outer, gs_int begin,
                     gs_int end) {
  if (mode == GS_GATHER && x->inner == 1 && x->size == 4) return gather_words(x, outer, begin, end);
  return x->inner == 1 ? move_positions(x, mode, outer, begin, end, 1)
                       : move_positions(x, mode, outer, begin, end, x->inner);
}

static void gather_positions(const void *data, gs_int begin, gs_int end, void *scratch) {
  const index_job *job = data;
  const gs_index x = job->index;
  (void)scratch;
  for (gs_int outer = begin / x.count; outer * x.count < end; outer++) {
    const gs_int first = greatest(begin - outer * x.count, 0),
                 last = least(end - outer * x.count, x.count);
    if (!move_all(&x, GS_GATHER, outer, first, last)) *job->failed = true;
  }
}

// Indices may repeat, so one thread does all the positions of an `outer`, in order.
static void scatter_outers(const void *data, gs_int begin, gs_int end, void *scratch) {
  const index_job *job = data;
  const gs_index x = job->index;
  const gs_int bytes = x.length * x.inner * x.size;
  (void)scratch;
  for (gs_int outer = begin; outer < end; outer++) {
    bool done;
    if (x.mode == GS_SCATTER) {
      memmove(x.to + outer * bytes, x.base + outer * bytes, (size_t)bytes);
      done = move_all(&x, GS_SCATTER, outer, 0, x.count);
    } else {
      memset(x.to + outer * bytes, 0, (size_t)bytes);
      done = move_all(&x, GS_SCATTER_SUM, outer, 0, x.count);
    }
    if (!done) *job->failed = true;
  }
}

static gs_status gs_run_index(gs_context *context, const gs_index *x) {
  _Atomic bool failed = false;
  const index_job job = {*x, &failed};
  const double cycles = 3 + (double)x->inner * (x->by_slice ? 0.25 : 3);
  if (x->mode == GS_GATHER) {
    for_range(context, gather_positions, &job, x->outer * x->count, cycles);
  } else {
    for_range(context, scatter_outers, &job, x->outer,
              cycles * (double)x->count + 0.1 * (double)(x->length * x->inner));
  }
  return failed ? GS_BAD_VALUE : GS_OK;
}
