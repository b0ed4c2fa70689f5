// The commands for recurrent layers.

#include "../recurrent.c"
#include "reader.h"

static gs_sequence read_sequence(gs_command *command) {
  gs_sequence q = {.cell = (gs_cell)read_integer(command, GS_TANH, GS_LSTM)};
  q.reverse = read_flag(command);
  q.steps = read_integer(command, 1, GS_MAX_SIZE);
  q.batch = read_size(command);
  q.size = read_integer(command, 1, GS_MAX_SIZE);
  return q;
}

static real *read_state(gs_command *command, const gs_sequence *q) {
  return read_reals(command, PRODUCT(q->batch, q->size));
}

// An array with `count` values for each unit of each sample at each step.
static real *read_steps(gs_command *command, const gs_sequence *q, gs_int count) {
  return read_reals(command, PRODUCT(q->steps, q->batch, count, q->size));
}

static gs_status read_recurrent(gs_context *context, gs_command *command) {
  gs_recurrent r = {.sequence = read_sequence(command)};
  gs_sequence *q = &r.sequence;
  r.gates = read_steps(command, q, gate_count(q->cell));
  q->weight = read_reals(command, PRODUCT(gate_count(q->cell), q->size, q->size));
  r.bias = read_reals(command, PRODUCT(gate_count(q->cell), q->size));
  q->h0 = read_state(command, q);
  if (q->cell == GS_LSTM) q->c0 = read_state(command, q);
  r.y = read_steps(command, q, 1);
  if (q->cell == GS_LSTM) r.c = read_state(command, q);
  r.saved = read_steps(command, q, saved_count(q->cell));
  return RUN(gs_run_recurrent, &r);
}

static gs_status read_recurrent_grad(gs_context *context, gs_command *command) {
  gs_recurrent_grad r = {.sequence = read_sequence(command)};
  gs_sequence *q = &r.sequence;
  r.dy = read_steps(command, q, 1);
  r.y = read_steps(command, q, 1);
  r.saved = read_steps(command, q, saved_count(q->cell));
  q->weight = read_reals(command, PRODUCT(gate_count(q->cell), q->size, q->size));
  q->h0 = read_state(command, q);
  if (q->cell == GS_LSTM) q->c0 = read_state(command, q);
  if (q->cell == GS_LSTM) r.dc = read_state(command, q);
  r.dgates = read_steps(command, q, gate_count(q->cell));
  r.dh0 = read_state(command, q);
  if (q->cell == GS_LSTM) r.dc0 = read_state(command, q);
  r.dhidden = q->cell == GS_GRU ? read_steps(command, q, 3) : r.dgates;
  return RUN(gs_run_recurrent_grad, &r);
}
