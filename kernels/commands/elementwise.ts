// The commands that work on one element at a time.

import {
  at,
  buffer,
  describe,
  dtype,
  field,
  flag,
  func,
  integer,
  integerDtype,
  list,
  loops,
  MAX_SIZE,
  optional,
  reals,
  size,
  span,
  strides,
  when,
} from "./fields";

const values = reals("count");
const [firstRegister, lastSlot] = [
  "inputCount + constantCount",
  "inputCount + constantCount + registerCount - 1",
];
const integers = (name: string): ReturnType<typeof buffer> =>
  buffer(`size_of_dtype(${name}Type)`, span("loops", `${name}Strides`));

export const elementwiseCommands = {
  map: describe("map.c", {
    loops: loops(1),
    inputCount: size,
    outputCount: size,
    constantCount: size,
    stepCount: integer(1, MAX_SIZE),
    registerCount: integer(1, "stepCount"),
    constants: field("list", "read_numbers", "constantCount"),
    steps: field("list", "read_map_steps", "stepCount", firstRegister, lastSlot),
    outputSlots: list("outputCount", firstRegister, lastSlot),
    inputIsBool: list("inputCount", 0, 1),
    outputIsBool: list("outputCount", 0, 1),
    inputStrides: list("inputCount * loops.rank", 0, MAX_SIZE),
    inputs: field(
      "buffers",
      "read_map_arrays",
      "inputCount",
      "inputIsBool",
      "loops",
      "inputStrides",
    ),
    outputs: field("buffers", "read_map_arrays", "outputCount", "outputIsBool", "loops", "NULL"),
  }),

  integerMap: describe("integer.c", {
    function: func,
    loops: loops(1),
    aType: at("inputs[0].dtype", integerDtype),
    bType: at("inputs[1].dtype", integerDtype),
    cType: at("inputs[2].dtype", integerDtype),
    aStrides: at("inputs[0].strides", strides("loops")),
    bStrides: at("inputs[1].strides", strides("loops")),
    cStrides: at("inputs[2].strides", strides("loops")),
    a: at("inputs[0].values", integers("a")),
    b: at("inputs[1].values", integers("b")),
    c: at("inputs[2].values", integers("c")),
    outputType: integerDtype,
    output: buffer("size_of_dtype(outputType)", "loops_size(loops)"),
  }),

  cast: describe(
    "integer.c",
    {
      count: size,
      fromType: dtype,
      toType: dtype,
      from: buffer("size_of_dtype(fromType)", "count"),
      to: buffer("size_of_dtype(toType)", "count"),
    },
    { needs: () => ({ takesAnyBuild: true }) },
  ),

  random: describe("random.c", { normal: flag, count: size, key: buffer(4, 2), y: values }),

  sgd: describe("update.c", {
    count: size,
    nesterov: flag,
    maximize: flag,
    settings: buffer(8, 4),
    grad: values,
    parameter: at("parameter.before", values),
    nextParameter: at("parameter.after", values),
    velocity: at("velocity.before", optional(values)),
    nextVelocity: at("velocity.after", when("velocity", values)),
  }),

  adam: describe("update.c", {
    count: size,
    decoupled: flag,
    maximize: flag,
    settings: buffer(8, 5),
    step: buffer(4, 1),
    grad: values,
    parameter: at("parameter.before", values),
    nextParameter: at("parameter.after", values),
    mean: at("mean.before", values),
    nextMean: at("mean.after", values),
    square: at("square.before", values),
    nextSquare: at("square.after", values),
    maxSquare: at("max_square.before", optional(values)),
    nextMaxSquare: at("max_square.after", when("maxSquare", values)),
  }),
};
