// What a compiled model has in place of the addon: one thread, and scratch in its workspace.
#pragma once

#include <math.h>
#include <string.h>

#include "../../../kernels/native/c/context.h"

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The weights are little-endian."
#endif

// A file of kernels has more than one model calls.
#pragma GCC diagnostic ignored "-Wunused-function"

#define GS_ALIGNED __attribute__((aligned(GS_ALIGNMENT)))

#ifdef __APPLE__
#define GS_BEGIN_READ_ONLY ".pushsection __TEXT,__const"
#else
#define GS_BEGIN_READ_ONLY ".pushsection .rodata"
#endif
#define GS_QUOTED(text) #text
#define GS_EXPANDED(macro) GS_QUOTED(macro)

// Has the assembler take an array from the file of its name, which costs the compiler nothing.
#define GS_EMBED(type, name)                                                                       \
  __asm__(GS_BEGIN_READ_ONLY "\n.balign " GS_EXPANDED(                                             \
      GS_ALIGNMENT) "\n" #name ":\n.incbin \"" #name ".bin\"\n.popsection");                       \
  extern const type name[] __asm__(#name) __attribute__((visibility("hidden")))

// Follows the values of gs_status.
#define GS_BAD_CPU 4

typedef struct {
  gs_status (*run)(gs_context *context);
  size_t scratch_offset, scratch_bytes;
} gs_step;

typedef struct {
  gs_context context;
  const void *const *inputs;
  void *const *outputs;
  char *workspace, *scratch;
  const gs_step *step;
} gs_host;

#define INPUT(index) (((gs_host *)context)->inputs[index])
#define OUTPUT(index) (((gs_host *)context)->outputs[index])
#define WORKSPACE(offset) ((void *)(((gs_host *)context)->workspace + (offset)))

static void *gs_reserve(gs_context *context, gs_int shared, gs_int scratch) {
  gs_host *host = (gs_host *)context;
  const gs_int start = (shared + GS_CACHE_LINE - 1) / GS_CACHE_LINE * GS_CACHE_LINE;
  if (start + scratch > (gs_int)host->step->scratch_bytes) return NULL;
  char *bytes = host->workspace + host->step->scratch_offset;
  host->scratch = bytes + start;
  return bytes;
}

static void gs_in_turn(gs_context *context, gs_task *task, const void *job, gs_int count,
                       int chunks) {
  (void)chunks;
  task(job, 0, count, ((gs_host *)context)->scratch);
}

// An input or an output. A list of them ends with one whose elements have no size.
typedef struct {
  size_t bytes, element_bytes;
  bool is_bool;
} gs_array;

typedef struct {
  const gs_array *inputs, *outputs;
  bool may_overlap; // Whether an output may share memory with an input.
} gs_interface;

static bool gs_are_usable(const gs_array *arrays, const void *const *pointers) {
  for (size_t i = 0; arrays[i].element_bytes > 0; i++) {
    if (!pointers || (!pointers[i] && arrays[i].bytes > 0)) return false;
    if ((uintptr_t)pointers[i] % arrays[i].element_bytes != 0) return false;
  }
  return true;
}

static gs_status gs_check_input(const gs_interface *arrays, gs_array input, const uint8_t *bytes,
                                void *const *outputs) {
  for (size_t i = 0; !arrays->may_overlap && arrays->outputs[i].element_bytes > 0; i++) {
    const uintptr_t from = (uintptr_t)bytes, to = (uintptr_t)outputs[i];
    if (from < to + arrays->outputs[i].bytes && to < from + input.bytes) return GS_BAD_COMMAND;
  }
  for (size_t i = 0; input.is_bool && i < input.bytes; i++) {
    if (bytes[i] > 1) return GS_BAD_VALUE;
  }
  return GS_OK;
}

static int gs_run_model(const gs_interface *arrays, const gs_step *steps, const void *const *inputs,
                        void *const *outputs, void *workspace) {
  if (!steps) return GS_BAD_CPU;
  if (!workspace || (uintptr_t)workspace % 8 != 0 || !gs_are_usable(arrays->inputs, inputs) ||
      !gs_are_usable(arrays->outputs, (const void *const *)outputs)) {
    return GS_BAD_COMMAND;
  }
  gs_status status = GS_OK;
  for (size_t i = 0; status == GS_OK && arrays->inputs[i].element_bytes > 0; i++) {
    status = gs_check_input(arrays, arrays->inputs[i], inputs[i], outputs);
  }
  gs_host host = {{1, gs_reserve, gs_in_turn, false}, inputs, outputs, workspace, NULL, steps};
  for (; status == GS_OK && host.step->run; host.step++) {
    status = host.step->run(&host.context);
    // The next step may see the same bytes as another type.
    __asm__ volatile("" ::: "memory");
  }
  return status;
}
