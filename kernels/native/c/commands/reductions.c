// The commands that reduce, or that normalise by a reduction.

#include "../group_norm.c"
#include "../reduce.c"
#include "../row_norm.c"
#include "../softmax.c"
#include "reader.h"

static gs_status read_reduce(gs_context *context, gs_command *command) {
  gs_reduce r = {.reduction = (gs_reduction)read_integer(command, GS_SUM, GS_MIN)};
  r.reduce_width = read_flag(command);
  r.width = read_size(command);
  r.kept = read_loops(command, 0);
  r.kept_strides = read_strides(command, r.kept);
  r.reduced = read_loops(command, 0);
  r.reduced_strides = read_strides(command, r.reduced);
  PRODUCT(loops_size(r.kept), loops_size(r.reduced), r.width);
  const gs_int reach = span_of(command, r.reduced, r.reduced_strides, 1, r.width);
  r.x = read_reals(command, span_of(command, r.kept, r.kept_strides, 1, reach));
  r.y = read_reals(command, PRODUCT(loops_size(r.kept), r.reduce_width ? 1 : r.width));
  return RUN(gs_run_reduce, &r);
}

static gs_status read_arg_extreme(gs_context *context, gs_command *command) {
  gs_arg_extreme e = {.smallest = read_flag(command)};
  e.outer = read_size(command);
  e.length = read_integer(command, 1, GS_MAX_SIZE);
  e.inner = read_size(command);
  e.x = read_reals(command, PRODUCT(e.outer, e.length, e.inner));
  e.indices = read_buffer(command, PRODUCT(e.outer, e.inner), sizeof(int64_t));
  return RUN(gs_run_arg_extreme, &e);
}

static gs_status read_softmax(gs_context *context, gs_command *command) {
  gs_softmax s = {.logarithm = read_flag(command)};
  s.outer = read_size(command);
  s.length = read_size(command);
  s.inner = read_size(command);
  const gs_int size = PRODUCT(s.outer, s.length, s.inner);
  s.dy = read_optional_reals(command, size);
  s.from = read_reals(command, size);
  s.to = read_reals(command, size);
  return RUN(gs_run_softmax, &s);
}

static gs_status read_cross_entropy(gs_context *context, gs_command *command) {
  gs_cross_entropy loss = {.rows = read_size(command)};
  loss.classes = read_size(command);
  loss.ignore_index = read_integer(command, GS_NOT_INTEGER + 1, INT64_MAX);
  loss.label_type = read_integer_type(command);
  const gs_int size = PRODUCT(loss.rows, loss.classes);
  loss.dlosses = read_optional_reals(command, loss.rows);
  loss.logits = read_reals(command, size);
  loss.labels = read_buffer(command, loss.rows, size_of_dtype(loss.label_type));
  loss.result = read_reals(command, loss.dlosses ? size : loss.rows);
  return RUN(gs_run_cross_entropy, &loss);
}

static gs_channel_norm read_channel_norm(gs_command *command) {
  gs_channel_norm norm = {.batch = read_size(command)};
  norm.channels = read_size(command);
  norm.area = read_size(command);
  norm.eps = (real)read_number(command);
  return norm;
}

static void read_statistics(gs_command *command, gs_batch_norm *bn) {
  bn->mean = read_reals(command, bn->norm.channels);
  bn->variance = read_reals(command, bn->norm.channels);
}

static gs_status read_batch_norm(gs_context *context, gs_command *command) {
  gs_batch_norm bn = {.norm = read_channel_norm(command)};
  const gs_int channels = bn.norm.channels, size = PRODUCT(bn.norm.batch, channels, bn.norm.area);
  bn.training = read_flag(command);
  bn.x = read_reals(command, size);
  bn.weight = read_reals(command, channels);
  bn.bias = read_reals(command, channels);
  if (!bn.training) read_statistics(command, &bn);
  bn.epilogue.residual = read_optional_reals(command, size);
  bn.epilogue.activation = read_function(command);
  bn.y = read_reals(command, size);
  if (bn.training) read_statistics(command, &bn);
  return RUN(gs_run_batch_norm, &bn);
}

static gs_status read_batch_norm_grad(gs_context *context, gs_command *command) {
  gs_batch_norm_grad bn = {.norm = read_channel_norm(command)};
  const gs_int channels = bn.norm.channels, size = PRODUCT(bn.norm.batch, channels, bn.norm.area);
  bn.dy = read_reals(command, size);
  bn.x = read_reals(command, size);
  bn.weight = read_reals(command, channels);
  bn.mean = read_reals(command, channels);
  bn.variance = read_reals(command, channels);
  bn.activation = read_function(command);
  if (bn.activation != FN_cast) bn.bias = read_reals(command, channels);
  bn.dx = read_reals(command, size);
  bn.dweight = read_reals(command, channels);
  bn.dbias = read_reals(command, channels);
  return RUN(gs_run_batch_norm_grad, &bn);
}

static gs_status read_row_norm(gs_context *context, gs_command *command) {
  gs_row_norm norm = {.rows = read_size(command)};
  norm.length = read_size(command);
  norm.eps = (real)read_number(command);
  norm.before = read_function(command);
  norm.after = read_function(command);
  const gs_int size = PRODUCT(norm.rows, norm.length);
  norm.x = read_reals(command, size);
  norm.weight = read_reals(command, norm.length);
  norm.bias = read_optional_reals(command, norm.length);
  norm.y = read_reals(command, size);
  return RUN(gs_run_row_norm, &norm);
}

static gs_status read_row_norm_grad(gs_context *context, gs_command *command) {
  gs_row_norm_grad norm = {.rows = read_size(command)};
  norm.length = read_size(command);
  norm.eps = (real)read_number(command);
  const gs_int size = PRODUCT(norm.rows, norm.length);
  norm.dy = read_reals(command, size);
  norm.x = read_reals(command, size);
  norm.weight = read_reals(command, norm.length);
  norm.dx = read_reals(command, size);
  norm.dweight = read_reals(command, norm.length);
  norm.dbias = read_optional_reals(command, norm.length);
  return RUN(gs_run_row_norm_grad, &norm);
}

static gs_status read_group_norm(gs_context *context, gs_command *command) {
  gs_group_norm gn = {.batch = read_size(command)};
  gn.groups = read_size(command);
  gn.channels = read_size(command);
  gn.area = read_size(command);
  gn.eps = (real)read_number(command);
  const gs_int size = PRODUCT(gn.batch, gn.groups, gn.channels, gn.area);
  const gs_int channels = PRODUCT(gn.groups, gn.channels);
  require(command, channels > 0 && gn.area > 0);
  gn.dy = read_optional_reals(command, size);
  gn.x = read_reals(command, size);
  gn.weight = read_reals(command, channels);
  if (gn.dy) {
    gn.dx = read_reals(command, size);
    gn.dweight = read_reals(command, channels);
    gn.dbias = read_reals(command, channels);
  } else {
    gn.bias = read_reals(command, channels);
    gn.y = read_reals(command, size);
  }
  return RUN(gs_run_group_norm, &gn);
}
