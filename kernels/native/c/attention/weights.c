// The softmax of a block's scores, and its dropout.
#pragma once

#include "../random.c"
#include "masks.c"

// Fills `weights` with the masked scores, and finds the largest in each lane. It may overlook a
// NaN.
static void score_keys(const query_block *b, real *largest) {
  real *scores = b->weights;
  const gs_int step = greatest(b->pitch, LANES);
  fill_reals(largest, -INFINITY, step);
  FOR_KEY_RUNS(b, from, to) {
    compare_keys(b, scores, b->k, from, to);
    apply_mask(b, scores, from, to, b->a->mask_fill);
    fill_future(b, scores, from, to, -INFINITY);
    if (to == b->seen.end) pad_scores(b, scores, -INFINITY);
    for (gs_int i = 0; i < b->count; i += LANES) {
      vec best = v_load(largest + i), other = best;
      FOR_SCORES(b, from, to, i, at) {
        // Two maxima take turns, so that neither waits for the last comparison.
        const vec next = v_max(v_load(scores + at), other);
        other = best, best = next;
      }
      v_store(largest + i, v_max(best, other));
    }
  }
  if (b->pitch == 1) v_store(largest, v_set(v_max_lanes(v_load(largest))));
}

// A query that sees only hidden keys may still weigh them, so none can be left out for it.
static void score_seen_keys(query_block *b, real *largest) {
  const key_range all = all_keys(b);
  load_queries(b, rows_of_block(b, b->a->q, QUERIES), b->a->scale);
  b->seen = unhidden_keys(b, all);
  score_keys(b, largest);
  for (gs_int i = 0; leaves_out_keys(b->seen, all) && i < b->count; i++) {
    if (largest[i] > (real)(HIDDEN_SCORE / 2)) continue;
    b->seen = all;
    score_keys(b, largest);
  }
}

// Completes sums that were made lane by lane.
INLINE vec query_totals(const query_block *b, const real *sums) {
  return b->pitch == 1 ? v_set(v_sum_lanes(v_load(sums))) : v_load(sums);
}

// Fills `weights` with the terms of the softmax, and `factors` with what makes them add up to 1.
static void weigh_keys(query_block *b, real *factors) {
  const gs_attention *a = b->a;
  real *weights = b->weights, largest[QUERY_BLOCK], sums[QUERY_BLOCK] = {0};
  score_seen_keys(b, largest);
  FOR_KEY_RUNS(b, from, to) {
    for (gs_int i = 0; i < b->count; i += LANES) {
      vec shift = v_load(largest + i), sum = v_zero();
      if (a->zero_masked_rows) shift = v_select(v_eq(shift, v_set(-INFINITY)), v_zero(), shift);
      FOR_SCORES(b, from, to, i, at) {
        const vec term = v_exp_decay(v_sub(v_load(weights + at), shift));
        v_store(weights + at, term);
        sum = v_add(sum, term);
      }
      v_store(sums + i, v_add(v_load(sums + i), sum));
    }
  }
  for (gs_int i = 0; i < b->count; i += LANES) {
    vec sum = query_totals(b, sums + i);
    if (a->zero_nan_rows && isnan(v_sum_lanes(sum))) {
      FOR_SCORES(b, b->seen.first, b->seen.end, i, at) {
        v_store(weights + at, v_select(v_isnan(sum), v_zero(), v_load(weights + at)));
      }
      sum = v_select(v_isnan(sum), v_zero(), sum);
    }
    v_store(factors + i, v_select(v_eq(sum, v_zero()), v_zero(), v_div(v_set(1), sum)));
  }
}

// Draws the factor that dropout gives each weight.
static void draw_kept(const query_block *b) {
  const gs_attention *a = b->a;
  const uint32_t key0 = a->key[0], key1 = a->key[1], keys = (uint32_t)a->keys;
  const real threshold = (real)a->dropout;
  const real factor = (real)(a->dropout < 1 ? 1 / (1 - a->dropout) : 0);
  const gs_int lanes = least(round_up(b->count, LANES), b->pitch);
  for (gs_int key = b->seen.first; key < b->seen.end; key++) {
    const uint32_t start = (uint32_t)((b->head * a->queries + b->query) * a->keys + key);
    real *kept = b->kept + key * b->pitch;
    for (gs_int i = 0; i < lanes; i++) {
      const real drawn = to_uniform(threefry(key0, key1, start + (uint32_t)i * keys));
      kept[i] = drawn < threshold ? 0 : factor;
    }
  }
  pad_scores(b, b->kept, 0);
}

static void drop_scores(const query_block *b, real *scores) {
  const real *kept = b->kept;
  FOR_KEY_RUNS(b, from, to) {
    for (gs_int i = 0; i < b->count; i += LANES) {
      FOR_SCORES(b, from, to, i, at) {
        v_store(scores + at, v_mul(v_load(scores + at), v_load(kept + at)));
      }
    }
  }
}
