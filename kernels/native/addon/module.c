// The Node-API binding. Its exports are described in ../addon.ts.

#include <node_api.h>
#include <stdalign.h>
#include <stdio.h>
#include <stdlib.h>

#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "runtime.h"

extern const gs_variant gs_variant_scalar, gs_variant_float64, gs_variant_avx2, gs_variant_avx512,
    gs_variant_neon;

#define MAX_ISAS 3

typedef struct {
  const char *name;
  const gs_variant *variant;
} instruction_set;

// Lists the instruction sets that this CPU runs, best last, and returns how many there are.
static int list_isas(instruction_set isas[MAX_ISAS]) {
  int count = 0;
  isas[count++] = (instruction_set){"scalar", &gs_variant_scalar};
#ifdef __x86_64__
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return count;
  isas[count++] = (instruction_set){"avx2", &gs_variant_avx2};
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl")) {
    isas[count++] = (instruction_set){"avx512", &gs_variant_avx512};
  }
#elif defined(__aarch64__)
  isas[count++] = (instruction_set){"neon", &gs_variant_neon};
#endif
  return count;
}

static napi_value fail(napi_env env, const char *message) {
  napi_throw_range_error(env, NULL, message);
  return NULL;
}

static napi_value number(napi_env env, double value) {
  napi_value result = NULL;
  napi_create_double(env, value, &result);
  return result;
}

static bool read_index(napi_env env, napi_value value, double limit, gs_int *index) {
  double found;
  if (napi_get_value_double(env, value, &found) != napi_ok || !(found >= 0 && found <= limit))
    return false;
  *index = (gs_int)found;
  return true;
}

static bool read_array(napi_env env, napi_value value, napi_typedarray_type *type,
                       gs_buffer *buffer) {
  // The sizes of napi_int8_array and the types after it.
  static const size_t sizes[] = {1, 1, 1, 2, 2, 4, 4, 4, 8, 8, 8};
  static alignas(GS_CACHE_LINE) char nothing[1];
  void *data;
  size_t length;
  if (napi_get_typedarray_info(env, value, type, &length, &data, NULL, NULL) != napi_ok)
    return false;
  if ((size_t)*type >= sizeof sizes / sizeof *sizes) return false;
  *buffer = data && length > 0 ? (gs_buffer){data, length * sizes[*type]} : (gs_buffer){nothing, 0};
  return true;
}

// The buffers come as arguments, not in an array, whose getters could detach one that was read.
static napi_value run(napi_env env, napi_callback_info info) {
  gs_runtime *runtime;
  size_t count = 0;
  napi_get_cb_info(env, info, &count, NULL, NULL, (void **)&runtime);
  if (count < 2) return fail(env, "run expects commands and their length.");
  gs_buffer *buffers =
      gs_block_resize(&runtime->arguments, count * (sizeof(gs_buffer) + sizeof(napi_value)));
  if (!buffers) return fail(env, "The native backend is out of memory.");
  napi_value *arguments = (napi_value *)(buffers + count);
  napi_get_cb_info(env, info, &count, arguments, NULL, NULL);

  napi_typedarray_type type;
  gs_buffer commands;
  gs_int length, failed;
  if (!read_array(env, arguments[0], &type, &commands) || type != napi_float64_array ||
      !read_index(env, arguments[1], (double)(commands.length / sizeof(double)), &length)) {
    return fail(env, "run expects a Float64Array of commands, and a length within it.");
  }
  for (size_t i = 2; i < count; i++) {
    if (!read_array(env, arguments[i], &type, &buffers[i - 2]))
      return fail(env, "run expects typed arrays as buffers.");
  }

  const gs_status status = gs_runtime_run(runtime, (const double *)commands.bytes, length, buffers,
                                          (gs_int)count - 2, &failed);
  if (status == GS_OK || status == GS_BAD_VALUE)
    return number(env, status == GS_OK ? -1 : (double)failed);
  if (status == GS_NO_MEMORY) return fail(env, "The native backend is out of memory.");
  char message[128];
  snprintf(message, sizeof message,
           "Native command %lld does not fit its buffers. Was the memory of a tensor transferred?",
           (long long)failed);
  return fail(env, message);
}

