// The commands that update parameters.

#include "../update.c"
#include "reader.h"

static gs_status read_sgd(gs_context *context, gs_command *command) {
  gs_sgd sgd = {.count = read_size(command)};
  sgd.nesterov = read_flag(command);
  sgd.maximize = read_flag(command);
  sgd.parameter.before = read_reals(command, sgd.count);
  sgd.grad = read_reals(command, sgd.count);
  const double *settings = read_buffer(command, 4, sizeof(double));
  sgd.velocity.before = read_optional_reals(command, sgd.count);
  sgd.parameter.after = read_reals(command, sgd.count);
  if (sgd.velocity.before) sgd.velocity.after = read_reals(command, sgd.count);
  if (!command->valid) return GS_BAD_COMMAND;
  sgd.lr = settings[0];
  sgd.weight_decay = settings[1];
  sgd.momentum = settings[2];
  sgd.dampening = settings[3];
  return RUN(gs_run_sgd, &sgd);
}

static gs_status read_adam(gs_context *context, gs_command *command) {
  gs_adam adam = {.count = read_size(command)};
  adam.decoupled = read_flag(command);
  adam.maximize = read_flag(command);
  adam.parameter.before = read_reals(command, adam.count);
  adam.grad = read_reals(command, adam.count);
  const double *settings = read_buffer(command, 5, sizeof(double));
  const float *step = read_buffer(command, 1, sizeof(float));
  adam.mean.before = read_reals(command, adam.count);
  adam.square.before = read_reals(command, adam.count);
  adam.max_square.before = read_optional_reals(command, adam.count);
  adam.parameter.after = read_reals(command, adam.count);
  adam.mean.after = read_reals(command, adam.count);
  adam.square.after = read_reals(command, adam.count);
  if (adam.max_square.before) adam.max_square.after = read_reals(command, adam.count);
  if (!command->valid) return GS_BAD_COMMAND;
  adam.lr = settings[0];
  adam.weight_decay = settings[1];
  adam.beta1 = settings[2];
  adam.beta2 = settings[3];
  adam.eps = settings[4];
  adam.step = *step;
  return RUN(gs_run_adam, &adam);
}
