// What a definition builds is an ordinary module.

import fc from "fast-check";
import {
  cat,
  compile,
  F,
  manualSeed,
  nn,
  noGrad,
  optim,
  passes,
  randn,
  trace,
  type Tensor,
} from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { fails, wrong } from "../autograd/support";
import { build, define, near, refuses, type Row } from "./support";

const mlp: Row[] = [
  ["hidden", "Linear", { outFeatures: 8 }],
  ["act", "Tanh"],
  ["out", "Linear", { outFeatures: 1 }],
];

test("it has the weights and results of the same layers written in code", () => {
  manualSeed(1);
  const model = build([null, 3], ...mlp);
  manualSeed(1);
  const layers = { hidden: new nn.Linear(3, 8), act: new nn.Tanh(), out: new nn.Linear(8, 1) };
  const written = new nn.Sequential(layers);
  assert.is(JSON.stringify(model.stateDict()), JSON.stringify(written.stateDict()));
  const x = randn([5, 3]);
  near(model.forward(x), written.forward(x));
  assert.equal(
    [model.inputNames, model.order, model.outputNames],
    [["x"], Object.keys(layers), ["out"]],
  );
});

test("input sizes follow from the shapes before them", () => {
  const model = build(
    [null, 3, 28, 28],
    ["conv", "Conv2d", { outChannels: 4, kernelSize: 5, stride: 2 }],
    ["norm", "BatchNorm2d"],
    ["pool", "MaxPool2d", { kernelSize: 2 }],
    ["flat", "Flatten"],
    ["head", "Linear", { outFeatures: 10 }],
  );
  const state = model.stateDict();
  const shapes = ["conv.weight", "norm.running_mean", "head.weight"].map((key) => state[key].shape);
  assert.equal(shapes, [[4, 3, 5, 5], [4], [10, 144]]);
  assert.equal(model.shapeOf("pool"), [null, 4, 6, 6]);
  assert.is(state["norm.num_batches_tracked"].item(), 0);
  assert.ok(model.modules().every(({ training }) => training));
});

test("an open length may have to be long", () => {
  const model = build([null, 1, null], ["conv", "Conv1d", { outChannels: 2, kernelSize: 1000 }]);
  assert.equal(model.shapeOf("conv"), [null, 2, null]);
});

test("options give one definition other input and output sizes", () => {
  const options = { inputShapes: { x: [null, 7] }, attributes: { out: { outFeatures: 2 } } };
  const model = nn.fromDefinition(define([null, 3], ...mlp), options);
  assert.equal(model.forward(randn([5, 7])).shape, [5, 2]);
});

test("a layer may have any name, and the dtype of the input carries through", () => {
  const rows = ["__proto__", "forward", "training"].map((name): Row => [name, "rmsnorm"]);
  const inputs = [{ name: "x", shape: [2], dtype: "float64" as const }];
  const model = nn.fromDefinition({ ...define([], ...rows), inputs });
  assert.equal(
    Object.keys(model.stateDict()),
    rows.map(([name]) => `${name}.weight`),
  );
  assert.is(model.forward(randn([2], { dtype: "float64" })).dtype, "float64");
});

for (const [mode, wrap] of [
  ["eagerly", (fn) => fn],
  ["compiled", compile],
] as const) {
  test(`it trains ${mode}`, () => {
    manualSeed(0);
    const model = build([null, 3], ...mlp);
    const optimizer = new optim.Adam(model.parameters(), { lr: 0.05 });
    const x = randn([32, 3]);
    const y = x.sum([1], { keepDim: true });
    const step = wrap(() => {
      optimizer.zeroGrad();
      const loss = F.mseLoss(model.forward(x), y);
      loss.backward();
      optimizer.step();
      return loss;
    });
    const losses = Array.from({ length: 100 }, () => step().item());
    assert.ok(losses[99] < losses[0] / 50, String([losses[0], losses[99]]));
  });
}

test("the passes fuse its layers, drop what is unused, and keep a repeated SiLU", () => {
  const rows: Row[] = [
    ["unused", "Sigmoid"],
    ["linear", "Linear", { outFeatures: 8 }, ["x"]],
    ["relu", "ReLU"],
    ["norm", "RMSNorm"],
    ["once", "SiLU"],
    ["twice", "SiLU"],
  ];
  const model = nn.fromDefinition({ ...define([null, 4], ...rows), outputs: ["twice"] }).eval();
  const x = randn([2, 4]);
  const traced = noGrad(() => trace(model, [x]));
  assert.ok(traced.nodes.some(({ name }) => name.startsWith("unused.")));
  const { nodes } = passes.optimize(traced);
  assert.equal(
    nodes.map(({ op }) => op),
    ["linear", "rmsNorm", "silu"],
  );
  near(
    noGrad(() => compile(model)(x)),
    model.forward(x),
  );
});