static napi_value configure(napi_env env, napi_callback_info info) {
  gs_runtime *runtime;
  napi_value arguments[3];
  size_t count = 3;
  napi_get_cb_info(env, info, &count, arguments, NULL, (void **)&runtime);
  instruction_set isas[MAX_ISAS];
  gs_int isa, threads;
  if (!read_index(env, arguments[0], list_isas(isas) - 1, &isa) ||
      !read_index(env, arguments[1], GS_MAX_THREADS, &threads) || threads < 1) {
    return fail(env, "configure expects the position of an instruction set, and a thread count.");
  }
  runtime->float32 = isas[isa].variant;
  napi_get_value_bool(env, arguments[2], &runtime->context.without_winograd);
  gs_runtime_set_threads(runtime, (int)threads);
  return NULL;
}

static napi_value misalignment(napi_env env, napi_callback_info info) {
  napi_value argument;
  size_t count = 1;
  napi_get_cb_info(env, info, &count, &argument, NULL, NULL);
  napi_typedarray_type type;
  gs_buffer buffer;
  if (!read_array(env, argument, &type, &buffer))
    return fail(env, "misalignment expects a typed array.");
  return number(env, (double)(-(uintptr_t)buffer.bytes % GS_CACHE_LINE));
}

// By default glibc maps and unmaps every large block, so each new tensor would fault in its pages,
// which takes longer than most kernels. With these thresholds, freed blocks are used again. They
// grow with `step_bytes`, which a training step frees and the next one needs again.
static void keep_freed_memory(gs_int step_bytes) {
#if defined(__GLIBC__) && !defined(__SANITIZE_ADDRESS__)
  mallopt(M_MMAP_THRESHOLD, (32 << 20) + (int)step_bytes / 4);
  mallopt(M_TRIM_THRESHOLD, (256 << 20) + (int)step_bytes);
#else
  (void)step_bytes;
#endif
}

static napi_value announce_memory(napi_env env, napi_callback_info info) {
  gs_runtime *runtime;
  napi_value argument;
  size_t count = 1;
  napi_get_cb_info(env, info, &count, &argument, NULL, (void **)&runtime);
  gs_int bytes, total;
  if (!read_index(env, argument, 1 << 30, &bytes))
    return fail(env, "announceMemory expects a number of bytes, up to a gibibyte.");
  napi_adjust_external_memory(env, bytes - runtime->announced_bytes, &total);
  if (bytes > runtime->announced_bytes) keep_freed_memory(bytes);
  runtime->announced_bytes = bytes;
  return NULL;
}

static napi_value export_list(napi_env env, napi_value exports, const char *name) {
  napi_value list = NULL;
  napi_create_array(env, &list);
  napi_set_named_property(env, exports, name, list);
  return list;
}

static void set_text(napi_env env, napi_value list, int index, const char *text) {
  napi_value value = NULL;
  napi_create_string_utf8(env, text, NAPI_AUTO_LENGTH, &value);
  napi_set_element(env, list, (uint32_t)index, value);
}

static void destroy(void *runtime) { gs_runtime_destroy(runtime); }

NAPI_MODULE_INIT() {
  const gs_variant *portable = &gs_variant_scalar;
  gs_runtime *runtime = gs_runtime_create(portable, &gs_variant_float64);
  if (!runtime) return fail(env, "The native backend is out of memory.");
  napi_add_env_cleanup_hook(env, destroy, runtime);
  keep_freed_memory(0);

  const napi_property_descriptor properties[] = {
      {.utf8name = "run", .method = run, .data = runtime},
      {.utf8name = "configure", .method = configure, .data = runtime},
      {.utf8name = "misalignment", .method = misalignment},
      {.utf8name = "announceMemory", .method = announce_memory, .data = runtime},
      {.utf8name = "maxThreads", .value = number(env, GS_MAX_THREADS)},
  };
  napi_define_properties(env, exports, sizeof properties / sizeof *properties, properties);

  napi_value list = export_list(env, exports, "commands");
  for (int i = 0; i < portable->command_count; i++)
    set_text(env, list, i, portable->commands[i].name);
  list = export_list(env, exports, "functions");
  for (int i = 0; i < portable->function_count; i++)
    set_text(env, list, i, portable->function_names[i]);
  instruction_set isas[MAX_ISAS];
  list = export_list(env, exports, "isas");
  for (int i = 0, count = list_isas(isas); i < count; i++) set_text(env, list, i, isas[i].name);
  return exports;
}
