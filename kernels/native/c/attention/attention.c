// Scaled dot-product attention and its gradient. A thread holds the scores of one block of queries
// at a time, and the gradient computes them again, so memory grows only linearly with the length.
#pragma once

#include "weights.c"

static void attend_blocks(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_attention *a = job;
  query_block b = start_blocks(a, scratch);
  for (gs_int index = begin; index < end; index++) {
    real factors[QUERY_BLOCK];
    move_to_block(&b, index);
    weigh_keys(&b, factors);
    if (a->key) draw_kept(&b), drop_scores(&b, b.weights);
    const token_rows y = rows_of_block(&b, a->y, RESULTS);
    mix_keys(&b, y, b.weights, b.v);
    for (gs_int i = 0; i < b.count; i++) {
      real *row = row_at(y, i);
      for (gs_int j = 0; j < y.width; j += LANES) {
        v_store_n(row + j, v_mul(v_load_n(row + j, y.width - j), v_set(factors[i])), y.width - j);
      }
    }
  }
}

// Completes the softmax in `weights`, and turns `dweights` into the gradient of q k^T.
static void differentiate_softmax(const query_block *b, const real *factors) {
  real *weights = b->weights, *dweights = b->dweights, dots[QUERY_BLOCK] = {0};
  FOR_KEY_RUNS(b, from, to) {
    for (gs_int i = 0; i < b->count; i += LANES) {
      vec dot = v_zero();
      FOR_SCORES(b, from, to, i, at) {
        dot = v_add(dot, v_mul(v_load(weights + at), v_load(dweights + at)));
      }
      v_store(dots + i, v_add(v_load(dots + i), dot));
    }
  }
  FOR_KEY_RUNS(b, from, to) {
    for (gs_int i = 0; i < b->count; i += LANES) {
      const vec factor = v_load(factors + i), scale = v_set(b->a->scale);
      const vec mean = v_mul(query_totals(b, dots + i), factor);
      FOR_SCORES(b, from, to, i, at) {
        const vec weight = v_mul(v_load(weights + at), factor);
        v_store(weights + at, weight);
        v_store(dweights + at, v_mul(v_mul(weight, scale), v_sub(v_load(dweights + at), mean)));
      }
    }
    if (b->a->mask_is_bool) apply_mask(b, dweights, from, to, 0);
    fill_future(b, weights, from, to, 0);
    fill_future(b, dweights, from, to, 0);
  }
}

static void differentiate_block(query_block *b, token_rows dk, token_rows dv) {
  const gs_attention *a = b->a;
  const token_rows dy = rows_of_block(b, a->dy, RESULTS);
  real factors[QUERY_BLOCK];
  weigh_keys(b, factors);
  load_queries(b, dy, 1);
  compare_keys(b, b->dweights, b->v, b->seen.first, b->seen.end);
  fill_future(b, b->dweights, b->seen.first, b->seen.end, 0);
  pad_scores(b, b->dweights, 0);
  if (a->key) draw_kept(b), drop_scores(b, b->dweights);
  differentiate_softmax(b, factors);
  if (a->key) drop_scores(b, b->weights);
  mix_keys(b, rows_of_block(b, a->dq, QUERIES), b->dweights, b->k);
  mix_queries(b, dk, b->dweights, rows_of_block(b, a->q, QUERIES));
  mix_queries(b, dv, b->weights, dy);
}

// Every query adds to the gradients of its keys and values. Where a head of those is split into
// `parts`, all but the first have sums of their own.
typedef struct {
  const gs_attention *a;
  gs_int parts;
  real *partials;
} attention_grad_job;

static token_rows sums_of_part(const attention_grad_job *job, attention_operand operand,
                               gs_int kv_head, gs_int part) {
  const gs_attention *a = job->a;
  if (part == 0) return rows_of_head(a, operand == KEYS ? a->dk : a->dv, operand, kv_head);
  const gs_int step = a->depth + a->value_depth;
  real *start = job->partials + (kv_head * (job->parts - 1) + part - 1) * a->keys * step;
  return operand == KEYS ? (token_rows){start, step, a->depth}
                         : (token_rows){start + a->depth, step, a->value_depth};
}

