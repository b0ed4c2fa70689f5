// Written by `node scripts/generate-commands.js`. Do not edit.
#include "../map.c"
#include "../integer.c"
#include "../random.c"
#include "../update.c"
#include "../copy.c"
#include "../index.c"
#include "../delay.c"
#include "../matmul.c"
#include "../packed.c"
#include "../conv.c"
#include "../conv_weight.c"
#include "../int8_linear.c"
#include "../int8_conv.c"
#include "../pool.c"
#include "../reduce.c"
#include "../lines.c"
#include "../softmax.c"
#include "../batch_norm.c"
#include "../row_norm.c"
#include "../group_norm.c"
#include "../attention/attention.c"
#include "../rotary.c"
#include "../recurrent.c"
#include "../reader.h"
READER(map,
  a.loops = read_loops(command, 1);
  a.input_count = read_size(command);
  a.output_count = read_size(command);
  a.constant_count = read_size(command);
  a.step_count = read_integer(command, 1, GS_MAX_SIZE);
  a.register_count = read_integer(command, 1, a.step_count);
  a.constants = read_numbers(command, a.constant_count);
  a.steps = read_map_steps(command, a.step_count, a.input_count + a.constant_count, a.input_count + a.constant_count + a.register_count - 1);
  a.output_slots = read_integers(command, a.output_count, a.input_count + a.constant_count, a.input_count + a.constant_count + a.register_count - 1);
  a.input_is_bool = read_integers(command, a.input_count, 0, 1);
  a.output_is_bool = read_integers(command, a.output_count, 0, 1);
  a.input_strides = read_integers(command, a.input_count * a.loops.rank, 0, GS_MAX_SIZE);
  a.inputs = read_map_arrays(command, a.input_count, a.input_is_bool, a.loops, a.input_strides);
  a.outputs = read_map_arrays(command, a.output_count, a.output_is_bool, a.loops, NULL);)
READER(integer_map,
  a.function = read_function(command);
  a.loops = read_loops(command, 1);
  a.inputs[0].dtype = CHOICE(GS_int32, GS_int64, GS_int8, GS_uint8, GS_bool);
  a.inputs[1].dtype = CHOICE(GS_int32, GS_int64, GS_int8, GS_uint8, GS_bool);
  a.inputs[2].dtype = CHOICE(GS_int32, GS_int64, GS_int8, GS_uint8, GS_bool);
  a.inputs[0].strides = read_integers(command, a.loops.rank, 0, GS_MAX_SIZE);
  a.inputs[1].strides = read_integers(command, a.loops.rank, 0, GS_MAX_SIZE);
  a.inputs[2].strides = read_integers(command, a.loops.rank, 0, GS_MAX_SIZE);
  a.inputs[0].values = read_buffer(command, span_of(command, a.loops, a.inputs[0].strides, 1, 1), size_of_dtype(a.inputs[0].dtype));
  a.inputs[1].values = read_buffer(command, span_of(command, a.loops, a.inputs[1].strides, 1, 1), size_of_dtype(a.inputs[1].dtype));
  a.inputs[2].values = read_buffer(command, span_of(command, a.loops, a.inputs[2].strides, 1, 1), size_of_dtype(a.inputs[2].dtype));
  a.output_type = CHOICE(GS_int32, GS_int64, GS_int8, GS_uint8, GS_bool);
  a.output = read_buffer(command, loops_size(a.loops), size_of_dtype(a.output_type));)
READER(cast,
  a.count = read_size(command);
  a.from_type = CHOICE(GS_float32, GS_float64, GS_int32, GS_int64, GS_int8, GS_uint8, GS_bool);
  a.to_type = CHOICE(GS_float32, GS_float64, GS_int32, GS_int64, GS_int8, GS_uint8, GS_bool);
  a.from = read_buffer(command, a.count, size_of_dtype(a.from_type));
  a.to = read_buffer(command, a.count, size_of_dtype(a.to_type));)
READER(random,
  a.normal = read_flag(command);
  a.count = read_size(command);
  a.key = read_buffer(command, 2, 4);
  a.y = read_reals(command, a.count);)
