// The neural-network operators give ONNX Runtime's results for attributes drawn at random.

import fc from "fast-check";
import { compile, manualSeed, onnx, randn, tensor, type Tensor } from "gradsmith";
import { InferenceSession, Tensor as PeerTensor } from "onnxruntime-node";
import { test } from "uvu";
import { assertClose, bytesOfModel, float, floats, node } from "../onnx/models";

/** A model of one node, whose input `x` has `shape`. */
async function agrees(text: string, shape: number[], attributes, stored = {}, opset = 22) {
  const bytes = bytesOfModel({
    inputs: { x: shape },
    nodes: [node(text, attributes)],
    stored,
    opset,
  });
  const x = randn(shape);
  const session = await InferenceSession.create(bytes, {
    intraOpNumThreads: 1,
    logSeverityLevel: 4,
  });
  const expected = await session.run({ x: new PeerTensor(x.data() as Float32Array, shape) });
  await session.release();
  const model = await onnx.load(bytes);
  for (const outputs of [model.run({ x }), compile((x: Tensor) => model.run({ x }))(x)]) {
    for (const [name, { data, dims }] of Object.entries(expected)) {
      const what = `${text} on [${shape}] with ${JSON.stringify(attributes)}`;
      assertClose(outputs[name], tensor(data as Float32Array, { shape: dims }), what, 1e-4);
    }
  }
}

function check<Case>(name: string, cases: fc.Arbitrary<Case>, run: (each: Case) => Promise<void>) {
  test(name, async () => {
    manualSeed(0);
    for (const each of fc.sample(cases, { seed: 5, numRuns: 60 })) await run(each);
  });
}

const between = (min: number, max: number) => fc.integer({ min, max });
const oneOf = fc.constantFrom;

const windows = between(1, 3).chain((dims) => {
  const each = (min, max) => fc.array(between(min, max), { minLength: dims, maxLength: dims });
  return fc.record({
    size: each(5, 8),
    kernel_shape: each(2, 3),
    strides: each(1, 3),
    dilations: each(1, 2),
    pads: fc.tuple(each(0, 1), each(0, 1)).map((sides) => sides.flat()),
    auto_pad: oneOf("NOTSET", "NOTSET", "VALID", "SAME_UPPER", "SAME_LOWER"),
    flag: between(0, 1),
    other: between(0, 1),
  });
});

/** ONNX Runtime takes no dilation with automatic padding, nor a stride beyond the window. */
function windowOf({ size, flag, other, pads, dilations, auto_pad, strides, kernel_shape }) {
  const attributes =
    auto_pad === "NOTSET"
      ? { kernel_shape, strides, pads, dilations }
      : { kernel_shape, strides: strides.map((step) => Math.min(step, 2)), auto_pad };
  return { attributes, shape: [2, 4, ...size], flag, other, isExplicit: auto_pad === "NOTSET" };
}

check("Conv", windows.map(windowOf), ({ attributes, shape, flag }) => {
  const stored = { w: randn([6, 4 >> flag, ...attributes.kernel_shape]), b: randn([6]) };
  return agrees("y = Conv x w b", shape, { ...attributes, group: flag + 1 }, stored);
});

check("ConvTranspose", windows.map(windowOf), ({ attributes, shape, flag, other, isExplicit }) => {
  const stored = { w: randn([4, 6 >> flag, ...attributes.kernel_shape]), b: randn([6]) };
  const output_padding = attributes.strides.map((step) => (isExplicit ? other * (step - 1) : 0));
  const all = { ...attributes, output_padding, group: flag + 1 };
  return agrees("y = ConvTranspose x w b", shape, all, stored);
});

