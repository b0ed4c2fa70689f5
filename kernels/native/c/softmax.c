// Softmax, log-softmax and cross-entropy, with their gradients.
#pragma once

#include "group.h"

// Works along the middle of [outer, length, inner]. With `dy`, `from` is the forward result and
// `to` receives the gradient.
typedef struct {
  bool logarithm;
  gs_int outer, length, inner;
  const real *dy, *from;
  real *to;
} gs_softmax;

// The sum of exp(x - largest). The terms go to `terms`, unless that is NULL.
INLINE vec sum_of_exps(group g, const real *x, vec largest, real *terms) {
  vsum sum = vsum_start();
  FOR_GROUP(g, at, n) {
    const vec term = v_exp(v_keep_n(v_sub(v_load_n(x + at, n), largest), n, -INFINITY));
    if (terms) v_store_n(terms + at, term, n);
    vsum_add(&sum, term);
  }
  return group_total(g, sum);
}

INLINE void softmax(group g, const real *x, real *y) {
  const vec scale = v_div(v_set(1), sum_of_exps(g, x, group_max(g, x), y));
  FOR_GROUP(g, at, n) v_store_n(y + at, v_mul(v_load_n(y + at, n), scale), n);
}

INLINE void log_softmax(group g, const real *x, real *y) {
  const vec largest = group_max(g, x), log_sum = v_log(sum_of_exps(g, x, largest, NULL));
  FOR_GROUP(g, at, n) v_store_n(y + at, v_sub(v_sub(v_load_n(x + at, n), largest), log_sum), n);
}

INLINE void softmax_grad(group g, const real *dy, const real *y, real *dx) {
  vsum sum = vsum_start();
  FOR_GROUP(g, at, n) vsum_add(&sum, v_mul(v_load_n(dy + at, n), v_load_n(y + at, n)));
  const vec dot = group_total(g, sum);
  FOR_GROUP(g, at, n)
  v_store_n(dx + at, v_mul(v_load_n(y + at, n), v_sub(v_load_n(dy + at, n), dot)), n);
}

INLINE void log_softmax_grad(group g, const real *dy, const real *y, real *dx) {
  const vec total = group_sum(g, dy);
  FOR_GROUP(g, at, n) {
    v_store_n(dx + at, v_sub(v_load_n(dy + at, n), v_mul(v_exp(v_load_n(y + at, n)), total)), n);
  }
}

static void softmax_groups(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_softmax s = *(const gs_softmax *)job;
  (void)scratch;
  for (gs_int index = begin; index < end; index++) {
    const group g = group_along(index, s.length, s.inner);
    if (s.dy) {
      s.logarithm ? log_softmax_grad(g, s.dy, s.from, s.to) : softmax_grad(g, s.dy, s.from, s.to);
    } else {
      s.logarithm ? log_softmax(g, s.from, s.to) : softmax(g, s.from, s.to);
    }
  }
}

INLINE double softmax_cycles(gs_int length, gs_int inner) {
  return 60 + 16.0 * (double)(inner == 1 ? ceil_div(length, LANES) : length);
}

static gs_status gs_run_softmax(gs_context *context, const gs_softmax *s) {
  for_range(context, softmax_groups, s, groups_along(s->outer, s->inner),
            softmax_cycles(s->length, s->inner));
  return GS_OK;
}

// `result` receives a loss for each row or, with `dlosses`, the gradient of the logits.
typedef struct {
  gs_int rows, classes, ignore_index;
  gs_dtype label_type;
  const real *dlosses, *logits;
  const void *labels;
  real *result;
} gs_cross_entropy;

typedef struct {
  gs_cross_entropy loss;
  _Atomic bool *failed;
} cross_entropy_job;

static void cross_entropy_rows(const void *data, gs_int begin, gs_int end, void *scratch) {
  const cross_entropy_job *job = data;
  const gs_cross_entropy loss = job->loss;
  (void)scratch;
  for (gs_int row = begin; row < end; row++) {
    const gs_int label = load_integer(loss.labels, loss.label_type, row);
    const group g = row_group(row * loss.classes, loss.classes);
    if (label == loss.ignore_index) {
      loss.dlosses ? fill_reals(loss.result + g.start, 0, g.length)
                   : fill_reals(loss.result + row, 0, 1);
    } else if (label < 0 || label >= loss.classes) {
      *job->failed = true;
    } else if (loss.dlosses) {
      softmax(g, loss.logits, loss.result);
      loss.result[g.start + label] -= 1;
      const vec scale = v_set(loss.dlosses[row]);
      FOR_GROUP(g, at, n)
      v_store_n(loss.result + at, v_mul(v_load_n(loss.result + at, n), scale), n);
    } else {
      const vec largest = group_max(g, loss.logits);
      const vec margin = v_sub(largest, v_set(loss.logits[g.start + label]));
      group_store(g, loss.result + row,
                  v_add(margin, v_log(sum_of_exps(g, loss.logits, largest, NULL))));
    }
  }
}

static gs_status gs_run_cross_entropy(gs_context *context, const gs_cross_entropy *loss) {
  _Atomic bool failed = false;
  const cross_entropy_job job = {*loss, &failed};
  for_range(context, cross_entropy_rows, &job, loss->rows, softmax_cycles(loss->classes, 1));
  return failed ? GS_BAD_VALUE : GS_OK;
}