READER(sgd,
  a.count = read_size(command);
  a.nesterov = read_flag(command);
  a.maximize = read_flag(command);
  a.settings = read_buffer(command, 4, 8);
  a.grad = read_reals(command, a.count);
  a.parameter.before = read_reals(command, a.count);
  a.parameter.after = read_reals(command, a.count);
  a.velocity.before = read_flag(command) ? read_reals(command, a.count) : NULL;
  a.velocity.after = a.velocity.before ? read_reals(command, a.count) : NULL;)
READER(adam,
  a.count = read_size(command);
  a.decoupled = read_flag(command);
  a.maximize = read_flag(command);
  a.settings = read_buffer(command, 5, 8);
  a.step = read_buffer(command, 1, 4);
  a.grad = read_reals(command, a.count);
  a.parameter.before = read_reals(command, a.count);
  a.parameter.after = read_reals(command, a.count);
  a.mean.before = read_reals(command, a.count);
  a.mean.after = read_reals(command, a.count);
  a.square.before = read_reals(command, a.count);
  a.square.after = read_reals(command, a.count);
  a.max_square.before = read_flag(command) ? read_reals(command, a.count) : NULL;
  a.max_square.after = a.max_square.before ? read_reals(command, a.count) : NULL;)
READER(fill,
  a.size = read_element_bytes(command);
  a.count = read_size(command);
  a.low_bits = read_integer(command, 0, UINT32_MAX);
  a.high_bits = read_integer(command, 0, UINT32_MAX);
  a.to = read_buffer(command, a.count, a.size);)
READER(copy,
  a.size = read_element_bytes(command);
  a.loops = read_loops(command, 1);
  a.from_offset = read_integer(command, -GS_MAX_SIZE, GS_MAX_SIZE);
  a.to_offset = read_integer(command, -GS_MAX_SIZE, GS_MAX_SIZE);
  a.from_strides = read_integers(command, a.loops.rank, -GS_MAX_SIZE, GS_MAX_SIZE);
  a.to_strides = read_integers(command, a.loops.rank, -GS_MAX_SIZE, GS_MAX_SIZE);
  a.from = read_buffer(command, walk_end(command, a.loops, a.from_strides, a.from_offset), a.size);
  a.to = read_buffer(command, walk_end(command, a.loops, a.to_strides, a.to_offset), a.size);)
READER(index,
  a.mode = CHOICE(GS_GATHER, GS_SCATTER, GS_SCATTER_SUM);
  a.by_slice = read_flag(command);
  a.size = read_element_bytes(command);
  a.index_type = CHOICE(GS_int32, GS_int64, GS_int8, GS_uint8, GS_bool);
  a.outer = read_size(command);
  a.length = read_size(command);
  a.count = read_size(command);
  a.inner = read_size(command);
  a.index = read_buffer(command, a.by_slice ? a.count : PRODUCT(a.outer, a.count, a.inner), size_of_dtype(a.index_type));
  a.base = a.mode == GS_SCATTER ? read_buffer(command, PRODUCT(a.outer, a.length, a.inner), a.size) : NULL;
  a.from = read_buffer(command, a.mode == GS_GATHER ? PRODUCT(a.outer, a.length, a.inner) : PRODUCT(a.outer, a.count, a.inner), a.size);
  a.to = read_buffer(command, a.mode == GS_GATHER ? PRODUCT(a.outer, a.count, a.inner) : PRODUCT(a.outer, a.length, a.inner), a.size);
  REQUIRE(a.mode != GS_SCATTER_SUM || a.size == sizeof(real));)
READER(delay,
  a.outer = read_size(command);
  a.steps = read_size(command);
  a.inner = read_size(command);
  a.capacity = read_integer(command, greatest(a.steps, 1), INT32_MAX);
  a.length = read_integer(command, 0, a.capacity);
  a.tap_count = read_size(command);
  a.lags = read_integers(command, a.tap_count, 0, a.capacity);
  a.x = read_reals(command, PRODUCT(a.outer, a.steps, a.inner));
  a.ring = read_reals(command, PRODUCT(a.outer, a.capacity, a.inner));
  a.position = read_buffer(command, 1, 4);
  a.taps = read_reals(command, PRODUCT(a.outer, a.tap_count, a.length, a.inner));
  a.next_ring = read_reals(command, PRODUCT(a.outer, a.capacity, a.inner));
  a.next_position = read_buffer(command, 1, 4);)
