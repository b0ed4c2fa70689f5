// Recurrent layers over a whole sequence. The weight is packed once, and each step applies its
// gates to a strip of the product while that is still in the L1 cache.
#pragma once

#include "matmul.c"

typedef enum { GS_TANH, GS_RELU, GS_GRU, GS_LSTM } gs_cell;

typedef struct {
  gs_cell cell;
  bool reverse;
  gs_int steps, batch, size;
  const real *weight, *h0, *c0; // c0 is for the LSTM only, as is every other c.
} gs_sequence;

typedef struct {
  gs_sequence sequence;
  const real *gates, *bias;
  real *y, *c, *saved;
} gs_recurrent;

// dhidden is the gradient of the product with the weight. Only for a GRU does it differ from
// dgates.
typedef struct {
  gs_sequence sequence;
  const real *dy, *y, *saved, *dc;
  real *dgates, *dhidden, *dh0, *dc0;
} gs_recurrent_grad;

INLINE gs_int gate_count(gs_cell cell) { return cell == GS_LSTM ? 4 : cell == GS_GRU ? 3 : 1; }
INLINE gs_int saved_count(gs_cell cell) { return cell >= GS_GRU ? gate_count(cell) + 1 : 0; }

// The first row of the step at `position` in the order of the forward pass.
INLINE gs_int step_row(const gs_sequence *q, gs_int position) {
  return (q->reverse ? q->steps - 1 - position : position) * q->batch;
}

// Work is shared by samples, or by groups of PANEL units. One call does one step for some of each.
typedef struct recurrent_job recurrent_job;
struct recurrent_job {
  const void *arguments;
  const gs_sequence *sequence;
  void (*step)(const recurrent_job *job, gs_int position, gs_int row, gs_int end, gs_int group,
               real *scratch);
  real *panels;
  gs_int group_size; // The packed reals for one group.
  gs_int positions, position;
};

static void all_steps_of_samples(const void *data, gs_int begin, gs_int end, void *scratch) {
  const recurrent_job *job = data;
  for (gs_int position = 0; position < job->positions; position++) {
    for (gs_int group = 0; group * PANEL < job->sequence->size; group++)
      job->step(job, position, begin, end, group, scratch);
  }
}

static void one_step_of_groups(const void *data, gs_int begin, gs_int end, void *scratch) {
  const recurrent_job *job = data;
  for (gs_int group = begin; group < end; group++)
    job->step(job, job->position, 0, job->sequence->batch, group, scratch);
}

static gs_status run_sequence(gs_context *context, recurrent_job *job, gs_task *pack) {
  const gs_sequence *q = job->sequence;
  const gs_int groups = ceil_div(q->size, PANEL), gates = gate_count(q->cell);
  job->group_size = gates * q->size * PANEL;
  job->panels = context->reserve(context, real_bytes(recurrent_panels(gates, q->size, PANEL)),
                                 real_bytes(recurrent_scratch(gates, PANEL)));
  if (!job->panels) return GS_NO_MEMORY;
  for_range(context, pack, job, groups, (double)job->group_size / 4);

  // Splitting the samples needs no barrier between steps, but has every thread read the whole
  // weight.
  const double cycles =
      product_cycles((double)(q->batch + 2) * (double)(gates * q->size) * (double)(q->size + 32));
  const bool weight_is_small = real_bytes(recurrent_panels(gates, q->size, PANEL)) <= 512 * 1024;
  if (groups < context->threads || (weight_is_small && q->batch >= 4 * context->threads)) {
    const gs_int threads = least(useful_threads(context, cycles * (double)q->steps), q->batch);
    if (threads > 0) context->parallel(context, all_steps_of_samples, job, q->batch, (int)threads);
    return GS_OK;
  }
  for (job->position = 0; job->position < job->positions; job->position++) {
    context->parallel(context, one_step_of_groups, job, groups,
                      (int)useful_threads(context, cycles));
  }
  return GS_OK;
}

// Columns go a vector of units at a time, with the gates of those units side by side.
static void pack_forward(const void *data, gs_int begin, gs_int end, void *scratch) {
  const recurrent_job *job = data;
  const gs_int size = job->sequence->size, gates = gate_count(job->sequence->cell);
  (void)scratch;
  for (gs_int unit = begin * PANEL; unit < least(end * PANEL, size); unit += LANES) {
    for (gs_int gate = 0; gate < gates; gate++) {
      const gs_int column = unit * gates + gate * LANES;
      real *to = job->panels + column / PANEL * PANEL * size + column % PANEL;
      for (gs_int k = 0; unit + LANES > size && k < size; k++) v_store(to + k * PANEL, v_zero());
      transpose_reals(to, PANEL, job->sequence->weight + (gate * size + unit) * size, size,
                      least(LANES, size - unit), size);
    }
  }
}

