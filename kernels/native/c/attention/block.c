// A block of queries of one head: where its operands lie, and its products.
//
// Scores are stored key by key, so each lane follows a query of its own and softmax never folds
// lanes. Only a block of one query has its lanes along the keys.
#pragma once

#include "../tile.c"

typedef struct {
  gs_int samples, kv_heads, group; // `group` heads of q share each head of k and v.
  gs_int queries, keys, depth, value_depth;
  real scale, mask_fill;
  double dropout;
  bool causal, zero_masked_rows, zero_nan_rows, mask_is_bool;
  bool tokens_first; // Whether a sample is [tokens, heads, width], and not [heads, tokens, width].
  bool joined;       // Whether q, k and v are one such array, and so are their gradients.
  const real *q, *k, *v;
  const void *mask;    // May be NULL.
  gs_loops mask_loops; // Over the scores.
  const gs_int *mask_strides;
  const uint32_t *key; // NULL without dropout.
  real *y;             // Only without `dy`.
  const real *dy;
  real *dq, *dk, *dv;
} gs_attention;

// The rows of one head, a row for each token. Only those of a result are written to.
typedef struct {
  real *start;
  gs_int step, width;
} token_rows;

typedef enum { QUERIES, KEYS, VALUES, RESULTS } attention_operand;

// `array` is laid out as `operand` is, and `head` counts through the whole batch.
static token_rows rows_of_head(const gs_attention *a, const real *array, attention_operand operand,
                               gs_int head) {
  const bool per_key = operand == KEYS || operand == VALUES;
  const gs_int tokens = per_key ? a->keys : a->queries;
  const gs_int width = operand == QUERIES || operand == KEYS ? a->depth : a->value_depth;
  if (!a->tokens_first) return (token_rows){(real *)array + head * tokens * width, width, width};
  const bool shares = a->joined && operand != RESULTS;
  const gs_int heads = a->kv_heads * (per_key ? 1 : a->group);
  const gs_int all = shares ? a->kv_heads * (a->group + 2) : heads;
  const gs_int before = shares && per_key ? a->kv_heads * (a->group + (operand == VALUES)) : 0;
  const gs_int first = head / heads * tokens * all + before + head % heads;
  return (token_rows){(real *)array + first * width, all * width, width};
}

INLINE real *row_at(token_rows rows, gs_int token) { return rows.start + token * rows.step; }

// Copies rows so that they are adjacent, and each is a whole number of vectors.
static token_rows pack_token_rows(real *packed, token_rows rows, gs_int count) {
  const token_rows to = {packed, round_up(rows.width, LANES), rows.width};
  for (gs_int token = 0; token < count; token++) {
    for (gs_int i = 0; i < rows.width; i += LANES) {
      v_store(row_at(to, token) + i, v_load_n(row_at(rows, token) + i, rows.width - i));
    }
  }
  return to;
}

// The keys from `first` up to `end` that a block sees. Before `plain`, the mask changes no score.
typedef struct {
  gs_int mask_offset, first, plain, end;
} key_range;

// A thread has one of these, and moves it from block to block.
typedef struct {
  const gs_attention *a;
  gs_int pitch; // From one key to the next in the scores.
  gs_int head, kv_head, query, count;
  token_rows k, v;
  real kv_squares; // Of all of k and v, or negative if that is not known yet.
  key_range seen, *known_ranges;
  real *packed_k, *packed_v, *packed_queries, *weights, *dweights, *kept;
} query_block;

INLINE gs_int block_size(const gs_attention *a) {
  return query_block_size(a->queries, a->keys, a->causal, LANES);
}

INLINE gs_int blocks_of_head(const gs_attention *a) { return ceil_div(a->queries, block_size(a)); }

static query_block start_blocks(const gs_attention *a, real *scratch) {
  query_block b = {a, block_size(a), .kv_head = -1, .packed_k = scratch};
  const gs_int scores = score_reals(a->keys, b.pitch);
  b.packed_v = b.packed_k + packed_token_reals(a->keys, a->depth, b.pitch, LANES);
  b.packed_queries = b.packed_v + packed_token_reals(a->keys, a->value_depth, b.pitch, LANES);
  b.weights = b.packed_queries + packed_query_reals(b.pitch, a->depth, a->value_depth);
  b.dweights = b.weights + scores;
  b.kept = b.dweights + (a->dy ? scores : 0);
  b.known_ranges = (key_range *)(b.kept + (a->key ? scores : 0));
  for (gs_int i = 0; a->mask && b.pitch > 1 && i < blocks_of_head(a); i++) {
    b.known_ranges[i].mask_offset = -1;
  }
  return b;
}

static token_rows load_head(const query_block *b, const real *array, attention_operand operand,
                            real *packed) {
  const token_rows rows = rows_of_head(b->a, array, operand, b->kv_head);
  const bool packs = packed_token_reals(b->a->keys, rows.width, b->pitch, LANES) > 0;
  return packs ? pack_token_rows(packed, rows, b->a->keys) : rows;
}

