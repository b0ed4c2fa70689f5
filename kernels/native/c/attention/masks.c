// What a block of queries may not see: the keys to leave out, and the scores to mask.
#pragma once

#include "block.c"

// A mask hides a key with this value or less. Beside scores that are within a tenth of it, the
// key's weight is then exactly zero.
#define HIDDEN_SCORE (-1e9)

// Where the block's first query is in the mask.
static gs_int mask_offset(const query_block *b) {
  const gs_attention *a = b->a;
  return offset_at(outer_loops(a->mask_loops, 1), a->mask_strides, b->head * a->queries + b->query);
}

// A part of the mask. A bool is 0 or 1.
typedef struct {
  const void *values;
  gs_int offset, query_step, key_step;
  bool is_bool;
} mask_rows;

INLINE mask_rows mask_rows_at(const gs_attention *a, gs_int offset) {
  const gs_int *steps = a->mask_strides + a->mask_loops.rank - 2;
  return (mask_rows){a->mask, offset, steps[0], steps[1], a->mask_is_bool};
}

INLINE vec load_mask(mask_rows mask, gs_int query, gs_int key, gs_int n) {
  const gs_int at = mask.offset + query * mask.query_step + key * mask.key_step;
  const uint8_t *bools = mask.values;
  const real *reals = mask.values;
  if (mask.key_step == 0) return v_set(mask.is_bool ? (real)bools[at] : reals[at]);
  return mask.is_bool ? v_load_bytes_n(bools + at, n) : v_load_n(reals + at, n);
}

// Finds the keys that the mask leaves to any of the block's queries, in whole vectors.
static key_range scan_mask(const query_block *b, key_range all) {
  const mask_rows mask = mask_rows_at(b->a, all.mask_offset);
  const vec refused = v_set(b->a->mask_fill <= (real)HIDDEN_SCORE ? -INFINITY : 1);
  const gs_int rows = mask.query_step == 0 ? 1 : b->count;
  key_range seen = {all.mask_offset, 0, 0, 0};
  for (gs_int key = 0; key < all.end; key += LANES) {
    const gs_int n = least(LANES, all.end - key);
    vec highest = v_set(-INFINITY), sizes = v_zero();
    for (gs_int i = 0; i < rows; i++) {
      vec term = load_mask(mask, i, key, n);
      if (mask.is_bool) term = v_select(v_eq(term, v_zero()), refused, v_zero());
      highest = v_max(term, highest);
      sizes = v_add(sizes, v_abs(term));
    }
    const real size = v_sum_lanes(v_keep_n(sizes, n, 0));
    if (v_max_lanes(v_keep_n(highest, n, -INFINITY)) <= (real)HIDDEN_SCORE && !isnan(size))
      continue;
    if (seen.end == 0) seen.first = seen.plain = key;
    if (size == 0 && seen.plain == key) seen.plain = key + n;
    seen.end = key + n;
  }
  return seen;
}

static real sum_token_squares(token_rows rows, gs_int count) {
  vec total = v_zero();
  for (gs_int token = 0; token < count; token++) {
    vec sum = v_zero();
    for (gs_int i = 0; i < rows.width; i += LANES) {
      const vec x = v_load_n(row_at(rows, token) + i, rows.width - i);
      sum = v_fma(x, x, sum);
    }
    total = v_add(total, sum);
  }
  return v_sum_lanes(total);
}

// Whether no hidden key could reach a result, as it would through a NaN or a huge score.
static bool can_leave_out_keys(query_block *b) {
  const gs_attention *a = b->a;
  if (b->kv_squares < 0) {
    b->kv_squares = sum_token_squares(b->k, a->keys) + sum_token_squares(b->v, a->keys);
  }
  real squares = a->scale * a->scale * sum_token_squares(rows_of_block(b, a->q, QUERIES), b->count);
  if (a->dy) squares += sum_token_squares(rows_of_block(b, a->dy, RESULTS), b->count);
  return b->kv_squares * squares < (real)(HIDDEN_SCORE * HIDDEN_SCORE / 100);
}

// The keys that the block sees whatever the mask holds.
static key_range all_keys(const query_block *b) {
  const gs_attention *a = b->a;
  const gs_int end = a->causal ? least(b->query + b->count, a->keys) : a->keys;
  return a->mask ? (key_range){mask_offset(b), 0, 0, end} : (key_range){0, 0, end, end};
}

INLINE bool leaves_out_keys(key_range seen, key_range all) {
  return seen.first > all.first || seen.end < all.end;
}

// For one query, checking the hidden keys would take as long as weighing them.
static key_range unhidden_keys(query_block *b, key_range all) {
  if (!b->a->mask || b->pitch == 1) return all;
  // Heads mostly share their mask.
  key_range *known = &b->known_ranges[b->query / b->pitch];
  if (known->mask_offset != all.mask_offset) *known = scan_mask(b, all);
  return !leaves_out_keys(*known, all) || can_leave_out_keys(b) ? *known : all;
}

INLINE void mask_scores_at(real *scores, vec mask, bool is_bool, vec fill) {
  const vec score = v_load(scores);
  v_store(scores, is_bool ? v_select(v_eq(mask, v_zero()), fill, score) : v_add(score, mask));
}

// Adds a float mask to the scores of some keys, or puts `fill` where a bool one is false.
static void apply_mask(const query_block *b, real *scores, gs_int from, gs_int to, real fill) {
  if (to <= b->seen.plain) return;
  const mask_rows mask = mask_rows_at(b->a, b->seen.mask_offset);
  const gs_int pitch = b->pitch, count = b->count;
  for (gs_int key = greatest(from, b->seen.plain); key < to; key += LANES) {
    if (pitch == 1) {
      mask_scores_at(scores + key, load_mask(mask, 0, key, to - key), mask.is_bool, v_set(fill));
      continue;
    }
    for (gs_int i = 0; i < count; i += LANES) {
      vec square[LANES];
      UNROLL for (int r = 0; r < LANES; r++) {
        square[r] = load_mask(mask, least(i + r, count - 1), key, to - key);
      }
      v_transpose(square);
      for (gs_int r = 0; r < least(LANES, to - key); r++) {
        mask_scores_at(scores + (key + r) * pitch + i, square[r], mask.is_bool, v_set(fill));
      }
    }
  }
}

// Sets the scores of those of some keys that come after their query to `value`.
static void fill_future(const query_block *b, real *scores, gs_int from, gs_int to, real value) {
  if (!b->a->causal) return;
  for (gs_int key = greatest(from, b->query + 1); key < to; key++) {
    fill_reals(scores + key * b->pitch, value, key - b->query);
  }
}
