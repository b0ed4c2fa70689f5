// A Node-API binding of the few MPI calls that a group needs. All of them block.

#include <mpi.h>
#include <node_api.h>
#include <stdio.h>

// MPI counts in int.
#define MAX_COUNT ((size_t)1 << 28)

typedef struct {
  char *data;
  size_t length, size;
  MPI_Datatype type;
} array;

static napi_value finish(napi_env env, int status) {
  char text[MPI_MAX_ERROR_STRING];
  int length;
  if (status == MPI_SUCCESS) return NULL;
  if (MPI_Error_string(status, text, &length) != MPI_SUCCESS)
    snprintf(text, sizeof text, "error %d", status);
  napi_throw_error(env, NULL, text);
  return NULL;
}

static bool read_array(napi_env env, napi_value value, array *a) {
  napi_typedarray_type type;
  void *data;
  if (napi_get_typedarray_info(env, value, &type, &a->length, &data, NULL, NULL) != napi_ok)
    return false;
  const struct {
    napi_typedarray_type ours;
    MPI_Datatype theirs;
    size_t size;
  } types[] = {
      {napi_float32_array, MPI_FLOAT, 4}, {napi_float64_array, MPI_DOUBLE, 8},
      {napi_int32_array, MPI_INT32_T, 4}, {napi_bigint64_array, MPI_INT64_T, 8},
      {napi_int8_array, MPI_INT8_T, 1},   {napi_uint8_array, MPI_UINT8_T, 1},
  };
  for (size_t i = 0; i < sizeof types / sizeof *types; i++) {
    if (types[i].ours != type) continue;
    *a = (array){data, a->length, types[i].size, types[i].theirs};
    return true;
  }
  return false;
}

// Each collective takes an array, which it overwrites, and one integer.
static bool read_arguments(napi_env env, napi_callback_info info, array *a, int32_t *number) {
  napi_value given[2];
  size_t count = 2;
  int started, ended;
  MPI_Initialized(&started);
  MPI_Finalized(&ended);
  if (started && !ended && napi_get_cb_info(env, info, &count, given, NULL, NULL) == napi_ok &&
      read_array(env, given[0], a) && napi_get_value_int32(env, given[1], number) == napi_ok)
    return true;
  napi_throw_type_error(env, NULL, "expected a typed array and an integer, while MPI is running");
  return false;
}

static int part_of(const array *a, size_t done) {
  return (int)(a->length - done < MAX_COUNT ? a->length - done : MAX_COUNT);
}

// The sum, or the maximum if the integer is not 0.
static napi_value reduce(napi_env env, napi_callback_info info) {
  array a;
  int32_t is_maximum;
  int status = MPI_SUCCESS;
  if (!read_arguments(env, info, &a, &is_maximum)) return NULL;
  for (size_t done = 0; done < a.length && status == MPI_SUCCESS; done += MAX_COUNT) {
    status = MPI_Allreduce(MPI_IN_PLACE, a.data + done * a.size, part_of(&a, done), a.type,
                           is_maximum ? MPI_MAX : MPI_SUM, MPI_COMM_WORLD);
  }
  return finish(env, status);
}

static napi_value broadcast(napi_env env, napi_callback_info info) {
  array a;
  int32_t root;
  int status = MPI_SUCCESS;
  if (!read_arguments(env, info, &a, &root)) return NULL;
  for (size_t done = 0; done < a.length && status == MPI_SUCCESS; done += MAX_COUNT)
    status = MPI_Bcast(a.data + done * a.size, part_of(&a, done), a.type, root, MPI_COMM_WORLD);
  return finish(env, status);
}

// Gives [rank, size].
static napi_value start(napi_env env, napi_callback_info info) {
  int provided, numbers[2];
  napi_value result, number;
  (void)info;
  const int status = MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &provided);
  if (status != MPI_SUCCESS) return finish(env, status);
  MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_RETURN);
  MPI_Comm_rank(MPI_COMM_WORLD, &numbers[0]);
  MPI_Comm_size(MPI_COMM_WORLD, &numbers[1]);
  napi_create_array(env, &result);
  for (uint32_t i = 0; i < 2; i++) {
    napi_create_int32(env, numbers[i], &number);
    napi_set_element(env, result, i, number);
  }
  return result;
}

static napi_value end(napi_env env, napi_callback_info info) {
  (void)info;
  return finish(env, MPI_Finalize());
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor methods[] = {
      {.utf8name = "start", .method = start},
      {.utf8name = "reduce", .method = reduce},
      {.utf8name = "broadcast", .method = broadcast},
      {.utf8name = "end", .method = end},
  };
  napi_define_properties(env, exports, sizeof methods / sizeof *methods, methods);
  return exports;
}
