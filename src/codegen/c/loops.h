// What the loops of elementwise steps are written with.
#pragma once

#include "../../../kernels/native/c/functions.h"

INLINE vec v_load_bools(const uint8_t *p, gs_int n) {
  real lanes[LANES] = {0};
  for (gs_int i = 0; i < least(n, LANES); i++) lanes[i] = p[i];
  return v_load(lanes);
}

INLINE void v_store_bools(uint8_t *p, vec x, gs_int n) {
  real lanes[LANES];
  v_store(lanes, x);
  for (gs_int i = 0; i < least(n, LANES); i++) p[i] = lanes[i] != 0;
}

// A negative exponent truncates to 0, unless the base is 1 or -1.
INLINE uint64_t integer_power(int64_t base, int64_t exponent) {
  if (exponent < 0) return base == 1 || base == -1 ? (uint64_t)(exponent % 2 ? base : 1) : 0;
  uint64_t power = 1;
  for (uint64_t factor = (uint64_t)base; exponent > 0; exponent /= 2, factor *= factor) {
    if (exponent % 2) power *= factor;
  }
  return power;
}
