// Formulas that exporters write out run as one operator, and give what their nodes give one by one.

import {
  arange,
  compile,
  manualSeed,
  nn,
  noGrad,
  ones,
  profile,
  randn,
  tensor,
  trace,
  zeros,
  type Tensor,
} from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { assertClose, declare, loadModel, node } from "./models";

const test = suite("ONNX fusions");

const ints = (...values: number[]) => tensor(values, { dtype: "int64" });
const numbers = { zero: 0, half: 0.5, one: 1, two: 2, three: 3, eps: 1e-5, low: -1e9 };
const roots = { root2: Math.SQRT2, cubic: 0.044715, slope: Math.sqrt(2 / Math.PI) };
const stored = {
  ...Object.fromEntries(Object.entries({ ...numbers, ...roots }).map(([k, v]) => [k, tensor(v)])),
  ...{ at0: ints(0), at2: ints(2), at3: ints(3), at4: ints(4), end: ints(2 ** 40) },
  ...{ runs: ints(2, 2, 3, 40, 8), heads: ints(2, 6, 40, 8), merged: ints(-1, 40, 8) },
  columns: ints(2, 6, 8, 40),
};

type Inputs = Record<string, Tensor>;

/** The result and the gradients, and the kernels that ran. With `apart`, each value is an output. */
async function run(texts, inputs: Inputs, { apart = false, compiled = false } = {}) {
  const nodes = texts.map((each) => (typeof each === "string" ? node(each) : each));
  const model = await loadModel({
    opset: 17,
    inputs: Object.entries(inputs).map(([name, x]) => declare(name, x.shape, x.dtype)),
    nodes,
    stored,
    outputs: apart ? nodes.map(({ output }) => output[0]).reverse() : undefined,
  });
  const given = Object.values(inputs).map((x) => x.detach().requiresGrad_(x.requiresGrad));
  const step = (...args: Tensor[]) => {
    const [y] = [model.forward(...args)].flat();
    y.sin().sum().backward();
    return y.detach();
  };
  const results: Tensor[] = [];
  const { events } = profile(() => results.push((compiled ? compile(step) : step)(...given)));
  results.push(...given.flatMap(({ grad }) => grad ?? []));
  return { results, kernels: events.map(({ kernel }) => kernel) };
}

/** Returns the kernels of a compiled step. */
async function check(nodes, inputs: Inputs, kernel: string, isFused = true) {
  const expected = await run(nodes, inputs, { apart: true });
  assert.not.ok(expected.kernels.includes(kernel));
  const runs = [await run(nodes, inputs), await run(nodes, inputs, { compiled: true })];
  assert.is(runs[0].kernels.includes(kernel), isFused, `${kernel} in ${runs[0].kernels}`);
  for (const { results } of runs) {
    assert.is(results.length, expected.results.length);
    results.forEach((result, i) => {
      const other = expected.results[i];
      assert.ok(result.isnan().equal(other.isnan()), `the NaN of result ${i}`);
      assertClose(result.nanToNum(), other.nanToNum(), `result ${i}`);
    });
  }
  return runs[1].kernels;
}

const leaf = (...shape: number[]) => randn(shape, { requiresGrad: true });

test.before.each(() => manualSeed(0));

test("GELU in both forms and SiLU are fused, and formulas that differ are not", async () => {
  const x = { x: leaf(3, 8) };
  const gate = ["u = Div x root2", "e = Erf u", "g = Add e one"];
  await check([...gate, "p = Mul x g", "y = Mul p half"], x, "gelu");
  await check([...gate, "p = Mul half g", "y = Mul x p"], x, "gelu");
  await check([...gate, "p = Mul x g", "y = Mul p two"], x, "gelu", false);
  const inner = ["c = Pow x three", "d = Mul c cubic", "s = Add x d", "u = Mul s slope"];
  const outer = ["t = Tanh u", "g = Add t one", "h = Mul x half", "y = Mul h g"];
  await check([...inner, ...outer], x, "geluTanh");
  await check(["g = Sigmoid x", "y = Mul x g"], x, "silu");
  await check(["g = Sigmoid x", "y = Mul z g"], { ...x, z: leaf(3, 8) }, "silu", false);
});

