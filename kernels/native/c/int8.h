// What the int8 products share. They put their input on a grid of 256 levels, sum its products with
// int8 weights exactly, and give reals.
#pragma once

#include "functions.h"
#include "simd/pairs.h"

typedef struct {
  const real *x;
  const int8_t *weight;
  const real *weight_scales, *scale;
  const uint8_t *zero;
  gs_epilogue epilogue;
  real *y;
} gs_int8_operands;

// The levels less that of zero, so that padding is 0. A NaN gets the lowest.
INLINE vec levels_of(const gs_int8_operands *o, vec x) {
  const vec steps = v_round(v_div(x, v_set(*o->scale)));
  return v_min(v_max(steps, v_set(-(real)*o->zero)), v_set((real)(255 - *o->zero)));
}

INLINE real unit_of(const gs_int8_operands *o, gs_int output) {
  return *o->scale * o->weight_scales[output];
}

INLINE real bias_of(const gs_int8_operands *o, gs_int output) {
  return o->epilogue.bias ? o->epilogue.bias[output] : 0;
}