// Finishes `n` units from `unit` of one row. `hidden` is their product with the weight.
INLINE void apply_gates(const gs_recurrent *r, gs_int row, gs_int sample, gs_int unit, gs_int n,
                        const real *hidden, const real *h_before, const real *c_before) {
  const gs_cell cell = r->sequence.cell;
  const gs_int size = r->sequence.size;
  const real *x = r->gates + row * gate_count(cell) * size + unit;
  real *saved = r->saved + row * saved_count(cell) * size + unit, *h = r->y + row * size + unit;
#define HIDDEN(gate)                                                                               \
  v_add(v_load(hidden + (gate) * LANES), v_load_n(r->bias + (gate) * size + unit, n))
#define SUM(gate) v_add(v_load_n(x + (gate) * size, n), HIDDEN(gate))
  if (cell == GS_LSTM) {
    vec kept[5] = {v_sigmoid(SUM(0)), v_sigmoid(SUM(1)), v_tanh(SUM(2)), v_sigmoid(SUM(3))};
    kept[4] = v_fma(kept[1], v_load_n(c_before + sample * size + unit, n), v_mul(kept[0], kept[2]));
    UNROLL for (int k = 0; k < 5; k++) v_store_n(saved + k * size, kept[k], n);
    v_store_n(r->c + sample * size + unit, kept[4], n);
    v_store_n(h, v_mul(kept[3], v_tanh(kept[4])), n);
  } else if (cell == GS_GRU) {
    vec kept[4] = {v_sigmoid(SUM(0)), v_sigmoid(SUM(1)), v_zero(), HIDDEN(2)};
    kept[2] = v_tanh(v_fma(kept[0], kept[3], v_load_n(x + 2 * size, n)));
    UNROLL for (int k = 0; k < 4; k++) v_store_n(saved + k * size, kept[k], n);
    v_store_n(h,
              v_fma(kept[1], v_sub(v_load_n(h_before + sample * size + unit, n), kept[2]), kept[2]),
              n);
  } else {
    v_store_n(h, cell == GS_TANH ? v_tanh(SUM(0)) : v_relu(SUM(0)), n);
  }
#undef HIDDEN
#undef SUM
}

static void forward_step(const recurrent_job *job, gs_int position, gs_int sample, gs_int end,
                         gs_int group, real *scratch) {
  const gs_recurrent r = *(const gs_recurrent *)job->arguments;
  const gs_sequence *q = &r.sequence;
  const gs_int gates = gate_count(q->cell), units = least(PANEL, q->size - group * PANEL);
  const real *h_before = position == 0 ? q->h0 : r.y + step_row(q, position - 1) * q->size;
  strip s = {
      .columns = gates * round_up(units, LANES), .depth = q->size, .a_step = 1, .b_step = PANEL};
  s.b = job->panels + group * job->group_size;
  s.b_panel = q->size * PANEL;
  s.c = scratch;
  s.c_row = gates * PANEL;
  for (; sample < end; sample += s.rows) {
    s.rows = strip_rows(end - sample);
    for (gs_int i = 0; i < s.rows; i++) s.a[i] = h_before + (sample + i) * q->size;
    multiply_strip(&s);
    for (gs_int i = 0; i < s.rows; i++) {
      for (gs_int j = 0; j < units; j += LANES) {
        apply_gates(&r, step_row(q, position) + sample + i, sample + i, group * PANEL + j,
                    units - j, scratch + i * s.c_row + j * gates, h_before,
                    position == 0 ? q->c0 : r.c);
      }
    }
  }
}

static gs_status gs_run_recurrent(gs_context *context, const gs_recurrent *r) {
  recurrent_job job = {r, &r->sequence, forward_step, .positions = r->sequence.steps};
  return run_sequence(context, &job, pack_forward);
}

static void pack_backward(const void *data, gs_int begin, gs_int end, void *scratch) {
  const recurrent_job *job = data;
  const gs_sequence *q = job->sequence;
  (void)scratch;
  pack_panels(job->panels + begin * job->group_size, q->weight + begin * PANEL, q->size, 1,
              gate_count(q->cell) * q->size, least(end * PANEL, q->size) - begin * PANEL);
}

INLINE vec sigmoid_slope(vec y) { return v_mul(y, v_sub(v_set(1), y)); }
INLINE vec tanh_slope(vec y) { return v_sub(v_set(1), v_mul(y, y)); }