READER(matmul,
  a.m = read_size(command);
  a.n = read_size(command);
  a.k = read_size(command);
  a.batch = read_loops(command, 0);
  a.a_strides = read_integers(command, a.batch.rank, 0, GS_MAX_SIZE);
  a.b_strides = read_integers(command, a.batch.rank, 0, GS_MAX_SIZE);
  a.a.row = read_size(command);
  a.a.column = read_size(command);
  a.b.row = read_size(command);
  a.b.column = read_size(command);
  a.a.values = read_reals(command, span_of(command, a.batch, a.a_strides, 1, PRODUCT(a.m, a.k)));
  a.b.values = read_reals(command, span_of(command, a.batch, a.b_strides, 1, PRODUCT(a.k, a.n)));
  a.epilogue.bias = read_flag(command) ? read_reals(command, a.n) : NULL;
  a.epilogue.residual = read_flag(command) ? read_reals(command, PRODUCT(loops_size(a.batch), a.m, a.n)) : NULL;
  a.epilogue.activation = read_function(command);
  a.c = read_reals(command, PRODUCT(loops_size(a.batch), a.m, a.n));
  REQUIRE((a.a.row == a.k && a.a.column == 1) || (a.a.row == 1 && a.a.column == a.m));
  REQUIRE((a.b.row == a.n && a.b.column == 1) || (a.b.row == 1 && a.b.column == a.k));)
READER(packed_linear,
  a.m = read_size(command);
  a.n = read_size(command);
  a.k = read_size(command);
  a.width = read_integer(command, 1, WIDEST_PANEL);
  a.x = read_reals(command, PRODUCT(a.m, a.k));
  a.weight = read_reals(command, PRODUCT(round_up(a.n, a.width), a.k));
  a.epilogue.bias = read_flag(command) ? read_reals(command, a.n) : NULL;
  a.epilogue.residual = read_flag(command) ? read_reals(command, PRODUCT(a.m, a.n)) : NULL;
  a.epilogue.activation = read_function(command);
  a.y = read_reals(command, PRODUCT(a.m, a.n));
  REQUIRE(a.width % LANES == 0);)
READER(pack_weight,
  a.n = read_size(command);
  a.k = read_size(command);
  a.width = read_integer(command, 1, WIDEST_PANEL);
  a.count = read_size(command);
  a.first = read_integer(command, 0, a.count - ceil_div(a.n, a.width));
  a.transposed = read_flag(command);
  a.weight = read_reals(command, PRODUCT(a.n, a.k));
  a.panels = read_reals(command, PRODUCT(a.count, a.k, a.width));)
READER(conv,
  a.shape.batch = read_size(command);
  a.shape.groups = read_integer(command, 1, GS_MAX_SIZE);
  a.shape.in_channels = read_size(command);
  a.shape.out_channels = read_size(command);
  a.shape.y = read_axis(command);
  a.shape.x = read_axis(command);
  a.x = read_reals(command, PRODUCT(a.shape.batch, a.shape.groups, a.shape.in_channels, a.shape.y.input, a.shape.x.input));
  a.weight = read_reals(command, PRODUCT(a.shape.groups, a.shape.out_channels, a.shape.in_channels, a.shape.y.taps, a.shape.x.taps));
  a.epilogue.bias = read_flag(command) ? read_reals(command, PRODUCT(a.shape.groups, a.shape.out_channels)) : NULL;
  a.epilogue.residual = read_flag(command) ? read_reals(command, PRODUCT(a.shape.batch, a.shape.groups, a.shape.out_channels, a.shape.y.output, a.shape.x.output)) : NULL;
  a.epilogue.activation = read_function(command);
  a.y = read_reals(command, PRODUCT(a.shape.batch, a.shape.groups, a.shape.out_channels, a.shape.y.output, a.shape.x.output));)
