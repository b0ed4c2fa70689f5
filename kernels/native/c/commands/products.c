// The commands for matrix products, convolution and pooling.

#include "../conv.c"
#include "../conv_weight.c"
#include "../int8_conv.c"
#include "../int8_linear.c"
#include "../packed.c"
#include "../pool.c"
#include "reader.h"

static gs_epilogue read_epilogue(gs_command *command, gs_int biases, gs_int outputs) {
  gs_epilogue epilogue = {.bias = read_optional_reals(command, biases)};
  epilogue.residual = read_optional_reals(command, outputs);
  epilogue.activation = read_function(command);
  return epilogue;
}

static matrix read_factor(gs_command *command, gs_loops batch, const gs_int **strides, gs_int rows,
                          gs_int columns) {
  const bool transposed = read_flag(command);
  *strides = read_strides(command, batch);
  const real *values =
      read_reals(command, span_of(command, batch, *strides, 1, PRODUCT(rows, columns)));
  return transposed ? (matrix){values, 1, rows} : (matrix){values, columns, 1};
}

static gs_status read_matmul(gs_context *context, gs_command *command) {
  gs_matmul mm = {.m = read_size(command)};
  mm.n = read_size(command);
  mm.k = read_size(command);
  mm.batch = read_loops(command, 0);
  mm.a = read_factor(command, mm.batch, &mm.a_strides, mm.m, mm.k);
  mm.b = read_factor(command, mm.batch, &mm.b_strides, mm.k, mm.n);
  const gs_int outputs = PRODUCT(loops_size(mm.batch), mm.m, mm.n);
  mm.epilogue = read_epilogue(command, mm.n, outputs);
  mm.c = read_reals(command, outputs);
  return RUN(gs_run_matmul, &mm);
}

static gs_status read_packed_linear(gs_context *context, gs_command *command) {
  gs_packed_linear p = {.m = read_size(command)};
  p.n = read_size(command);
  p.k = read_size(command);
  p.width = read_integer(command, 1, BLOCK_COLUMNS);
  require(command, p.width % LANES == 0);
  p.x = read_reals(command, PRODUCT(p.m, p.k));
  p.weight = read_reals(command, PRODUCT(round_up(p.n, p.width), p.k));
  p.epilogue = read_epilogue(command, p.n, PRODUCT(p.m, p.n));
  p.y = read_reals(command, PRODUCT(p.m, p.n));
  return RUN(gs_run_packed_linear, &p);
}

static gs_axis read_axis(gs_command *command) {
  const gs_int *n = read_integers(command, 5, 1, INT32_MAX);
  const gs_int pad = read_integer(command, 0, INT32_MAX);
  if (!command->valid) return (gs_axis){1, 1, 1, 1, 1, 0};
  const gs_axis axis = {
      .input = n[0], .output = n[1], .taps = n[2], .stride = n[3], .dilation = n[4], .pad = pad};
  // A window that reaches no further than this keeps every offset into a plane within 64 bits.
  require(command, (axis.output - 1) * axis.stride + (axis.taps - 1) * axis.dilation <= INT32_MAX);
  return axis;
}

typedef struct {
  gs_conv_shape shape;
  gs_int inputs, weights, outputs;
} conv_sizes;

static conv_sizes read_conv_sizes(gs_command *command) {
  gs_conv_shape s = {.batch = read_size(command)};
  s.groups = read_integer(command, 1, GS_MAX_SIZE);
  s.in_channels = read_size(command);
  s.out_channels = read_size(command);
  s.y = read_axis(command);
  s.x = read_axis(command);
  return (conv_sizes){s, PRODUCT(s.batch, s.groups, s.in_channels, s.y.input, s.x.input),
                      PRODUCT(s.groups, s.out_channels, s.in_channels, s.y.taps, s.x.taps),
                      PRODUCT(s.batch, s.groups, s.out_channels, s.y.output, s.x.output)};
}

static gs_status read_conv(gs_context *context, gs_command *command) {
  const conv_sizes sizes = read_conv_sizes(command);
  gs_conv conv = {.shape = sizes.shape, .x = read_reals(command, sizes.inputs)};
  conv.weight = read_reals(command, sizes.weights);
  conv.epilogue =
      read_epilogue(command, PRODUCT(sizes.shape.groups, sizes.shape.out_channels), sizes.outputs);
  conv.y = read_reals(command, sizes.outputs);
  return RUN(gs_run_conv, &conv);
}

