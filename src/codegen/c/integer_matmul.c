// Products of matrices of integers, whose arrays stand where the struct says reals.
#pragma once

#include "../../../kernels/native/c/matmul.c"

static gs_status gs_run_integer_matmul(gs_context *context, gs_dtype dtype, const gs_matmul *mm) {
  const gs_epilogue *epilogue = &mm->epilogue;
  (void)context;
  for (gs_int row = 0; row < loops_size(mm->batch) * mm->m; row++) {
    const gs_int a = offset_at(mm->batch, mm->a_strides, row / mm->m) + row % mm->m * mm->a.row;
    const gs_int b = offset_at(mm->batch, mm->b_strides, row / mm->m);
    for (gs_int j = 0, at = row * mm->n; j < mm->n; j++, at++) {
      uint64_t sum = epilogue->bias ? (uint64_t)load_integer(epilogue->bias, dtype, j) : 0;
      if (epilogue->residual) sum += (uint64_t)load_integer(epilogue->residual, dtype, at);
      for (gs_int k = 0; k < mm->k; k++) {
        sum += (uint64_t)load_integer(mm->a.values, dtype, a + k * mm->a.column) *
               (uint64_t)load_integer(mm->b.values, dtype, b + k * mm->b.row + j * mm->b.column);
      }
      store_integer(mm->c, dtype, at, (int64_t)sum);
      // Of the activations, only relu takes integers.
      if (epilogue->activation == FN_relu && load_integer(mm->c, dtype, at) < 0)
        store_integer(mm->c, dtype, at, 0);
    }
  }
  return GS_OK;
}