READER(conv_grad_input,
  a.shape.batch = read_size(command);
  a.shape.groups = read_integer(command, 1, GS_MAX_SIZE);
  a.shape.in_channels = read_size(command);
  a.shape.out_channels = read_size(command);
  a.shape.y = read_axis(command);
  a.shape.x = read_axis(command);
  a.dy = read_reals(command, PRODUCT(a.shape.batch, a.shape.groups, a.shape.out_channels, a.shape.y.output, a.shape.x.output));
  a.weight = read_reals(command, PRODUCT(a.shape.groups, a.shape.out_channels, a.shape.in_channels, a.shape.y.taps, a.shape.x.taps));
  a.dx = read_reals(command, PRODUCT(a.shape.batch, a.shape.groups, a.shape.in_channels, a.shape.y.input, a.shape.x.input));)
READER(conv_grad_weight,
  a.shape.batch = read_size(command);
  a.shape.groups = read_integer(command, 1, GS_MAX_SIZE);
  a.shape.in_channels = read_size(command);
  a.shape.out_channels = read_size(command);
  a.shape.y = read_axis(command);
  a.shape.x = read_axis(command);
  a.dy = read_reals(command, PRODUCT(a.shape.batch, a.shape.groups, a.shape.out_channels, a.shape.y.output, a.shape.x.output));
  a.x = read_reals(command, PRODUCT(a.shape.batch, a.shape.groups, a.shape.in_channels, a.shape.y.input, a.shape.x.input));
  a.dweight = read_reals(command, PRODUCT(a.shape.groups, a.shape.out_channels, a.shape.in_channels, a.shape.y.taps, a.shape.x.taps));)
READER(int8_linear,
  a.m = read_size(command);
  a.n = read_size(command);
  a.k = read_size(command);
  a.operands.x = read_reals(command, PRODUCT(a.m, a.k));
  a.operands.weight = read_buffer(command, PRODUCT(a.n, a.k), 1);
  a.operands.weight_scales = read_reals(command, a.n);
  a.operands.scale = read_reals(command, 1);
  a.operands.zero = read_buffer(command, 1, 1);
  a.operands.epilogue.bias = read_flag(command) ? read_reals(command, a.n) : NULL;
  a.operands.epilogue.residual = read_flag(command) ? read_reals(command, PRODUCT(a.m, a.n)) : NULL;
  a.operands.epilogue.activation = read_function(command);
  a.operands.y = read_reals(command, PRODUCT(a.m, a.n));
  REQUIRE(a.k <= 65536);)
READER(int8_conv,
  a.shape.batch = read_size(command);
  a.shape.groups = read_integer(command, 1, GS_MAX_SIZE);
  a.shape.in_channels = read_size(command);
  a.shape.out_channels = read_size(command);
  a.shape.y = read_axis(command);
  a.shape.x = read_axis(command);
  a.operands.x = read_reals(command, PRODUCT(a.shape.batch, a.shape.groups, a.shape.in_channels, a.shape.y.input, a.shape.x.input));
  a.operands.weight = read_buffer(command, PRODUCT(a.shape.out_channels, a.shape.in_channels, a.shape.y.taps, a.shape.x.taps), 1);
  a.operands.weight_scales = read_reals(command, a.shape.out_channels);
  a.operands.scale = read_reals(command, 1);
  a.operands.zero = read_buffer(command, 1, 1);
  a.operands.epilogue.bias = read_flag(command) ? read_reals(command, a.shape.out_channels) : NULL;
  a.operands.epilogue.residual = read_flag(command) ? read_reals(command, PRODUCT(a.shape.batch, a.shape.groups, a.shape.out_channels, a.shape.y.output, a.shape.x.output)) : NULL;
  a.operands.epilogue.activation = read_function(command);
  a.operands.y = read_reals(command, PRODUCT(a.shape.batch, a.shape.groups, a.shape.out_channels, a.shape.y.output, a.shape.x.output));
  REQUIRE(a.shape.groups == 1 && a.shape.out_channels > 0);
  REQUIRE(PRODUCT(a.shape.in_channels, a.shape.y.taps, a.shape.x.taps) <= 65536);)
READER(max_pool,
  a.planes = read_size(command);
  a.y = read_axis(command);
  a.x = read_axis(command);
  a.input = read_reals(command, PRODUCT(a.planes, a.y.input, a.x.input));
  a.output = read_reals(command, PRODUCT(a.planes, a.y.output, a.x.output));
  a.indices = read_flag(command) ? read_buffer(command, PRODUCT(a.planes, a.y.output, a.x.output), 4) : NULL;
  REQUIRE(a.y.input * a.x.input <= 16777216);)
