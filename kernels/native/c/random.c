// Random numbers from Threefry-2x32 with 13 rounds. Element i depends only on the key and on i, so
// every backend and thread count gives the same ones.
#pragma once

#include "kernel.h"

typedef struct {
  bool normal;
  gs_int count;
  const uint32_t *key;
  real *y;
} gs_random;

typedef struct {
  uint32_t first, second;
} random_words;

INLINE random_words threefry(uint32_t key0, uint32_t key1, uint32_t counter) {
  static const int rotations[8] = {13, 15, 26, 6, 17, 29, 16, 24};
  const uint32_t keys[3] = {key0, key1, key0 ^ key1 ^ 0x1bd11bda};
  uint32_t a = counter + key0, b = key1;
  UNROLL for (uint32_t round = 0; round < 13; round++) {
    a += b;
    b = (b << rotations[round % 8] | b >> (32 - rotations[round % 8])) ^ a;
    if (round % 4 != 3) continue;
    const uint32_t injection = round / 4 + 1;
    a += keys[injection % 3];
    b += keys[(injection + 1) % 3] + injection;
  }
  return (random_words){a, b};
}

INLINE real to_uniform(random_words words) {
  if (sizeof(real) == sizeof(float)) return (real)(int32_t)(words.first >> 8) * 0x1p-24f;
  return (real)(((words.first >> 5) * 0x1p26 + (words.second >> 6)) * 0x1p-53);
}

// The Box-Muller transform, in doubles so that the rounded result is the same with any C library.
INLINE real to_normal(random_words words) {
  const double radius = sqrt(-2 * log((words.first + 1.0) * 0x1p-32));
  return (real)(radius * cos(6.283185307179586 * words.second * 0x1p-32));
}

static void random_range(const void *job, gs_int begin, gs_int end, void *scratch) {
  const gs_random r = *(const gs_random *)job;
  const uint32_t key0 = r.key[0], key1 = r.key[1];
  (void)scratch;
  if (r.normal) {
    for (gs_int i = begin; i < end; i++) r.y[i] = to_normal(threefry(key0, key1, (uint32_t)i));
  } else {
    for (gs_int i = begin; i < end; i++) r.y[i] = to_uniform(threefry(key0, key1, (uint32_t)i));
  }
}

static gs_status gs_run_random(gs_context *context, const gs_random *r) {
  for_range(context, random_range, r, r->count, r->normal ? 80 : 24.0 / LANES);
  return GS_OK;
}