test("norms are fused if they average rows, and have a weight for each column", async () => {
  const layerNorm = (first: number, second: number) => [
    ...[node("m = ReduceMean x", { axes: [first] }), "c = Sub x m", "s = Pow c two"],
    ...[node("v = ReduceMean s", { axes: [second] }), "e = Add v eps", "r = Sqrt e"],
    ...["n = Div c r", "p = Mul n w", "y = Add p b"],
  ];
  const inputs = { x: leaf(2, 8, 8), w: leaf(8), b: leaf(8) };
  await check(layerNorm(-1, 2), inputs, "layerNorm");
  await check(layerNorm(1, -1), inputs, "layerNorm", false);
  await check(layerNorm(-1, 1), inputs, "layerNorm", false);
  await check(layerNorm(-1, -1), { ...inputs, w: leaf(8, 1) }, "layerNorm", false);
  const rmsNorm = [
    ...["s = Pow x two", node("v = ReduceMean s", { axes: [-1] }), "e = Add v eps", "r = Sqrt e"],
    ...["i = Div one r", "n = Mul x i", node("c = Cast n", { to: 1 }), "y = Mul w c"],
  ];
  await check(rmsNorm, { x: inputs.x, w: inputs.w }, "rmsNorm");
});

test("a linear layer is one kernel eagerly, and still takes an adapter", async () => {
  const [x, w, b] = [randn([2, 3, 4]), randn([4, 5]), randn([5])];
  const nodes = ["p = MatMul x w", "y = Add b p"];
  const model = await loadModel({ inputs: { x: x.shape }, nodes, stored: { w, b } });
  const { events } = profile(() => model.forward(x));
  assert.equal(
    events.map(({ kernel }) => kernel),
    ["matmul"],
  );
  const plain = x.matmul(w).add(b);
  assertClose(model.forward(x), plain);

  nn.lora.apply(model, 2);
  noGrad(() => model.parameters().forEach((each) => each.requiresGrad && each.normal_()));
  const adapted = [model.forward(x), compile(model)(x) as Tensor];
  assert.not.ok(adapted[0].allclose(plain));
  nn.lora.merge(model);
  for (const y of adapted) assertClose(y, model.forward(x));
});

const rotated = (y: string, x: string, middle = "at4") => [
  `${y}1 = Slice ${x} at0 ${middle} at3`,
  `${y}2 = Slice ${x} ${middle} end at3`,
  `${y}3 = Neg ${y}2`,
  node(`${y}4 = Concat ${y}3 ${y}1`, { axis: -1 }),
  ...[`${y}5 = Mul ${x} cos`, `${y}6 = Mul ${y}4 sin`, `${y} = Add ${y}5 ${y}6`],
];

test("a rotary embedding is fused if it splits its rows in the middle", async () => {
  const inputs = { x: leaf(2, 3, 5, 8), cos: randn([5, 8]), sin: randn([5, 8]) };
  await check(rotated("y", "x"), inputs, "rotary");
  await check(rotated("y", "x", "at3"), inputs, "rotary", false);
  await check(rotated("y", "x"), { ...inputs, sin: leaf(5, 8) }, "rotary", false);
});

const swap = (text: string) => node(text, { perm: [0, 2, 1, 3] });
const repeated = (y: string, x: string) => [
  ...[`${y}1 = Unsqueeze ${x} at2`, `${y}2 = Expand ${y}1 runs`, `${y} = Reshape ${y}2 heads`],
];
const guarded = ["p = Softmax z", "n = IsNaN p", "w = Where n zero p"];
const causal = (hidden: number) => zeros([40, 40]).maskedFill(ones([40, 40]).triu(1).eq(1), hidden);

test("the attention of a Llama trains without a copy of its heads", async () => {
  const nodes = [
    ...[swap("qh = Transpose q"), swap("kh = Transpose k"), swap("vh = Transpose v")],
    ...[...rotated("qr", "qh"), ...rotated("kr", "kh"), ...repeated("ka", "kr")],
    ...[...repeated("va", "vh"), "km = Reshape ka merged"],
    ...[node("kt = Transpose km", { perm: [0, 2, 1] }), "kc = Reshape kt columns"],
    ...["qs = Mul qr half", "ks = Mul kc half", "s = MatMul qs ks", "z = Add s mask"],
    ...[...guarded, "o = MatMul w va", swap("y = Transpose o")],
  ];
  const factors = { q: leaf(2, 40, 6, 8), k: leaf(2, 40, 2, 8), v: leaf(2, 40, 2, 8) };
  const tables = { cos: randn([1, 1, 40, 8]), sin: randn([1, 1, 40, 8]) };
  const kernels = await check(
    nodes,
    { ...factors, ...tables, mask: causal(-Infinity) },
    "attention",
  );
  assert.not.match(kernels.join(), /permute|slice|cat|matmul|expand.*expand/);
});