READER(avg_pool,
  a.gradient = read_flag(command);
  a.planes = read_size(command);
  a.height = read_size(command);
  a.width = read_size(command);
  a.out_height = read_size(command);
  a.out_width = read_size(command);
  a.rows = read_spans(command, a.out_height, a.height);
  a.columns = read_spans(command, a.out_width, a.width);
  a.from = read_reals(command, a.gradient ? PRODUCT(a.planes, a.out_height, a.out_width) : PRODUCT(a.planes, a.height, a.width));
  a.to = read_reals(command, a.gradient ? PRODUCT(a.planes, a.height, a.width) : PRODUCT(a.planes, a.out_height, a.out_width));)
READER(reduce,
  a.reduction = CHOICE(GS_SUM, GS_MEAN, GS_PROD, GS_MAX, GS_MIN);
  a.reduce_width = read_flag(command);
  a.width = read_size(command);
  a.kept = read_loops(command, 0);
  a.kept_strides = read_integers(command, a.kept.rank, 0, GS_MAX_SIZE);
  a.reduced = read_loops(command, 0);
  a.reduced_strides = read_integers(command, a.reduced.rank, 0, GS_MAX_SIZE);
  a.x = read_reals(command, span_of(command, a.kept, a.kept_strides, 1, span_of(command, a.reduced, a.reduced_strides, 1, a.width)));
  a.y = read_reals(command, PRODUCT(loops_size(a.kept), a.reduce_width ? 1 : a.width));
  REQUIRE(PRODUCT(loops_size(a.kept), loops_size(a.reduced), a.width) >= 0);)
READER(arg_extreme,
  a.smallest = read_flag(command);
  a.outer = read_size(command);
  a.length = read_integer(command, 1, GS_MAX_SIZE);
  a.inner = read_size(command);
  a.x = read_reals(command, PRODUCT(a.outer, a.length, a.inner));
  a.indices = read_buffer(command, PRODUCT(a.outer, a.inner), 8);)
READER(scan,
  a.product = read_flag(command);
  a.outer = read_size(command);
  a.length = read_integer(command, 1, GS_MAX_SIZE);
  a.inner = read_size(command);
  a.x = read_reals(command, PRODUCT(a.outer, a.length, a.inner));
  a.y = read_reals(command, PRODUCT(a.outer, a.length, a.inner));)
READER(argsort,
  a.descending = read_flag(command);
  a.dtype = CHOICE(GS_float32, GS_float64, GS_int32, GS_int64, GS_int8, GS_uint8, GS_bool);
  a.outer = read_integer(command, 1, GS_MAX_SIZE);
  a.length = read_integer(command, 1, GS_MAX_SIZE);
  a.inner = read_integer(command, 1, GS_MAX_SIZE);
  a.count = read_integer(command, 1, a.length);
  a.x = read_buffer(command, PRODUCT(a.outer, a.length, a.inner), size_of_dtype(a.dtype));
  a.indices = read_buffer(command, PRODUCT(a.outer, a.count, a.inner), 8);)
READER(softmax,
  a.logarithm = read_flag(command);
  a.outer = read_size(command);
  a.length = read_size(command);
  a.inner = read_size(command);
  a.dy = read_flag(command) ? read_reals(command, PRODUCT(a.outer, a.length, a.inner)) : NULL;
  a.from = read_reals(command, PRODUCT(a.outer, a.length, a.inner));
  a.to = read_reals(command, PRODUCT(a.outer, a.length, a.inner));)
READER(cross_entropy,
  a.rows = read_size(command);
  a.classes = read_size(command);
  a.ignore_index = read_integer(command, GS_NOT_INTEGER + 1, INT64_MAX);
  a.label_type = CHOICE(GS_int32, GS_int64, GS_int8, GS_uint8, GS_bool);
  a.dlosses = read_flag(command) ? read_reals(command, a.rows) : NULL;
  a.logits = read_reals(command, PRODUCT(a.rows, a.classes));
  a.labels = read_buffer(command, a.rows, size_of_dtype(a.label_type));
  a.result = read_reals(command, PRODUCT(a.rows, a.dlosses ? a.classes : 1));)