class Scale extends nn.Module {
  weight: nn.Parameter;
  constructor(
    features: number,
    readonly gain: number,
  ) {
    super();
    this.weight = new nn.Parameter(randn([features]));
    nn.init.constant_(this.weight, 3);
  }
  forward(x: Tensor, shift?: Tensor) {
    return x
      .mul(this.weight)
      .mul(this.gain)
      .add(shift ?? 0);
  }
}

test("a type of one's own has checked, default and inferred attributes", () => {
  nn.registerLayer("Scale", {
    attributes: {
      features: { type: "integer", min: 1, infer: ([x]) => x.shape.at(-1) },
      gain: { type: "number", max: 10, default: 2 },
    },
    inputs: [1, 2],
    create: ({ features, gain }) => new Scale(features, gain),
  });
  const model = build([null, 3], ["a", "Scale"], ["b", "Scale", { gain: 1 }, ["a", "x"]]);
  const x = randn([2, 3]);
  near(model.forward(x), x.mul(19));
  assert.equal(Object.keys(model.stateDict()), ["a.weight", "b.weight"]);
  refuses(define([3], ["a", "Scale", { gain: 11 }]), /"gain" to be a number of at most 10, got 11/);
  refuses(define([3], ["a", "Scale", { features: 2 }]), /Layer "a": .*\[3\] and \[2\]/);
});

test("a type of one's own is checked itself", () => {
  const create = () => new nn.ReLU();
  fails(() => nn.registerLayer("linear", { create }), /already a type "Linear"/);
  fails(() => nn.registerLayer("A", wrong({})), /create to be a function/);
  fails(() => nn.registerLayer("A", { create, inputs: [2, 1] }), /inputs to be a count/);
  const attributes = { size: { type: "integer", default: 0.5 } } as const;
  fails(() => nn.registerLayer("A", { create, attributes }), /"size" expects its default/);
  nn.registerLayer("Pair", { create: () => new nn.LSTMCell(3, 2) });
  refuses(define([3], ["a", "Pair"]), /forward to return one tensor/);
  nn.registerLayer("Pair", {
    create: () => new nn.LSTMCell(3, 2),
    forward: (cell, [x]) => cell.forward(x)[1],
  });
  assert.equal(build([3], ["a", "Pair"]).shapeOf("a"), [2]);
});

const anyNode = fc.record({
  type: fc.constantFrom(
    "Linear",
    "ReLU",
    "SiLU",
    "RMSNorm",
    "Softmax",
    "Add",
    "Multiply",
    "Concat",
  ),
  picks: fc.tuple(fc.nat(), fc.nat()),
  outFeatures: fc.integer({ min: 2, max: 5 }),
});

test("a random definition, in any order, computes what its layers do, compiled too", () => {
  const property = fc.property(fc.array(anyNode, { minLength: 1, maxLength: 10 }), (nodes) => {
    manualSeed(0);
    const widths = new Map([["x", 3]]);
    const rows = nodes.map(({ type, picks, outFeatures }, i): Row => {
      const first = [...widths.keys()][picks[0] % widths.size];
      const fitting = [...widths].filter(
        ([, width]) => type === "Concat" || width === widths.get(first),
      );
      const [second, width] = fitting[picks[1] % fitting.length];
      const grown = Number(widths.get(first)) + (type === "Concat" ? width : 0);
      widths.set(`n${i}`, type === "Linear" ? outFeatures : grown);
      const sources = /Add|Multiply|Concat/.test(type) ? [first, second] : [first];
      return [`n${i}`, type, type === "Linear" ? { outFeatures } : {}, sources];
    });
    const definition = define([null, 3], ...rows);
    const model = nn.fromDefinition<Tensor[]>(definition);
    const reversed = nn.fromDefinition({ ...definition, layers: definition.layers.toReversed() });
    assert.equal([reversed.order, reversed.outputNames], [model.order, model.outputNames]);

    const x = randn([4, 3]);
    const values: Record<string, Tensor> = { x };
    for (const [name, type, , sources = []] of rows) {
      const [a, b] = sources.map((source) => values[source]);
      const joins = { Add: () => a.add(b), Multiply: () => a.mul(b), Concat: () => cat([a, b], 1) };
      values[name] = joins[type]?.() ?? model.layer(name).forward(a);
      assert.equal(model.shapeOf(name), [null, widths.get(name)]);
    }
    for (const outputs of [model.forward(x), noGrad(() => compile(model)(x))]) {
      model.outputNames.forEach((name, i) => near([outputs].flat()[i], values[name]));
    }
  });
  fc.assert(property, { seed: 3, numRuns: 60 });
});

test.run();
