// Each thread has a queue of chunks, and takes from the others' once its own is empty. So a thread
// tends to meet the same data in one kernel after another, yet the caller never waits for a thread
// that is asleep or has lost its core, unless that thread is in the middle of a chunk.
#define _POSIX_C_SOURCE 200809L

#include "pool.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

// Long enough to span the JavaScript between two kernels, or a minor garbage collection.
#define SPIN_NANOSECONDS 1000000
#define PAUSES_PER_YIELD 256
#define STACK_BYTES (1 << 20)

typedef struct {
  // The next chunk in the low half, and the end of the queue in the high half.
  alignas(GS_CACHE_LINE) atomic_uint queue;
  gs_pool *pool;
  pthread_t thread;
  bool started;
} member;

struct gs_pool {
  // A thread reads `work` only after taking a chunk, and it stays as it is until all are done.
  alignas(GS_CACHE_LINE) gs_work work;
  atomic_uint generation;
  int threads;
  alignas(GS_CACHE_LINE) atomic_int unfinished;
  alignas(GS_CACHE_LINE) atomic_int sleepers;
  atomic_bool stopping;
  pthread_mutex_t mutex;
  pthread_cond_t wake;
  member members[];
};

static void relax(unsigned spins) {
  if (spins % PAUSES_PER_YIELD == 0) sched_yield();
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  __asm__ volatile("yield");
#endif
}

static int64_t nanoseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

// The owner of a queue takes from its front, and the others from its back. Returns -1 if it is
// empty.
static int take_chunk(member *from, bool owner) {
  unsigned queue = atomic_load(&from->queue);
  while ((queue & 0xffff) < queue >> 16) {
    if (atomic_compare_exchange_weak(&from->queue, &queue, owner ? queue + 1 : queue - 0x10000)) {
      return (int)(owner ? queue & 0xffff : (queue >> 16) - 1);
    }
  }
  return -1;
}

static gs_int chunk_start(const gs_work *work, int chunk) {
  return work->count * chunk / work->chunks;
}

static void help(gs_pool *pool, int self) {
  int done = 0;
  for (int i = 0; i < pool->threads; i++) {
    member *from = &pool->members[(self + i) % pool->threads];
    for (int chunk; (chunk = take_chunk(from, i == 0)) >= 0; done++) {
      const gs_work *work = &pool->work;
      work->task(work->job, chunk_start(work, chunk), chunk_start(work, chunk + 1),
                 work->scratch + (size_t)self * work->scratch_stride);
    }
  }
  if (done > 0) atomic_fetch_sub(&pool->unfinished, done);
}

static void await_change(gs_pool *pool, unsigned seen) {
  int64_t deadline = 0;
  for (unsigned spins = 1; atomic_load(&pool->generation) == seen; spins++) {
    relax(spins);
    if (spins % PAUSES_PER_YIELD != 0) continue;
    if (deadline == 0) deadline = nanoseconds() + SPIN_NANOSECONDS;
    if (nanoseconds() < deadline) continue;
    pthread_mutex_lock(&pool->mutex);
    atomic_fetch_add(&pool->sleepers, 1);
    while (atomic_load(&pool->generation) == seen) pthread_cond_wait(&pool->wake, &pool->mutex);
    atomic_fetch_sub(&pool->sleepers, 1);
    pthread_mutex_unlock(&pool->mutex);
  }
}

static void announce(gs_pool *pool) {
  atomic_fetch_add(&pool->generation, 1);
  if (atomic_load(&pool->sleepers) == 0) return;
  pthread_mutex_lock(&pool->mutex);
  pthread_cond_broadcast(&pool->wake);
  pthread_mutex_unlock(&pool->mutex);
}

static void *serve(void *argument) {
  member *self = argument;
  gs_pool *pool = self->pool;
  for (;;) {
    const unsigned seen = atomic_load(&pool->generation);
    if (atomic_load(&pool->stopping)) return NULL;
    help(pool, (int)(self - pool->members));
    await_change(pool, seen);
  }
}

void gs_pool_run(gs_pool *pool, const gs_work *work) {
  pool->work = *work;
  atomic_store_explicit(&pool->unfinished, work->chunks, memory_order_relaxed);
  const unsigned chunks = (unsigned)work->chunks, threads = (unsigned)pool->threads;
  for (unsigned i = 0; i < threads; i++) {
    const unsigned first = (chunks * i + threads - 1) / threads;
    const unsigned end = (chunks * (i + 1) + threads - 1) / threads;
    atomic_store_explicit(&pool->members[i].queue, end << 16 | first, memory_order_release);
  }
  announce(pool);
  help(pool, 0);
  for (unsigned spins = 1; atomic_load(&pool->unfinished) > 0; spins++) relax(spins);
}

gs_pool *gs_pool_create(int threads) {
  const size_t bytes = sizeof(gs_pool) + (size_t)threads * sizeof(member);
  gs_pool *pool = aligned_alloc(GS_CACHE_LINE, bytes);
  if (!pool) return NULL;
  memset(pool, 0, bytes);
  pool->threads = threads;
  pthread_mutex_init(&pool->mutex, NULL);
  pthread_cond_init(&pool->wake, NULL);

  // New threads inherit this mask, which leaves every signal to Node's own threads.
  sigset_t all, previous;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &previous);
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, STACK_BYTES);
  for (int i = 1; i < threads; i++) {
    member *added = &pool->members[i];
    added->pool = pool;
    added->started = pthread_create(&added->thread, &attributes, serve, added) == 0;
  }
  pthread_attr_destroy(&attributes);
  pthread_sigmask(SIG_SETMASK, &previous, NULL);
  return pool;
}

void gs_pool_destroy(gs_pool *pool) {
  if (!pool) return;
  atomic_store(&pool->stopping, true);
  announce(pool);
  for (int i = 1; i < pool->threads; i++) {
    if (pool->members[i].started) pthread_join(pool->members[i].thread, NULL);
  }
  pthread_cond_destroy(&pool->wake);
  pthread_mutex_destroy(&pool->mutex);
  free(pool);
}