READER(batch_norm,
  a.norm.batch = read_size(command);
  a.norm.channels = read_size(command);
  a.norm.area = read_size(command);
  a.norm.eps = read_number(command);
  a.training = read_flag(command);
  a.x = read_reals(command, PRODUCT(a.norm.batch, a.norm.channels, a.norm.area));
  a.weight = read_reals(command, a.norm.channels);
  a.bias = read_reals(command, a.norm.channels);
  a.mean = read_buffer(command, a.norm.channels, sizeof(real));
  a.variance = read_buffer(command, a.norm.channels, sizeof(real));
  a.epilogue.residual = read_flag(command) ? read_reals(command, PRODUCT(a.norm.batch, a.norm.channels, a.norm.area)) : NULL;
  a.epilogue.activation = read_function(command);
  a.y = read_reals(command, PRODUCT(a.norm.batch, a.norm.channels, a.norm.area));)
READER(batch_norm_grad,
  a.norm.batch = read_size(command);
  a.norm.channels = read_size(command);
  a.norm.area = read_size(command);
  a.norm.eps = read_number(command);
  a.activation = read_function(command);
  a.dy = read_reals(command, PRODUCT(a.norm.batch, a.norm.channels, a.norm.area));
  a.x = read_reals(command, PRODUCT(a.norm.batch, a.norm.channels, a.norm.area));
  a.weight = read_reals(command, a.norm.channels);
  a.mean = read_reals(command, a.norm.channels);
  a.variance = read_reals(command, a.norm.channels);
  a.bias = a.activation != FN_cast ? read_reals(command, a.norm.channels) : NULL;
  a.dx = read_reals(command, PRODUCT(a.norm.batch, a.norm.channels, a.norm.area));
  a.dweight = read_reals(command, a.norm.channels);
  a.dbias = read_reals(command, a.norm.channels);)
READER(row_norm,
  a.rows = read_size(command);
  a.length = read_size(command);
  a.eps = read_number(command);
  a.before = read_function(command);
  a.after = read_function(command);
  a.x = read_reals(command, PRODUCT(a.rows, a.length));
  a.weight = read_reals(command, a.length);
  a.bias = read_flag(command) ? read_reals(command, a.length) : NULL;
  a.y = read_reals(command, PRODUCT(a.rows, a.length));)
READER(row_norm_grad,
  a.rows = read_size(command);
  a.length = read_size(command);
  a.eps = read_number(command);
  a.dy = read_reals(command, PRODUCT(a.rows, a.length));
  a.x = read_reals(command, PRODUCT(a.rows, a.length));
  a.weight = read_reals(command, a.length);
  a.dx = read_reals(command, PRODUCT(a.rows, a.length));
  a.dweight = read_reals(command, a.length);
  a.dbias = read_flag(command) ? read_reals(command, a.length) : NULL;)
READER(group_norm,
  a.batch = read_size(command);
  a.groups = read_integer(command, 1, GS_MAX_SIZE);
  a.channels = read_integer(command, 1, GS_MAX_SIZE);
  a.area = read_integer(command, 1, GS_MAX_SIZE);
  a.eps = read_number(command);
  a.dy = read_flag(command) ? read_reals(command, PRODUCT(a.batch, a.groups, a.channels, a.area)) : NULL;
  a.x = read_reals(command, PRODUCT(a.batch, a.groups, a.channels, a.area));
  a.weight = read_reals(command, PRODUCT(a.groups, a.channels));
  a.bias = !a.dy ? read_reals(command, PRODUCT(a.groups, a.channels)) : NULL;
  a.y = !a.dy ? read_reals(command, PRODUCT(a.batch, a.groups, a.channels, a.area)) : NULL;
  a.dx = a.dy ? read_reals(command, PRODUCT(a.batch, a.groups, a.channels, a.area)) : NULL;
  a.dweight = a.dy ? read_reals(command, PRODUCT(a.groups, a.channels)) : NULL;
  a.dbias = a.dy ? read_reals(command, PRODUCT(a.groups, a.channels)) : NULL;)
