// Scaled dot-product attention. A thread holds the scores of one block of queries at a time, and
// the gradient computes them again, so memory grows only linearly with the length.
//
// Scores are stored key by key, so each lane follows a query of its own. Softmax then never folds
// lanes, and the products read keys and values where they lie.
#pragma once

#include "map.c"
#include "matmul.c"
#include "random.c"
#include "softmax.c"

typedef struct {
  gs_int kv_heads, group; // Over the whole batch. `group` heads of q share each head of k and v.
  gs_int queries, keys, depth, value_depth;
  real scale, mask_fill;
  double dropout;
  bool causal, zero_masked_rows, zero_nan_rows, mask_is_bool;
  const real *q, *k, *v;
  const void *mask;    // May be NULL.
  gs_loops mask_loops; // Over the scores.
  const gs_int *mask_strides;
  const uint32_t *key; // NULL without dropout.
  real *y;             // Only without `dy`.
  const real *dy;
  real *dq, *dk, *dv;
} gs_attention;

// Some queries of one head, and the scratch for their scores.
typedef struct {
  const gs_attention *a;
  gs_int first, query, count; // The first is a row of q, and `query` its position in its head.
  gs_int keys, kv_row;        // The keys that any of them sees.
  gs_int pitch;               // From one key to the next in the scores.
  real *packing, *mask_rows, *weights, *dweights, *masks, *kept;
} query_block;

INLINE gs_int block_size(const gs_attention *a) {
  return query_block_size(a->queries, a->keys, a->causal, LANES);
}

INLINE gs_int scores_size(const gs_attention *a) { return score_reals(a->keys, block_size(a)); }

INLINE gs_int packing_size(const gs_attention *a) {
  return attention_packing(a->keys, block_size(a), a->depth, a->value_depth, PANEL);
}

static query_block block_of(const gs_attention *a, gs_int head, gs_int query, real *scratch) {
  query_block b = {a, head * a->queries + query, query, .pitch = block_size(a), .packing = scratch};
  b.count = least(b.pitch, a->queries - query);
  b.keys = a->causal ? least(query + b.count, a->keys) : a->keys;
  b.kv_row = head / a->group * a->keys;
  b.weights = scratch + packing_size(a);
  b.dweights = b.weights + scores_size(a);
  b.masks = b.dweights + (a->dy ? scores_size(a) : 0);
  b.kept = b.mask_rows = b.masks + (a->mask ? scores_size(a) : 0);
  return b;
}

// The scores that queries from `i` on can see, as far as one vector goes.
INLINE group scores_of(const query_block *b, gs_int i) {
  if (b->pitch == 1) return row_group(0, b->keys);
  const gs_int seen = b->a->causal ? least(b->query + i + LANES, b->keys) : b->keys;
  return (group){i, seen, b->pitch, least(LANES, b->count - i), true};
}

// Sets the scores of the keys after each of those queries to `value`.
INLINE void fill_future(const query_block *b, gs_int i, real *scores, real value) {
  if (!b->a->causal || b->pitch == 1) return;
  for (gs_int ahead = 1; b->query + i + ahead < b->keys; ahead++) {
    fill_reals(scores + (b->query + i + ahead) * b->pitch + i, value, least(ahead, LANES));
  }
}

INLINE matrix rows_of(const real *values, gs_int first, gs_int width) {
  return (matrix){values + first * width, width, 1};
}
INLINE matrix transposed(matrix m) { return (matrix){m.values, m.column, m.row}; }

static void multiply_into(const query_block *b, real *c, gs_int c_row, bool accumulate, gs_int rows,
                          gs_int columns, gs_int depth, matrix left, matrix right) {
  multiply(
      &(product){rows, columns, depth, left, right, c, c_row, accumulate, {.activation = FN_cast}},
      b->packing);
}

// The dot product of each row of `per_key` with each of `per_query`.
static void compare(const query_block *b, real *scores, const real *per_key, const real *per_query,
                    gs_int width) {
  multiply_into(b, scores, b->pitch, false, b->keys, b->count, width,
                rows_of(per_key, b->kv_row, width),
                transposed(rows_of(per_query, b->first, width)));
}

// Gives each query the sum of the rows of `per_key`, weighted by its scores.
static void mix_keys(const query_block *b, real *per_query, const real *scores, const real *per_key,
                     gs_int width) {
  multiply_into(b, per_query + b->first * width, width, false, b->count, width, b->keys,
                transposed(rows_of(scores, 0, b->pitch)), rows_of(per_key, b->kv_row, width));
}

// Adds to each key the sum of the rows of `per_query`, weighted by its scores.
static void mix_queries(const query_block *b, real *per_key, const real *scores,
                        const real *per_query, gs_int width) {
  multiply_into(b, per_key + b->kv_row * width, width, true, b->keys, width, b->count,
                rows_of(scores, 0, b->pitch), rows_of(per_query, b->first, width));
}

static void load_masks(const query_block *b) {
  const gs_attention *a = b->a;
  const gs_int stride = a->mask_strides[a->mask_loops.rank - 1];
  real *rows = b->pitch == 1 ? b->masks : b->mask_rows;
  for (gs_int i = 0; i < b->count; i++) {
    const gs_int offset = offset_at(outer_loops(a->mask_loops, 1), a->mask_strides, b->first + i);
    load_run(rows + i * b->keys, a->mask, a->mask_is_bool, offset, stride, b->keys);
  }
  if (b->pitch > 1) transpose_reals(b->masks, b->pitch, rows, b->keys, b->count, b->keys);
}

