// Scaled dot-product attention. A thread holds the scores of one block of queries at a time, and
// the gradient computes them again, so memory grows only linearly with the length.
#pragma once

#include "map.c"
#include "matmul.c"
#include "random.c"
#include "softmax.c"

#define QUERY_BLOCK 32

typedef struct {
  gs_int kv_heads, group; // Over the whole batch. `group` heads of q share each head of k and v.
  gs_int queries, keys, depth, value_depth;
  real scale, mask_fill;
  double dropout;
  bool causal, zero_masked_rows, mask_is_bool;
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
  gs_int first, rows; // Rows of q, counted over all heads.
  gs_int keys, pitch; // The keys that any of them sees, and the length of a row of scores.
  gs_int kv_row;
  real *packing, *weights, *dweights, *mask_row, *kept_row;
} query_block;

// Long blocks pack the keys less often. With few keys, short ones skip more of a causal square.
INLINE gs_int block_rows(const gs_attention *a) {
  return a->causal && a->keys <= 256 ? QUERY_BLOCK : 2 * QUERY_BLOCK;
}
INLINE gs_int score_pitch(const gs_attention *a) { return (ceil_div(a->keys, 16) | 1) * 16; }

static query_block block_of(const gs_attention *a, gs_int head, gs_int query, real *scratch) {
  query_block b = {.a = a, .first = head * a->queries + query, .packing = scratch};
  b.rows = least(block_rows(a), a->queries - query);
  b.keys = a->causal ? least(query + b.rows, a->keys) : a->keys;
  b.pitch = score_pitch(a);
  b.kv_row = head / a->group * a->keys;
  b.mask_row = scratch + PRODUCT_SCRATCH / real_bytes(1);
  b.kept_row = b.mask_row + b.pitch;
  b.weights = b.kept_row + b.pitch;
  b.dweights = b.weights + block_rows(a) * b.pitch;
  return b;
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

static void load_mask_row(const query_block *b, gs_int row, gs_int count) {
  const gs_attention *a = b->a;
  const gs_int offset = offset_at(outer_loops(a->mask_loops, 1), a->mask_strides, b->first + row);
  load_run(b->mask_row, a->mask, a->mask_is_bool, offset, a->mask_strides[a->mask_loops.rank - 1],
           count);
}

// Multiplies one row by what dropout keeps of it, drawing that first if `draw`.
static void drop_row(const query_block *b, gs_int row, real *values, bool draw) {
  const gs_attention *a = b->a;
  const uint32_t key0 = a->key[0], key1 = a->key[1], start = (uint32_t)((b->first + row) * a->keys);
  const real threshold = (real)a->dropout,
             factor = (real)(a->dropout < 1 ? 1 / (1 - a->dropout) : 0);
  real *kept = b->kept_row;
  for (gs_int j = 0, count = draw ? b->keys : 0; j < count; j++) {
    kept[j] = to_uniform(threefry(key0, key1, start + (uint32_t)j)) < threshold ? 0 : factor;
  }
  FOR_GROUP(row_group(0, b->keys), at, n)
  v_store_n(values + at, v_mul(v_load_n(values + at, n), v_load_n(kept + at, n)), n);
}

INLINE gs_int keys_seen(const query_block *b, gs_int row) {
  return b->a->causal ? least((b->first + row) % b->a->queries + 1, b->keys) : b->keys;
}

static bool is_all_masked(const real *scores, gs_int count) {
  for (gs_int j = 0; j < count; j++) {
    if (scores[j] != -INFINITY) return false;
  }
  return true;
}

// Fills `weights` with the softmax of the masked scores.
static void weigh(const query_block *b) {
  const gs_attention *a = b->a;
  multiply_into(b, b->weights, b->pitch, false, b->rows, b->keys, a->depth,
                rows_of(a->q, b->first, a->depth), transposed(rows_of(a->k, b->kv_row, a->depth)));
  for (gs_int row = 0; row < b->rows; row++) {
    real *scores = b->weights + row * b->pitch;
    const group g = row_group(0, keys_seen(b, row));
    if (a->mask && g.length > 0) load_mask_row(b, row, g.length);
    FOR_GROUP(g, at, n) {
      vec score = v_mul(v_load_n(scores + at, n), v_set(a->scale));
      if (a->mask) {
        const vec mask = v_load_n(b->mask_row + at, n);
        score = a->mask_is_bool ? v_select(v_ne(mask, v_zero()), score, v_set(a->mask_fill))
                                : v_add(score, mask);
      }
      v_store(scores + at, score);
    }
    const bool zero = a->zero_masked_rows && is_all_masked(scores, g.length);
    if (!zero) softmax(g, scores, scores);
    fill_reals(scores + (zero ? 0 : g.length), 0, b->keys - (zero ? 0 : g.length));
  }
}

static void attend_blocks(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_attention *a = job;
  const gs_int blocks = ceil_div(a->queries, block_rows(a));
  for (gs_int item = begin; item < end; item++) {
    const query_block b = block_of(a, item / blocks, item % blocks * block_rows(a), scratch);
    weigh(&b);
    for (gs_int row = 0; a->key && row < b.rows; row++)
      drop_row(&b, row, b.weights + row * b.pitch, true);
    multiply_into(&b, a->y + b.first * a->value_depth, a->value_depth, false, b.rows,
                  a->value_depth, b.keys, rows_of(b.weights, 0, b.pitch),
                  rows_of(a->v, b.kv_row, a->value_depth));
  }
}

// Turns a row of `dweights` into the gradient of q k^T, and applies dropout to that of `weights`.
static void differentiate_row(const query_block *b, gs_int row) {
  const gs_attention *a = b->a;
  real *weights = b->weights + row * b->pitch, *dweights = b->dweights + row * b->pitch;
  const group g = row_group(0, keys_seen(b, row));
  const bool replaces = a->mask && a->mask_is_bool && g.length > 0;
  if (a->key) drop_row(b, row, dweights, true);
  if (replaces) load_mask_row(b, row, g.length);
  softmax_grad(g, dweights, weights, dweights);
  FOR_GROUP(g, at, n) {
    const vec dscore = v_mul(v_load_n(dweights + at, n), v_set(a->scale));
    v_store_n(dweights + at,
              replaces ? v_select(v_ne(v_load_n(b->mask_row + at, n), v_zero()), dscore, v_zero())
                       : dscore,
              n);
  }
  fill_reals(dweights + g.length, 0, b->keys - g.length);
  if (a->key) drop_row(b, row, weights, false);
}

// Every query adds to the gradients of its keys and values, so a thread takes whole heads of those.
static void differentiate_heads(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_attention *a = job;
  const gs_int d = a->depth, e = a->value_depth;
  fill_reals(a->dk + begin * a->keys * d, 0, (end - begin) * a->keys * d);
  fill_reals(a->dv + begin * a->keys * e, 0, (end - begin) * a->keys * e);
  for (gs_int head = begin * a->group; head < end * a->group; head++) {
    for (gs_int query = 0; query < a->queries; query += block_rows(a)) {
      const query_block b = block_of(a, head, query, scratch);
      const matrix dy = rows_of(a->dy, b.first, e), dscores = rows_of(b.dweights, 0, b.pitch);
      weigh(&b);
      multiply_into(&b, b.dweights, b.pitch, false, b.rows, b.keys, e, dy,
                    transposed(rows_of(a->v, b.kv_row, e)));
      for (gs_int row = 0; row < b.rows; row++) differentiate_row(&b, row);
      multiply_into(&b, a->dq + b.first * d, d, false, b.rows, d, b.keys, dscores,
                    rows_of(a->k, b.kv_row, d));
      multiply_into(&b, a->dk + b.kv_row * d, d, true, b.keys, d, b.rows, transposed(dscores),
                    rows_of(a->q, b.first, d));
      multiply_into(&b, a->dv + b.kv_row * e, e, true, b.keys, e, b.rows,
                    transposed(rows_of(b.weights, 0, b.pitch)), dy);
    }
  }
}

static gs_status gs_run_attention(gs_context *context, const gs_attention *a) {
  const gs_int rows = 2 + (a->dy ? 2 : 1) * block_rows(a),
               blocks = ceil_div(a->queries, block_rows(a));
  if (!context->reserve(context, 0, PRODUCT_SCRATCH + real_bytes(rows * score_pitch(a))))
    return GS_NO_MEMORY;
  const double scores = (double)least(a->queries + 4, block_rows(a)) * (double)a->keys;
  const double cycles = product_cycles(scores * (double)(a->depth + a->value_depth + 32));
  if (a->dy) {
    for_range(context, differentiate_heads, a, a->kv_heads,
              3 * cycles * (double)(a->group * blocks));
  } else {
    for_range(context, attend_blocks, a, a->kv_heads * a->group * blocks, cycles);
  }
  return GS_OK;
}