READER(attention,
  a.samples = read_size(command);
  a.kv_heads = read_size(command);
  a.group = read_size(command);
  a.queries = read_size(command);
  a.keys = read_size(command);
  a.depth = read_size(command);
  a.value_depth = read_size(command);
  a.scale = read_number(command);
  a.mask_fill = read_number(command);
  a.dropout = read_number(command);
  a.causal = read_flag(command);
  a.zero_masked_rows = read_flag(command);
  a.zero_nan_rows = read_flag(command);
  a.mask_is_bool = read_flag(command);
  a.tokens_first = read_flag(command);
  a.joined = read_flag(command);
  a.mask_loops = read_loops(command, 0);
  a.mask_strides = read_integers(command, a.mask_loops.rank, 0, GS_MAX_SIZE);
  a.mask = read_flag(command) ? read_buffer(command, span_of(command, a.mask_loops, a.mask_strides, 1, 1), a.mask_is_bool ? 1 : sizeof(real)) : NULL;
  a.key = a.dropout > 0 ? read_buffer(command, 2, 4) : NULL;
  a.dy = read_flag(command) ? read_reals(command, PRODUCT(a.samples, a.kv_heads, a.group, a.queries, a.value_depth)) : NULL;
  a.q = read_reals(command, PRODUCT(a.samples, a.kv_heads, a.joined ? a.group + 2 : a.group, a.queries, a.depth));
  a.k = read_reals(command, PRODUCT(a.samples, a.kv_heads, a.keys, a.joined ? a.group + 2 : 1, a.depth));
  a.v = read_reals(command, PRODUCT(a.samples, a.kv_heads, a.keys, a.joined ? a.group + 2 : 1, a.value_depth));
  a.y = !a.dy ? read_reals(command, PRODUCT(a.samples, a.kv_heads, a.group, a.queries, a.value_depth)) : NULL;
  a.dq = a.dy ? read_reals(command, PRODUCT(a.samples, a.kv_heads, a.joined ? a.group + 2 : a.group, a.queries, a.depth)) : NULL;
  a.dk = a.dy ? read_reals(command, PRODUCT(a.samples, a.kv_heads, a.keys, a.joined ? a.group + 2 : 1, a.depth)) : NULL;
  a.dv = a.dy ? read_reals(command, PRODUCT(a.samples, a.kv_heads, a.keys, a.joined ? a.group + 2 : 1, a.value_depth)) : NULL;
  REQUIRE(PRODUCT(a.samples, a.kv_heads, a.group, a.queries, ceil_div(a.keys, 1024)) >= 0);
  REQUIRE(!a.mask || covers_scores(a.mask_loops, a.mask_strides, PRODUCT(a.samples, a.kv_heads, a.group, a.queries), a.queries, a.keys));
  REQUIRE(!a.joined || (a.tokens_first && a.queries == a.keys && a.depth == a.value_depth));)
READER(rotary,
  a.loops = read_loops(command, 0);
  a.half = read_size(command);
  a.transposed = read_flag(command);
  a.table_strides = read_integers(command, a.loops.rank, 0, GS_MAX_SIZE);
  a.cos = read_reals(command, span_of(command, a.loops, a.table_strides, 1, 2 * a.half));
  a.sin = read_reals(command, span_of(command, a.loops, a.table_strides, 1, 2 * a.half));
  a.x = read_reals(command, PRODUCT(loops_size(a.loops), 2, a.half));
  a.y = read_reals(command, PRODUCT(loops_size(a.loops), 2, a.half));)
READER(recurrent,
  a.sequence.cell = CHOICE(GS_TANH, GS_RELU, GS_GRU, GS_LSTM);
  a.sequence.reverse = read_flag(command);
  a.sequence.steps = read_integer(command, 1, GS_MAX_SIZE);
  a.sequence.batch = read_size(command);
  a.sequence.size = read_integer(command, 1, GS_MAX_SIZE);
  a.sequence.weight = read_reals(command, PRODUCT(gate_count(a.sequence.cell), a.sequence.size, a.sequence.size));
  a.sequence.h0 = read_reals(command, PRODUCT(a.sequence.batch, a.sequence.size));
  a.sequence.c0 = a.sequence.cell == GS_LSTM ? read_reals(command, PRODUCT(a.sequence.batch, a.sequence.size)) : NULL;
  a.gates = read_reals(command, PRODUCT(a.sequence.steps, a.sequence.batch, gate_count(a.sequence.cell), a.sequence.size));
  a.bias = read_reals(command, PRODUCT(gate_count(a.sequence.cell), a.sequence.size));
  a.y = read_reals(command, PRODUCT(a.sequence.steps, a.sequence.batch, 1, a.sequence.size));
  a.c = a.sequence.cell == GS_LSTM ? read_reals(command, PRODUCT(a.sequence.batch, a.sequence.size)) : NULL;
  a.saved = read_reals(command, PRODUCT(a.sequence.steps, a.sequence.batch, saved_count(a.sequence.cell), a.sequence.size));)