// Draws the factor that dropout gives each weight.
static void draw_kept(const query_block *b) {
  const gs_attention *a = b->a;
  const uint32_t key0 = a->key[0], key1 = a->key[1], keys = (uint32_t)a->keys;
  const real threshold = (real)a->dropout;
  const real factor = (real)(a->dropout < 1 ? 1 / (1 - a->dropout) : 0);
  for (gs_int key = 0, pitch = b->pitch; key < b->keys; key++) {
    const uint32_t start = (uint32_t)(b->first * a->keys + key);
    real *kept = b->kept + key * pitch;
    for (gs_int i = 0; i < pitch; i++) {
      const real drawn = to_uniform(threefry(key0, key1, start + (uint32_t)i * keys));
      kept[i] = drawn < threshold ? 0 : factor;
    }
  }
}

static void drop(const query_block *b, real *scores) {
  for (gs_int i = 0; i < b->count; i += LANES) {
    const group g = scores_of(b, i);
    FOR_GROUP(g, at, n) {
      v_store_n(scores + at, v_mul(v_load_n(scores + at, n), v_load_n(b->kept + at, n)), n);
    }
  }
}

// Fills `weights` with the softmax of the masked scores.
static void weigh(const query_block *b) {
  const gs_attention a = *b->a;
  real *scores = b->weights;
  compare(b, scores, a.k, a.q, a.depth);
  if (a.mask && b->keys > 0) load_masks(b);
  if (a.key) draw_kept(b);
  for (gs_int i = 0; i < b->count; i += LANES) {
    const group g = scores_of(b, i);
    FOR_GROUP(g, at, n) {
      vec score = v_mul(v_load_n(scores + at, n), v_set(a.scale));
      if (a.mask) {
        const vec mask = v_load_n(b->masks + at, n);
        score = a.mask_is_bool ? v_select(v_ne(mask, v_zero()), score, v_set(a.mask_fill))
                               : v_add(score, mask);
      }
      v_store(scores + at, score);
    }
    fill_future(b, i, scores, -INFINITY);
    vec largest = group_max(g, scores);
    if (a.zero_masked_rows) largest = v_select(v_eq(largest, v_set(-INFINITY)), v_zero(), largest);
    const vec sum = sum_of_exps(g, scores, largest, scores);
    const vec scale = v_select(v_eq(sum, v_zero()), v_zero(), v_div(v_set(1), sum));
    const vmask is_zeroed = v_isnan(a.zero_nan_rows ? sum : v_zero());
    FOR_GROUP(g, at, n) {
      v_store(scores + at, v_select(is_zeroed, v_zero(), v_mul(v_load_n(scores + at, n), scale)));
    }
    fill_future(b, i, scores, 0);
  }
}

static void attend_blocks(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_attention *a = job;
  const gs_int blocks = ceil_div(a->queries, block_size(a));
  for (gs_int item = begin; item < end; item++) {
    const query_block b = block_of(a, item / blocks, item % blocks * block_size(a), scratch);
    weigh(&b);
    if (a->key) drop(&b, b.weights);
    mix_keys(&b, a->y, b.weights, a->v, a->value_depth);
  }
}

// Turns `dweights` into the gradient of q k^T.
static void differentiate_softmax(const query_block *b) {
  const gs_attention a = *b->a;
  const bool replaces = a.mask && a.mask_is_bool;
  real *dweights = b->dweights;
  for (gs_int i = 0; i < b->count; i += LANES) {
    const group g = scores_of(b, i);
    softmax_grad(g, dweights, b->weights, dweights);
    FOR_GROUP(g, at, n) {
      vec dscore = v_mul(v_load_n(dweights + at, n), v_set(a.scale));
      if (replaces) dscore = v_select(v_ne(v_load_n(b->masks + at, n), v_zero()), dscore, v_zero());
      v_store(dweights + at, dscore);
    }
    fill_future(b, i, dweights, 0);
  }
}

// Every query adds to the gradients of its keys and values, so a thread takes whole heads of those.
static void differentiate_heads(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_attention *a = job;
  const gs_int d = a->depth, e = a->value_depth;
  for (gs_int kv_head = begin; kv_head < end; kv_head++) {
    fill_reals(a->dk + kv_head * a->keys * d, 0, a->keys * d);
    fill_reals(a->dv + kv_head * a->keys * e, 0, a->keys * e);
    for (gs_int head = kv_head * a->group; head < (kv_head + 1) * a->group; head++) {
      for (gs_int query = 0; query < a->queries; query += block_size(a)) {
        const query_block b = block_of(a, head, query, scratch);
        weigh(&b);
        compare(&b, b.dweights, a->v, a->dy, e);
        if (a->key) drop(&b, b.dweights);
        differentiate_softmax(&b);
        if (a->key) drop(&b, b.weights);
        mix_keys(&b, a->dq, b.dweights, a->k, d);
        mix_queries(&b, a->dk, b.dweights, a->q, d);
        mix_queries(&b, a->dv, b.weights, a->dy, e);
      }
    }
  }
}

static gs_status gs_run_attention(gs_context *context, const gs_attention *a) {
  const gs_int arrays = score_arrays(a->dy, a->mask, a->key);
  const gs_int blocks = ceil_div(a->queries, block_size(a));
  if (!context->reserve(context, 0, real_bytes(packing_size(a) + arrays * scores_size(a))))
    return GS_NO_MEMORY;
  const double scores = (double)(block_size(a) + 4) * (double)a->keys;
  const double cycles = product_cycles(scores * (double)(a->depth + a->value_depth + 32));
  if (a->dy) {
    for_range(context, differentiate_heads, a, a->kv_heads,
              3 * cycles * (double)(a->group * blocks));
  } else {
    for_range(context, attend_blocks, a, a->kv_heads * a->group * blocks, cycles);
  }
  return GS_OK;
}
