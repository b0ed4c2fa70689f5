// Optimizer updates: one pass over a parameter, its gradient and its state.
#pragma once

#include "kernel.h"

// How far ahead Adam asks for its arrays. With so many at once, the processor's own guesses are
// late.
#define UPDATE_AHEAD 128

// An array before and after an update. The two may be the same memory, or both NULL.
typedef struct {
  const real *before;
  real *after;
} gs_updated;

typedef struct {
  double lr, weight_decay, momentum, dampening;
} sgd_settings;

typedef struct {
  double lr, weight_decay, beta1, beta2, eps;
} adam_settings;

typedef struct {
  gs_int count;
  bool nesterov, maximize;
  const sgd_settings *settings;
  const real *grad;
  gs_updated parameter, velocity;
} gs_sgd;

typedef struct {
  gs_int count;
  bool decoupled, maximize;
  const adam_settings *settings;
  const float *step;
  const real *grad;
  gs_updated parameter, mean, square, max_square;
} gs_adam;

// The gradient to descend along, with its L2 penalty.
INLINE vec descent(vec grad, vec parameter, bool maximize, double weight_decay) {
  if (maximize) grad = v_neg(grad);
  return weight_decay == 0 ? grad : v_fma(parameter, v_set((real)weight_decay), grad);
}

static void sgd_vectors(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_sgd s = *(const gs_sgd *)job;
  const sgd_settings set = *s.settings;
  const vec momentum = v_set((real)set.momentum), undamped = v_set((real)(1 - set.dampening));
  (void)scratch;
  for (gs_int i = begin * LANES; i < end * LANES; i += LANES) {
    const gs_int n = s.count - i;
    const vec parameter = v_load_n(s.parameter.before + i, n);
    vec grad = descent(v_load_n(s.grad + i, n), parameter, s.maximize, set.weight_decay);
    if (s.velocity.before) {
      const vec velocity =
          v_fma(grad, undamped, v_mul(v_load_n(s.velocity.before + i, n), momentum));
      v_store_n(s.velocity.after + i, velocity, n);
      grad = s.nesterov ? v_fma(velocity, momentum, grad) : velocity;
    }
    v_store_n(s.parameter.after + i, v_fma(grad, v_set((real)-set.lr), parameter), n);
  }
}

static gs_status gs_run_sgd(gs_context *context, const gs_sgd *sgd) {
  for_range(context, sgd_vectors, sgd, ceil_div(sgd->count, LANES), 8);
  return GS_OK;
}

static void adam_vectors(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_adam a = *(const gs_adam *)job;
  const adam_settings set = *a.settings;
  const vec step_size = v_set((real)(-set.lr / (1 - pow(set.beta1, *a.step))));
  const vec correction = v_set((real)(1 / sqrt(1 - pow(set.beta2, *a.step))));
  const vec shrink = v_set((real)(a.decoupled ? 1 - set.lr * set.weight_decay : 1));
  const vec rate1 = v_set((real)(1 - set.beta1)), rate2 = v_set((real)(1 - set.beta2));
  (void)scratch;
  for (gs_int i = begin * LANES; i < end * LANES; i += LANES) {
    const gs_int n = a.count - i;
    fetch_to_write(a.parameter.after, i + UPDATE_AHEAD);
    fetch_to_write(a.mean.after, i + UPDATE_AHEAD);
    fetch_to_write(a.square.after, i + UPDATE_AHEAD);
    fetch_to_read(a.grad, i + UPDATE_AHEAD);
    const vec parameter = v_load_n(a.parameter.before + i, n);
    const vec grad =
        descent(v_load_n(a.grad + i, n), parameter, a.maximize, a.decoupled ? 0 : set.weight_decay);
    vec mean = v_load_n(a.mean.before + i, n), square = v_load_n(a.square.before + i, n);
    mean = v_fma(v_sub(grad, mean), rate1, mean);
    square = v_fma(v_mul(grad, rate2), grad, v_mul(square, v_set((real)set.beta2)));
    v_store_n(a.mean.after + i, mean, n);
    v_store_n(a.square.after + i, square, n);
    if (a.max_square.before) {
      square = v_maximum(square, v_load_n(a.max_square.before + i, n));
      v_store_n(a.max_square.after + i, square, n);
    }
    const vec denominator = v_fma(v_sqrt(square), correction, v_set((real)set.eps));
    v_store_n(a.parameter.after + i,
              v_fma(v_div(mean, denominator), step_size, v_mul(parameter, shrink)), n);
  }
}

static gs_status gs_run_adam(gs_context *context, const gs_adam *adam) {
  for_range(context, adam_vectors, adam, ceil_div(adam->count, LANES), 20);
  return GS_OK;
}