READER(recurrent_grad,
  a.sequence.cell = CHOICE(GS_TANH, GS_RELU, GS_GRU, GS_LSTM);
  a.sequence.reverse = read_flag(command);
  a.sequence.steps = read_integer(command, 1, GS_MAX_SIZE);
  a.sequence.batch = read_size(command);
  a.sequence.size = read_integer(command, 1, GS_MAX_SIZE);
  a.sequence.weight = read_reals(command, PRODUCT(gate_count(a.sequence.cell), a.sequence.size, a.sequence.size));
  a.sequence.h0 = read_reals(command, PRODUCT(a.sequence.batch, a.sequence.size));
  a.sequence.c0 = a.sequence.cell == GS_LSTM ? read_reals(command, PRODUCT(a.sequence.batch, a.sequence.size)) : NULL;
  a.dy = read_reals(command, PRODUCT(a.sequence.steps, a.sequence.batch, 1, a.sequence.size));
  a.y = read_reals(command, PRODUCT(a.sequence.steps, a.sequence.batch, 1, a.sequence.size));
  a.saved = read_reals(command, PRODUCT(a.sequence.steps, a.sequence.batch, saved_count(a.sequence.cell), a.sequence.size));
  a.dc = a.sequence.cell == GS_LSTM ? read_reals(command, PRODUCT(a.sequence.batch, a.sequence.size)) : NULL;
  a.dgates = read_reals(command, PRODUCT(a.sequence.steps, a.sequence.batch, gate_count(a.sequence.cell), a.sequence.size));
  a.dhidden = read_reals(command, PRODUCT(a.sequence.steps, a.sequence.batch, gate_count(a.sequence.cell), a.sequence.size));
  a.dh0 = read_reals(command, PRODUCT(a.sequence.batch, a.sequence.size));
  a.dc0 = a.sequence.cell == GS_LSTM ? read_reals(command, PRODUCT(a.sequence.batch, a.sequence.size)) : NULL;)
static const gs_command_type commands[] = {
  {"map", run_map_command},
  {"integerMap", run_integer_map_command},
  {"cast", run_cast_command},
  {"random", run_random_command},
  {"sgd", run_sgd_command},
  {"adam", run_adam_command},
  {"fill", run_fill_command},
  {"copy", run_copy_command},
  {"index", run_index_command},
  {"delay", run_delay_command},
  {"matmul", run_matmul_command},
  {"packedLinear", run_packed_linear_command},
  {"packWeight", run_pack_weight_command},
  {"conv", run_conv_command},
  {"convGradInput", run_conv_grad_input_command},
  {"convGradWeight", run_conv_grad_weight_command},
  {"int8Linear", run_int8_linear_command},
  {"int8Conv", run_int8_conv_command},
  {"maxPool", run_max_pool_command},
  {"avgPool", run_avg_pool_command},
  {"reduce", run_reduce_command},
  {"argExtreme", run_arg_extreme_command},
  {"scan", run_scan_command},
  {"argsort", run_argsort_command},
  {"softmax", run_softmax_command},
  {"crossEntropy", run_cross_entropy_command},
  {"batchNorm", run_batch_norm_command},
  {"batchNormGrad", run_batch_norm_grad_command},
  {"rowNorm", run_row_norm_command},
  {"rowNormGrad", run_row_norm_grad_command},
  {"groupNorm", run_group_norm_command},
  {"attention", run_attention_command},
  {"rotary", run_rotary_command},
  {"recurrent", run_recurrent_command},
  {"recurrentGrad", run_recurrent_grad_command},
};