// `index` counts the blocks of all heads. Those of one head are taken from its two ends in turn, so
// that any run of them has a fair share of a causal triangle.
static void move_to_block(query_block *b, gs_int index) {
  const gs_attention *a = b->a;
  const gs_int blocks = blocks_of_head(a), turn = index % blocks;
  b->head = index / blocks;
  b->query = (turn % 2 == 0 ? turn / 2 : blocks - 1 - turn / 2) * b->pitch;
  b->count = least(b->pitch, a->queries - b->query);
  if (b->kv_head == b->head / a->group) return;
  b->kv_head = b->head / a->group;
  b->k = load_head(b, a->k, KEYS, b->packed_k);
  b->v = load_head(b, a->v, VALUES, b->packed_v);
  b->kv_squares = -1;
}

static token_rows rows_of_block(const query_block *b, const real *array,
                                attention_operand operand) {
  token_rows rows = rows_of_head(b->a, array, operand, b->head);
  rows.start = row_at(rows, b->query);
  return rows;
}

// Visits the keys that a block sees, a few at a time, so that their scores stay in the L1 cache.
#define FOR_KEY_RUNS(b, from, to)                                                                  \
  for (gs_int from = (b)->seen.first, to; to = least(from + KEY_RUN, (b)->seen.end), from < to;    \
       from = to)

// Visits the vectors that hold the scores of some keys for the queries from `i` on.
#define FOR_SCORES(b, from, to, i, at)                                                             \
  for (gs_int at = (from) * (b)->pitch + (i), end_ = (to) * (b)->pitch,                            \
              step_ = greatest((b)->pitch, LANES);                                                 \
       at < end_; at += step_)

// Fills the rest of the last vector of a single query's scores.
INLINE void pad_scores(const query_block *b, real *scores, real value) {
  if (b->pitch == 1) fill_reals(scores + b->seen.end, value, -b->seen.end & (LANES - 1));
}

// Packs the block's rows for `compare_keys`: scaled, and with a query in each lane.
static void load_queries(const query_block *b, token_rows rows, real scale) {
  real *packed = b->packed_queries;
  if (b->pitch == 1) {
    for (gs_int i = 0; i < rows.width; i++) packed[i] = rows.start[i] * scale;
    return;
  }
  transpose_reals(packed, b->pitch, rows.start, rows.step, b->count, rows.width);
  for (gs_int i = 0, count = b->count; i < count; i += LANES) {
    FOR_SCORES(b, 0, rows.width, i, at) {
      v_store(packed + at, v_mul(v_load_n(packed + at, count - i), v_set(scale)));
    }
  }
}

// The dot product of some rows of `per_key` with each query that was loaded.
static void compare_keys(const query_block *b, real *scores, token_rows per_key, gs_int from,
                         gs_int to) {
  if (b->pitch > 1) {
    strip s = {.columns = round_up(b->count, LANES), .depth = per_key.width, .a_step = 1};
    s.b = b->packed_queries, s.b_step = b->pitch, s.b_panel = PANEL;
    s.c = scores + from * b->pitch, s.c_row = b->pitch;
    multiply_strips(&s, to - from, row_at(per_key, from), per_key.step);
    return;
  }
  // The scores have room for the products of the last row, which is repeated.
  for (gs_int key = from; key < to; key += DOT_ROWS) {
    const real *rows[DOT_ROWS];
    for (int r = 0; r < DOT_ROWS; r++) rows[r] = row_at(per_key, least(key + r, to - 1));
    dot_rows(scores + key, b->packed_queries, rows, per_key.width);
  }
}

// Gives each query the sum of the rows of `per_key`, weighted by its scores.
static void mix_keys(const query_block *b, token_rows per_query, const real *scores,
                     token_rows per_key) {
  strip s = {.columns = per_key.width, .a_step = b->pitch, .c_row = per_query.step};
  s.b_step = per_key.step, s.b_panel = PANEL;
  FOR_KEY_RUNS(b, from, to) {
    s.depth = to - from, s.b = row_at(per_key, from), s.c = per_query.start;
    multiply_strips(&s, b->count, scores + from * b->pitch, 1);
    s.accumulate = true;
  }
  for (gs_int i = 0; !s.accumulate && i < b->count; i++) {
    fill_reals(row_at(per_query, i), 0, per_query.width);
  }
}

// Adds to each key the sum of the rows of `per_query`, weighted by its scores.
static void mix_queries(const query_block *b, token_rows per_key, const real *scores,
                        token_rows per_query) {
  const token_rows packed = pack_token_rows(b->packed_queries, per_query, b->count);
  const gs_int first = b->seen.first;
  strip s = {.columns = per_key.width, .depth = b->count, .a_step = 1, .accumulate = true};
  s.b = packed.start, s.b_step = packed.step, s.b_panel = PANEL;
  s.c = row_at(per_key, first), s.c_row = per_key.step;
  multiply_strips(&s, b->seen.end - first, scores + first * b->pitch, b->pitch);
}