check(
  "the pools",
  windows.map(windowOf),
  async ({ attributes, shape, flag, other, isExplicit }) => {
    const all = { ...attributes, ceil_mode: isExplicit ? flag : 0 };
    await agrees("y = MaxPool x", shape, all);
    await agrees("y i = MaxPool x", shape, { ...all, storage_order: other });
    await agrees("y = AveragePool x", shape, { ...all, count_include_pad: other });
    await agrees("y = LpPool x", shape, { ...all, p: 2 + other });
  },
);

const resizings = fc.record({
  mode: oneOf("nearest", "linear", "cubic"),
  coordinate_transformation_mode: oneOf(
    "half_pixel",
    "pytorch_half_pixel",
    "align_corners",
    "asymmetric",
  ),
  nearest_mode: oneOf("round_prefer_floor", "round_prefer_ceil", "floor", "ceil"),
  scales: fc.tuple(oneOf(0.4, 0.5, 1.5, 2, 3), oneOf(0.6, 0.75, 1, 1.7, 2)),
  sizes: fc.tuple(between(1, 15), between(1, 15)),
});

check("Resize and Upsample", resizings, async ({ scales, sizes, ...attributes }) => {
  const stored = { s: tensor([1, 1, ...scales]), n: tensor([1, 2, ...sizes], { dtype: "int64" }) };
  await agrees("y = Resize x _ s", [1, 2, 7, 8], attributes, stored, 19);
  await agrees("y = Resize x _ _ n", [1, 2, 7, 8], attributes, stored, 19);
  const { mode } = attributes;
  if (mode === "cubic") return;
  await agrees("y = Resize x s", [1, 2, 7, 8], { mode }, stored, 10);
  const larger = floats([1, 1, ...scales.map((scale) => scale + 1)]);
  await agrees("y = Upsample x", [1, 2, 7, 8], { mode, scales: larger }, {}, 7);
});

const recurrences = fc.record({
  type: oneOf("RNN", "GRU", "LSTM"),
  direction: oneOf("forward", "reverse", "bidirectional"),
  lengths: fc.option(fc.tuple(between(0, 4), between(1, 4))),
  variant: oneOf("plain", "plain", "other", "clip", "activations"),
});

check("the recurrent operators", recurrences, ({ type, direction, lengths, variant }) => {
  const [count, gates] = [direction === "bidirectional" ? 2 : 1, { RNN: 1, GRU: 3, LSTM: 4 }[type]];
  const stored = {
    w: randn([count, gates * 3, 5]),
    r: randn([count, gates * 3, 3]),
    b: randn([count, gates * 6]),
    h: randn([count, 2, 3]),
    p: randn([count, 9]),
    n: tensor(lengths ?? [0, 0], { dtype: "int32" }),
  };
  const functions = ["Sigmoid", "Softsign", "Tanh"].slice(0, Math.max(gates - 1, 1));
  const attributes = {
    direction,
    hidden_size: 3,
    ...(type === "GRU" && { linear_before_reset: Number(variant === "plain") }),
    ...(variant === "clip" && { clip: float(0.8) }),
    ...(variant === "activations" && { activations: Array(count).fill(functions).flat() }),
  };
  const [outputs, rest] =
    type === "LSTM" ? ["y yh yc", variant === "other" ? " h p" : " h"] : ["y yh", ""];
  const text = `${outputs} = ${type} x w r b ${lengths ? "n" : "_"} h${rest}`;
  return agrees(text, [4, 2, 5], attributes, stored);
});

test("meanings that changed between opsets", async () => {
  for (const opset of [7, 11, 13]) {
    await agrees("y = Softmax x", [2, 3, 4], {}, {}, opset);
    await agrees("y = LogSoftmax x", [2, 3, 4], { axis: 1 }, {}, opset);
    await agrees("y = Hardmax x", [2, 3, 4], { axis: 0 }, {}, opset);
  }
  const stored = { w: randn([3, 4]), v: randn([3, 4]).abs() };
  await agrees("y = BatchNormalization x w w w v", [2, 3, 4], { spatial: 0 }, stored, 7);
});

test.run();
