// The command for attention and its gradient.

#include "../attention.c"
#include "reader.h"

static void read_mask(gs_command *command, gs_attention *a, gs_int rows) {
  a->mask_is_bool = read_flag(command);
  a->mask_loops = read_loops(command, 2);
  a->mask_strides = read_strides(command, a->mask_loops);
  if (!command->valid) return;
  const gs_int last = a->mask_loops.rank - 1;
  require(command, loops_size(outer_loops(a->mask_loops, 1)) == rows &&
                       a->mask_loops.shape[last] == a->keys && a->mask_strides[last] <= 1);
  a->mask = read_buffer(command, span_of(command, a->mask_loops, a->mask_strides, 1, 1),
                        a->mask_is_bool ? 1 : sizeof(real));
}

static gs_status read_attention(gs_context *context, gs_command *command) {
  gs_attention a = {.kv_heads = read_size(command)};
  a.group = read_size(command);
  a.queries = read_size(command);
  a.keys = read_size(command);
  a.depth = read_size(command);
  a.value_depth = read_size(command);
  a.scale = (real)read_number(command);
  a.mask_fill = (real)read_number(command);
  a.dropout = read_number(command);
  a.causal = read_flag(command);
  a.zero_masked_rows = read_flag(command);
  a.zero_nan_rows = read_flag(command);
  const gs_int rows = PRODUCT(a.kv_heads, a.group, a.queries),
               kv_rows = PRODUCT(a.kv_heads, a.keys);
  PRODUCT(rows, ceil_div(a.keys, 1024)); // Keeps the position of every score within 64 bits.

  a.dy = read_optional_reals(command, PRODUCT(rows, a.value_depth));
  a.q = read_reals(command, PRODUCT(rows, a.depth));
  a.k = read_reals(command, PRODUCT(kv_rows, a.depth));
  a.v = read_reals(command, PRODUCT(kv_rows, a.value_depth));
  if (read_flag(command)) read_mask(command, &a, rows);
  if (a.dropout > 0) a.key = read_buffer(command, 2, sizeof(uint32_t));
  if (a.dy) {
    a.dq = read_reals(command, PRODUCT(rows, a.depth));
    a.dk = read_reals(command, PRODUCT(kv_rows, a.depth));
    a.dv = read_reals(command, PRODUCT(kv_rows, a.value_depth));
  } else {
    a.y = read_reals(command, PRODUCT(rows, a.value_depth));
  }
  return RUN(gs_run_attention, &a);
}