test("masked rows, and values that are not finite, give what the nodes give", async () => {
  const scores = [
    node("kt = Transpose k", { perm: [0, 2, 1] }),
    "r = MatMul q kt",
    "s = Div r two",
  ];
  const forms = [
    [...scores, "z = Add s mask", "p = Softmax z", "y = MatMul p v"],
    [...scores, "z = Add s mask", ...guarded, "y = MatMul w v"],
  ];
  const position = arange(40);
  const spoilt = (value: number) =>
    randn([2, 40, 8]).maskedFill(position.unsqueeze(1).eq(39), value).requiresGrad_();
  for (const hidden of [-Infinity, -3.4e38]) {
    const padded = zeros([40, 40]).maskedFill(position.gt(8), hidden);
    const [q, k, v] = [leaf(2, 40, 8), leaf(2, 40, 8), leaf(2, 40, 8)];
    const changes = [
      {},
      { mask: padded.maskedFill(position.unsqueeze(1).eq(3), hidden) },
      { k: spoilt(NaN) },
    ];
    for (const nodes of forms) {
      for (const change of [...changes, { v: spoilt(Infinity) }])
        await check(nodes, { q, k, v, mask: padded, ...change }, "attention");
    }
  }
});

test("attention broadcasts as its products do, and is not fused along another axis", async () => {
  const attend = (mask: string, axis = -1) => [
    ...["s = MatMul q kt", mask, node("p = Softmax z", { axis }), "y = MatMul p v"],
  ];
  const factors = { q: leaf(3, 5, 4), kt: leaf(1, 4, 5), v: leaf(2, 1, 5, 6) };
  const [flags, added] = [{ mask: randn([5, 5]).gt(0) }, { mask: randn([2, 1, 1, 5]) }];
  await check(attend("z = Where mask s low"), { ...factors, ...flags }, "attention");
  await check(attend("z = Where mask low s"), { ...factors, ...flags }, "attention");
  await check(attend("z = Add mask s"), { ...factors, ...added }, "attention");
  const biased = attend("z = Add b mask").toSpliced(1, 0, "b = Add s bias");
  await check(biased, { ...factors, ...added, bias: randn([3, 5, 5]) }, "attention");
  await check(attend("z = Add s mask", 2), { ...factors, ...added }, "attention", false);
  await check(attend("z = Add s mask"), { ...factors, mask: leaf(5, 5) }, "attention", false);
});

test("fused attention drops weights only while the model trains, in a batch of any size", async () => {
  const nodes = ["s = MatMul q kt", "p = Softmax s", "d = Dropout p half", "y = MatMul d v"];
  for (const exported of [1, 2]) {
    const inputs = { q: [exported, 64, 4], kt: [exported, 4, 1], v: [exported, 1, 1] };
    const model = await loadModel({ inputs, nodes, stored: { half: stored.half } });
    const forward = () => model.forward(randn([3, 64, 4]), randn([3, 4, 1]), ones([3, 1, 1]));
    assert.ok(forward().equal(ones([3, 64, 1])));
    model.train();
    const y = forward();
    assert.equal([...new Set(y.data())].sort(), [0, 2]);
    assert.not.ok(y.select(0, 0).equal(y.select(0, 2)));
  }
});

test("a written-out atan2 has PyTorch's values on the axes and at the origin", async () => {
  const model = await loadModel({
    opset: 17,
    inputs: [{ name: "im" }, { name: "re" }],
    stored: { zero: tensor(0), pi: tensor(Math.PI) },
    nodes: [
      "ratio = Div im re",
      "angle = Atan ratio",
      "above = Greater im zero",
      "more = Add angle pi",
      "less = Sub angle pi",
      "turned = Where above more less",
      "left = Less re zero",
      "y = Where left turned angle",
    ].map((text) => node(text)),
  });
  const [im, re] = [
    [0, 0, 0, 2, -2, 1, 1, -3, -3],
    [0, -1, 1, 0, 0, 2, -2, 1, -1],
  ];
  const expected = tensor(im.map((y, i) => Math.atan2(y, re[i])));
  for (const forward of [(...x: Tensor[]) => model.forward(...x), compile(model)])
    assertClose(forward(tensor(im), tensor(re)), expected, "the angles");
});

test("a traced graph has the nodes of a formula under their own names", async () => {
  const nodes = ["gate = Sigmoid x", "y = Mul x gate"];
  const [model, x] = [await loadModel({ inputs: { x: [3] }, nodes }), randn([3])];
  const graph = trace(model, [x]);
  assert.equal(
    graph.nodes.map(({ name }) => name),
    ["gate node.sigmoid", "y node.mul"],
  );
  assertClose(graph.run(x)[0], model.forward(x));
});

test.run();
