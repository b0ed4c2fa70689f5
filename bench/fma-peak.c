// Prints the best GFLOP/s that N threads reach on fused multiply-adds that touch no memory.

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

// Enough independent chains to hide the latency of the FMA units, and few enough for registers.
#if defined(__AVX512F__)
enum { LANES = 16, CHAINS = 24 };
#elif defined(__AVX__)
enum { LANES = 8, CHAINS = 12 };
#elif defined(__aarch64__)
enum { LANES = 4, CHAINS = 24 };
#else
enum { LANES = 4, CHAINS = 12 };
#endif

enum { STEPS = 20000000, TRIALS = 10 };

typedef float Vector __attribute__((vector_size(LANES * sizeof(float))));

// Volatile, so that the compiler can neither work out the result nor drop it.
static volatile float half = 0.5f;

static void *multiply_add(void *unused) {
  const Vector factor = (Vector){0} + half;
  Vector chains[CHAINS];
  for (int chain = 0; chain < CHAINS; chain++) chains[chain] = factor + (float)chain;
  for (int step = 0; step < STEPS; step++) {
#pragma GCC unroll 24
    for (int chain = 0; chain < CHAINS; chain++) chains[chain] = chains[chain] * factor + factor;
  }
  volatile Vector sum = {0};
  for (int chain = 0; chain < CHAINS; chain++) sum += chains[chain];
  return unused;
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec * 1e-9;
}

int main(int argc, char **argv) {
  const int count = argc > 1 ? atoi(argv[1]) : 1;
  if (count < 1) return 1;
  pthread_t threads[count];
  double best = 0;
  for (int trial = 0; trial < TRIALS; trial++) {
    const double started = now();
    for (int i = 0; i < count; i++) {
      if (pthread_create(&threads[i], NULL, multiply_add, NULL) != 0) return 1;
    }
    for (int i = 0; i < count; i++) pthread_join(threads[i], NULL);
    const double speed = 2.0 * LANES * CHAINS * STEPS * count / (now() - started) / 1e9;
    if (speed > best) best = speed;
  }
  printf("%.1f\n", best);
}
