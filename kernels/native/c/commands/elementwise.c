// The commands that work on one element at a time.

#include "../integer.c"
#include "../map.c"
#include "../random.c"
#include "reader.h"

static gs_status read_map(gs_context *context, gs_command *command) {
  gs_map map = {.loops = read_loops(command, 1)};
  map.input_count = read_integer(command, 0, command->buffer_count);
  map.output_count = command->buffer_count - map.input_count;
  map.constant_count = read_integer(command, 0, command->number_count);
  map.step_count = read_integer(command, 1, command->number_count);
  map.register_count = read_integer(command, 1, map.step_count);
  const gs_int first_register = map.input_count + map.constant_count;
  const gs_int last_slot = first_register + map.register_count - 1;

  map.constants = command->numbers + take_numbers(command, map.constant_count);
  map.steps = (const gs_map_step *)(command->integers + command->next_number);
  for (gs_int i = 0; i < map.step_count; i++) {
    read_function(command);
    read_integer(command, first_register, last_slot);
    read_integers(command, 3, 0, last_slot);
  }
  map.input_is_bool = read_integers(command, map.input_count, 0, 1);
  map.output_is_bool = read_integers(command, map.output_count, 0, 1);
  map.output_slots = read_integers(command, map.output_count, first_register, last_slot);

  map.inputs = command->buffers;
  map.input_strides = command->integers + command->next_number;
  for (gs_int i = 0; i < map.input_count; i++) {
    const gs_int *strides = read_strides(command, map.loops);
    if (!command->valid || !require(command, strides[map.loops.rank - 1] <= 1)) break;
    read_buffer(command, span_of(command, map.loops, strides, 1, 1),
                map.input_is_bool[i] ? 1 : sizeof(real));
  }
  map.outputs = command->buffers + map.input_count;
  for (gs_int i = 0; command->valid && i < map.output_count; i++) {
    read_buffer(command, loops_size(map.loops), map.output_is_bool[i] ? 1 : sizeof(real));
  }
  return RUN(gs_run_map, &map);
}

static gs_status read_integer_map(gs_context *context, gs_command *command) {
  gs_integer_map map = {.function = read_function(command)};
  map.loops = read_loops(command, 1);
  const gs_int count = read_integer(command, 1, 3);
  for (gs_int i = 0; i < count; i++) {
    const gs_dtype dtype = map.inputs[i].dtype = read_integer_type(command);
    const gs_int *strides = map.inputs[i].strides = read_strides(command, map.loops);
    map.inputs[i].values =
        read_buffer(command, span_of(command, map.loops, strides, 1, 1), size_of_dtype(dtype));
  }
  for (gs_int i = count; i < 3; i++) map.inputs[i] = map.inputs[count - 1];
  map.output_type = read_integer_type(command);
  map.output = read_buffer(command, loops_size(map.loops), size_of_dtype(map.output_type));
  return RUN(gs_run_integer_map, &map);
}

static gs_status read_cast(gs_context *context, gs_command *command) {
  gs_cast cast = {.count = read_size(command)};
  cast.from_type = read_dtype(command);
  cast.to_type = read_dtype(command);
  cast.from = read_buffer(command, cast.count, size_of_dtype(cast.from_type));
  cast.to = read_buffer(command, cast.count, size_of_dtype(cast.to_type));
  return RUN(gs_run_cast, &cast);
}

static gs_status read_random(gs_context *context, gs_command *command) {
  gs_random random = {.normal = read_flag(command)};
  random.count = read_size(command);
  random.key = read_buffer(command, 2, sizeof(uint32_t));
  random.y = read_reals(command, random.count);
  return RUN(gs_run_random, &random);
}
