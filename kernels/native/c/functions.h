// The elementwise functions, applied to runs of reals. A truth value is 0 or 1.
#pragma once

#include "kernel.h"

INLINE vec truth(vmask mask) { return v_select(mask, v_set(1), v_zero()); }

// clang-format off
#define FUNCTIONS(X)                                                                               \
  X(cast, a)                                                                                       \
  X(exp, v_exp(a))         X(expm1, v_expm1(a))     X(log, v_log(a))      X(log1p, v_log1p(a))     \
  X(sqrt, v_sqrt(a))       X(erf, v_erf(a))                                                        \
  X(sin, v_sin(a))         X(cos, v_cos(a))         X(tan, v_tan(a))                               \
  X(asin, v_asin(a))       X(acos, v_acos(a))       X(atan, v_atan(a))                             \
  X(sinh, v_sinh(a))       X(cosh, v_cosh(a))       X(tanh, v_tanh(a))                             \
  X(asinh, v_asinh(a))     X(acosh, v_acosh(a))     X(atanh, v_atanh(a))                           \
  X(relu, v_relu(a))       X(sigmoid, v_sigmoid(a)) X(silu, v_silu(a))                             \
  X(gelu, v_gelu(a))       X(geluTanh, v_geluTanh(a))                     X(relu6, v_relu6(a))     \
  X(geluSlope, v_geluSlope(a))                      X(hardswish, v_hardswish(a))                   \
  X(neg, v_neg(a))         X(abs, v_abs(a))                                                        \
  X(floor, v_floor(a))     X(ceil, v_ceil(a))       X(round, v_round(a))  X(trunc, v_trunc(a))     \
  X(sign, v_sub(truth(v_lt(v_zero(), a)), truth(v_lt(a, v_zero()))))                               \
  X(add, v_add(a, b))      X(sub, v_sub(a, b))      X(mul, v_mul(a, b))   X(div, v_div(a, b))      \
  X(fmod, v_fmod(a, b))    X(pow, v_pow(a, b))      X(atan2, v_atan2(a, b))                        \
  X(maximum, v_maximum(a, b))                       X(minimum, v_minimum(a, b))                    \
  X(eq, truth(v_eq(a, b))) X(ne, truth(v_ne(a, b)))                                                \
  X(lt, truth(v_lt(a, b))) X(le, truth(v_le(a, b)))                                                \
  X(gt, truth(v_lt(b, a))) X(ge, truth(v_le(b, a)))                                                \
  X(leaky, v_select(v_lt(v_zero(), a), a, v_mul(a, b))) \
  X(where, v_select(v_ne(a, v_zero()), b, c))
// clang-format on

// As an activation, FN_cast stands for none.
typedef enum {
#define X(name, formula) FN_##name,
  FUNCTIONS(X)
#undef X
      FUNCTION_COUNT
} gs_function;

// A run of reals or, if `step` is 0 instead of LANES, one whole vector that repeats.
typedef struct {
  const real *values;
  gs_int step;
} operand;

#define X(name, formula)                                                                           \
  INLINE vec formula_##name(vec a, vec b, vec c) { return (void)b, (void)c, formula; }             \
  static void run_##name(real *y, const operand *x, const operand *second, const operand *third,   \
                         gs_int n) {                                                               \
    const real *a = x->values, *b = second->values, *c = third->values;                            \
    const gs_int a_step = x->step, b_step = second->step, c_step = third->step;                    \
    for (; n >= LANES; n -= LANES, y += LANES, a += a_step, b += b_step, c += c_step) {            \
      v_store(y, formula_##name(v_load(a), v_load(b), v_load(c)));                                 \
    }                                                                                              \
    if (n > 0) v_store_n(y, formula_##name(v_load_n(a, n), v_load_n(b, n), v_load_n(c, n)), n);    \
  }
FUNCTIONS(X)
#undef X

// Writes `n` results. Operands that a function does not use must still be valid.
typedef void function_runner(real *y, const operand *a, const operand *b, const operand *c,
                             gs_int n);

// A compiled model says which functions it looks up, so that the others take no space.
#ifndef IS_NEEDED
#define IS_NEEDED(function) true
#endif

static function_runner *const function_runners[] = {
#define X(name, formula) IS_NEEDED(FN_##name) ? run_##name : NULL,
    FUNCTIONS(X)
#undef X
};

INLINE void activate(gs_function activation, real *y, const real *x, gs_int n) {
  operand input = {x, LANES};
  function_runners[activation](y, &input, &input, &input, n);
}

// What a product does to its result while that is in cache: activation(y + bias + residual).
typedef struct {
  const real *bias, *residual; // Either may be NULL.
  gs_function activation;
} gs_epilogue;

// Finishes `n` elements from `offset` of the result `y`, to which the bias is already added.
INLINE void finish_run(const gs_epilogue *epilogue, real *y, gs_int offset, gs_int n) {
  if (epilogue->residual) {
    operand product = {y + offset, LANES}, residual = {epilogue->residual + offset, LANES};
    run_add(y + offset, &product, &residual, &residual, n);
  }
  if (epilogue->activation != FN_cast) activate(epilogue->activation, y + offset, y + offset, n);
}