static gs_int8_operands read_int8_operands(gs_command *command, gs_int inputs, gs_int filters,
                                           gs_int depth, gs_int outputs) {
  require(command, depth <= MAX_INT8_DEPTH);
  gs_int8_operands o = {.x = read_reals(command, inputs)};
  o.weight = read_buffer(command, PRODUCT(filters, depth), 1);
  o.weight_scales = read_reals(command, filters);
  o.scale = read_reals(command, 1);
  o.zero = read_buffer(command, 1, 1);
  o.epilogue = read_epilogue(command, filters, outputs);
  o.y = read_reals(command, outputs);
  return o;
}

static gs_status read_int8_linear(gs_context *context, gs_command *command) {
  gs_int8_linear p = {.m = read_size(command)};
  p.n = read_size(command);
  p.k = read_size(command);
  p.operands = read_int8_operands(command, PRODUCT(p.m, p.k), p.n, p.k, PRODUCT(p.m, p.n));
  return RUN(gs_run_int8_linear, &p);
}

static gs_status read_int8_conv(gs_context *context, gs_command *command) {
  const conv_sizes sizes = read_conv_sizes(command);
  const gs_conv_shape s = sizes.shape;
  require(command, s.groups == 1 && s.out_channels > 0);
  const gs_int depth = PRODUCT(s.in_channels, s.y.taps, s.x.taps);
  const gs_int8_conv conv = {
      s, read_int8_operands(command, sizes.inputs, s.out_channels, depth, sizes.outputs)};
  return RUN(gs_run_int8_conv, &conv);
}

static gs_status read_conv_grad_input(gs_context *context, gs_command *command) {
  const conv_sizes sizes = read_conv_sizes(command);
  gs_conv_grad_input grad = {.shape = sizes.shape, .dy = read_reals(command, sizes.outputs)};
  grad.weight = read_reals(command, sizes.weights);
  grad.dx = read_reals(command, sizes.inputs);
  return RUN(gs_run_conv_grad_input, &grad);
}

static gs_status read_conv_grad_weight(gs_context *context, gs_command *command) {
  const conv_sizes sizes = read_conv_sizes(command);
  gs_conv_grad_weight grad = {.shape = sizes.shape, .dy = read_reals(command, sizes.outputs)};
  grad.x = read_reals(command, sizes.inputs);
  grad.dweight = read_reals(command, sizes.weights);
  return RUN(gs_run_conv_grad_weight, &grad);
}

static gs_status read_max_pool(gs_context *context, gs_command *command) {
  gs_max_pool pool = {.planes = read_size(command)};
  pool.y = read_axis(command);
  pool.x = read_axis(command);
  require(command, PRODUCT(pool.y.input, pool.x.input) <= 1 << 24);
  const gs_int outputs = PRODUCT(pool.planes, pool.y.output, pool.x.output);
  pool.input = read_reals(command, PRODUCT(pool.planes, pool.y.input, pool.x.input));
  pool.output = read_reals(command, outputs);
  pool.indices = read_buffer(command, outputs, sizeof(int32_t));
  return RUN(gs_run_max_pool, &pool);
}

static const gs_span *read_spans(gs_command *command, gs_int count, gs_int input) {
  const gs_span *spans = (const gs_span *)(command->integers + command->next_number);
  for (gs_int i = 0; command->valid && i < count; i++) {
    read_integers(command, 2, 0, input);
    read_integer(command, -GS_MAX_SIZE, GS_MAX_SIZE);
  }
  return spans;
}

static gs_status read_avg_pool(gs_context *context, gs_command *command) {
  gs_avg_pool pool = {.gradient = read_flag(command)};
  pool.planes = read_size(command);
  pool.height = read_size(command);
  pool.width = read_size(command);
  pool.out_height = read_size(command);
  pool.out_width = read_size(command);
  pool.rows = read_spans(command, pool.out_height, pool.height);
  pool.columns = read_spans(command, pool.out_width, pool.width);
  const gs_int whole = PRODUCT(pool.planes, pool.height, pool.width);
  const gs_int pooled = PRODUCT(pool.planes, pool.out_height, pool.out_width);
  pool.from = read_reals(command, pool.gradient ? pooled : whole);
  pool.to = read_reals(command, pool.gradient ? whole : pooled);
  return RUN(gs_run_avg_pool, &pool);
}