// The gradients of the gates of `n` units, given `dh`, which came back through the weight. What
// reaches the step before by another way waits in dc0 or, for a GRU, in dh0.
INLINE void differentiate_gates(const gs_recurrent_grad *r, gs_int position, gs_int sample,
                                gs_int unit, gs_int n, vec dh) {
  const gs_sequence *q = &r->sequence;
  const gs_int size = q->size, own = sample * size + unit, width = saved_count(q->cell) * size;
  const gs_int row = step_row(q, position) + sample,
               row_before = step_row(q, position - 1) + sample;
  const gs_int gate = row * gate_count(q->cell) * size + unit;
  const bool is_last = position == q->steps - 1;
  dh = v_add(dh, v_load_n(r->dy + row * size + unit, n));
#define SAVED(k) v_load_n(r->saved + row * width + (k) * size + unit, n)
  if (q->cell == GS_LSTM) {
    const vec i = SAVED(0), f = SAVED(1), g = SAVED(2), o = SAVED(3), squashed = v_tanh(SAVED(4));
    const vec before =
        v_load_n(position == 0 ? q->c0 + own : r->saved + row_before * width + 4 * size + unit, n);
    const vec dc =
        v_fma(v_mul(dh, o), tanh_slope(squashed), v_load_n((is_last ? r->dc : r->dc0) + own, n));
    v_store_n(r->dgates + gate, v_mul(v_mul(dc, g), sigmoid_slope(i)), n);
    v_store_n(r->dgates + gate + size, v_mul(v_mul(dc, before), sigmoid_slope(f)), n);
    v_store_n(r->dgates + gate + 2 * size, v_mul(v_mul(dc, i), tanh_slope(g)), n);
    v_store_n(r->dgates + gate + 3 * size, v_mul(v_mul(dh, squashed), sigmoid_slope(o)), n);
    v_store_n(r->dc0 + own, v_mul(dc, f), n);
  } else if (q->cell == GS_GRU) {
    const vec reset = SAVED(0), update = SAVED(1), fresh = SAVED(2);
    const vec before = v_load_n(position == 0 ? q->h0 + own : r->y + row_before * size + unit, n);
    if (!is_last) dh = v_add(dh, v_load_n(r->dh0 + own, n));
    const vec dfresh = v_mul(v_mul(dh, v_sub(v_set(1), update)), tanh_slope(fresh));
    const vec slopes[3] = {v_mul(v_mul(dfresh, SAVED(3)), sigmoid_slope(reset)),
                           v_mul(v_mul(dh, v_sub(before, fresh)), sigmoid_slope(update)), dfresh};
    UNROLL for (int k = 0; k < 3; k++) {
      v_store_n(r->dgates + gate + k * size, slopes[k], n);
      v_store_n(r->dhidden + gate + k * size, k < 2 ? slopes[k] : v_mul(dfresh, reset), n);
    }
    v_store_n(r->dh0 + own, v_mul(dh, update), n);
  } else {
    const vec h = v_load_n(r->y + row * size + unit, n);
    v_store_n(r->dgates + gate,
              q->cell == GS_TANH ? v_mul(dh, tanh_slope(h))
                                 : v_select(v_le(h, v_zero()), v_zero(), dh),
              n);
  }
#undef SAVED
}

// Round `done` takes the step after it back through the weight. The last round only gives dh0.
static void backward_step(const recurrent_job *job, gs_int done, gs_int sample, gs_int end,
                          gs_int group, real *scratch) {
  const gs_recurrent_grad r = *(const gs_recurrent_grad *)job->arguments;
  const gs_sequence *q = &r.sequence;
  const gs_int position = q->steps - 1 - done, width = gate_count(q->cell) * q->size;
  strip s = {.columns = least(PANEL, q->size - group * PANEL),
             .depth = done > 0 ? width : 0,
             .a_step = 1,
             .b_step = PANEL};
  s.b = job->panels + group * job->group_size;
  s.c = scratch;
  s.c_row = PANEL;
  for (; sample < end; sample += s.rows) {
    s.rows = strip_rows(end - sample);
    for (gs_int i = 0; i < s.rows; i++)
      s.a[i] = r.dhidden + (done > 0 ? step_row(q, position + 1) + sample + i : 0) * width;
    multiply_strip(&s);
    for (gs_int i = 0; i < s.rows; i++) {
      for (gs_int j = 0, n = s.columns; n > 0; j += LANES, n -= LANES) {
        const vec dh = v_load_n(scratch + i * PANEL + j, n);
        real *dh0 = r.dh0 + (sample + i) * q->size + group * PANEL + j;
        if (position >= 0) {
          differentiate_gates(&r, position, sample + i, group * PANEL + j, n, dh);
        } else {
          v_store_n(dh0, q->cell == GS_GRU ? v_add(dh, v_load_n(dh0, n)) : dh, n);
        }
      }
    }
  }
}

static gs_status gs_run_recurrent_grad(gs_context *context, const gs_recurrent_grad *r) {
  recurrent_job job = {r, &r->sequence, backward_step, .positions = r->sequence.steps + 1};
  return run_sequence(context, &job, pack_backward);
}