static void differentiate_parts(const void *data, gs_int begin, gs_int end, void *scratch) {
  const attention_grad_job *job = data;
  const gs_int blocks = job->a->group * blocks_of_head(job->a);
  query_block b = start_blocks(job->a, scratch);
  for (gs_int item = begin; item < end; item++) {
    const gs_int kv_head = item / job->parts, part = item % job->parts;
    const token_rows dk = sums_of_part(job, KEYS, kv_head, part);
    const token_rows dv = sums_of_part(job, VALUES, kv_head, part);
    for (gs_int key = 0; key < job->a->keys; key++) {
      fill_reals(row_at(dk, key), 0, dk.width);
      fill_reals(row_at(dv, key), 0, dv.width);
    }
    const gs_int last = part_start(blocks, job->parts, part + 1);
    for (gs_int index = part_start(blocks, job->parts, part); index < last; index++) {
      move_to_block(&b, kv_head * blocks + index);
      differentiate_block(&b, dk, dv);
    }
  }
}

// The items are the keys and the values of each head, in turn.
static void add_up_parts(const void *data, gs_int begin, gs_int end, void *scratch) {
  const attention_grad_job *job = data;
  (void)scratch;
  for (gs_int item = begin; item < end; item++) {
    const attention_operand operand = item % 2 == 0 ? KEYS : VALUES;
    const token_rows total = sums_of_part(job, operand, item / 2, 0);
    for (gs_int part = 1; part < job->parts; part++) {
      const token_rows sums = sums_of_part(job, operand, item / 2, part);
      for (gs_int key = 0; key < job->a->keys; key++) {
        real *row = row_at(total, key);
        for (gs_int i = 0; i < total.width; i++) row[i] += row_at(sums, key)[i];
      }
    }
  }
}

static gs_status gs_run_attention(gs_context *context, const gs_attention *a) {
  const gs_int kv_heads = a->samples * a->kv_heads, blocks = a->group * blocks_of_head(a);
  const gs_int width = a->depth + a->value_depth;
  const double scores = (double)(block_size(a) + 4) * (double)a->keys;
  const double cycles = (a->dy ? 3 : 1) * scores * (double)(width + 32) / (2 * LANES);
  const gs_int threads = useful_threads(context, cycles * (double)kv_heads * (double)blocks);
  const bool splits = a->dy && kv_heads < 4 * threads;
  const gs_int parts = splits ? clamp(threads / common_divisor(kv_heads, threads), 1, blocks) : 1;
  const gs_int reals = attention_reals(a->keys, block_size(a), a->depth, a->value_depth,
                                       1 + (a->dy != NULL) + (a->key != NULL), LANES);
  real *partials =
      context->reserve(context, real_bytes(kv_heads * (parts - 1) * a->keys * width),
                       real_bytes(reals) + key_range_bytes(a->queries, block_size(a), a->mask));
  if (!partials) return GS_NO_MEMORY;
  // Each chunk packs keys and scans the mask anew, so it should have many blocks.
  const gs_int each = threads > 1 ? clamp(kv_heads * blocks / (16 * threads), 1, 4) : 1;
  const gs_int items = kv_heads * (a->dy ? parts : blocks);
  const int chunks = (int)least(items, threads * each);
  if (items == 0) return GS_OK;
  if (!a->dy) {
    context->parallel(context, attend_blocks, a, items, chunks);
    return GS_OK;
  }
  const attention_grad_job job = {a, parts, partials};
  context->parallel(context, differentiate_parts, &job, items, chunks);
  if (parts > 1) {
    for_range(context, add_up_parts, &job, 2 * kv_heads, (double)(parts * a->keys * width / LANES));
  }
  return GS_OK;
}
