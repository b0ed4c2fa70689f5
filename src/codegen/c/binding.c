// Makes a model, with INPUTS inputs and OUTPUTS outputs, a module of Node's that is one function.

#define NAPI_VERSION 8

#include <node_api.h>

#define ARRAYS (1 + INPUTS + OUTPUTS)

int model_infer_with(const void *const *inputs, void *const *outputs, void *workspace);

// Takes a workspace with 64 bytes to spare, the inputs and the outputs. ../in-process.ts has
// checked their shapes, so an array can be too short only by having been detached.
static napi_value infer(napi_env env, napi_callback_info info) {
  napi_value arguments[ARRAYS], status = NULL;
  void *arrays[ARRAYS];
  size_t count = ARRAYS;
  if (napi_get_cb_info(env, info, &count, arguments, NULL, NULL) != napi_ok) return NULL;
  for (size_t i = 0; i < ARRAYS; i++) {
    size_t length;
    if (napi_get_typedarray_info(env, arguments[i], NULL, &length, &arrays[i], NULL, NULL) !=
        napi_ok)
      return NULL;
    if (length == 0) arrays[i] = NULL;
  }
  char *workspace = (char *)arrays[0] + -(uintptr_t)arrays[0] % 64;
  napi_create_int32(
      env, model_infer_with((const void *const *)arrays + 1, arrays + 1 + INPUTS, workspace),
      &status);
  return status;
}

NAPI_MODULE_INIT() {
  napi_create_function(env, "infer", NAPI_AUTO_LENGTH, infer, NULL, &exports);
  return exports;
}
