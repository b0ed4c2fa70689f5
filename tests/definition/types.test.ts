// Every layer of `nn` is a type, and every attribute of a type reaches its layer.

import { compile, manualSeed, nn, noGrad, randint, randn, tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { accepts, type Attribute } from "../../layers/definition/attributes";
import { builtInTypes } from "../../layers/definition/types";
import { build, define, near, refuses } from "./support";

const containers = [
  "Module",
  "ModuleDict",
  "ModuleList",
  "Product",
  "Residual",
  "Sequential",
  "Sum",
];
// It takes no tensor, so it is an attribute of the attention layers instead.
const notNodes = ["ALiBi", ...containers];
const types = builtInTypes();

test("every layer class but the containers and the losses has a type", () => {
  const classes = Object.entries(nn)
    .filter(([, value]) => value === nn.Module || Object(value).prototype instanceof nn.Module)
    .map(([name]) => name);
  const lacking = classes.filter((name) => !(name in types) && !name.endsWith("Loss"));
  assert.equal(lacking.sort(), notNodes, "add the new layer to layers/definition/types/");
});

/** A value for each attribute that some type requires, or that the shapes here do not settle. */
const required = {
  ...{ nhead: 2, numLayers: 2, hiddenDim: 5 },
  ...{ outFeatures: 3, outChannels: 4, kernelSize: 2, outputSize: 2, hiddenSize: 3, numHeads: 2 },
  ...{ numGroups: 2, numEmbeddings: 5, embeddingDim: 3, threshold: 0.1, value: 2, padding: 1 },
  ...{ upscaleFactor: 2, downscaleFactor: 2, dim: 1, unflattenedSize: [2, -1], batchFirst: true },
};

const special = {
  Upsample: { scaleFactor: 1.5 },
  Transformer: { numEncoderLayers: 1, numDecoderLayers: 1, dimFeedforward: 4 },
  ...{ FeedForward: { dim: 8 }, RotaryEmbedding: { dim: 4 } },
  ...{ SinusoidalPositionalEncoding: { dim: 8 }, LearnedPositionalEmbedding: { dim: 8 } },
};

function sample(type: string) {
  const { attributes = {}, inputs = 1 } = types[type];
  const image = /3d/.test(type) ? [4, 4, 4, 4] : [4, 6, 6];
  const shape = /[23]d|Pixel/.test(type) ? image : /Cell/.test(type) ? [4] : [4, 8];
  const given = Object.entries(required).filter(
    ([name]) => attributes[name]?.optional !== true && name in attributes,
  );
  const values = { ...Object.fromEntries(given), ...special[type] };
  const dtype = type === "Embedding" ? ("int64" as const) : ("float32" as const);
  const sources = Array([inputs].flat()[0]).fill("x");
  const definition = (more = {}) => ({
    ...define([], ["a", type, { ...values, ...more }, sources]),
    inputs: [{ name: "x", shape: [null, ...shape], dtype }],
  });
  const x = dtype === "int64" ? randint(4, [3, ...shape]) : randn([3, ...shape]);
  return { attributes, definition, x };
}

function anyValueOf(attribute: Attribute) {
  return attribute.choices?.[0] ?? [true, 1, [1]].find((value) => accepts(attribute, value));
}

for (const type of Object.keys(types)) {
  test(`${type} has the shape that was inferred, compiles, and knows its attributes`, () => {
    manualSeed(0);
    const { attributes, definition, x } = sample(type);
    const model = nn.fromDefinition(definition()).eval();
    const y = model.forward(x);
    assert.equal(model.shapeOf("a"), [null, ...y.shape.slice(1)]);
    near(
      noGrad(() => compile(model)(x)),
      y,
    );
    if (type in nn) assert.instance(model.layer("a"), nn[type.replace("Lazy", "")]);
    for (const [name, attribute] of Object.entries(attributes)) {
      try {
        nn.fromDefinition(definition({ [name]: anyValueOf(attribute) }));
      } catch (error) {
        // A value may not fit this input, but the class must have heard of the option.
        assert.not.match(String(error), /has no option|unknown attribute/);
      }
    }
  });
}

test("a recurrent layer gives its sequence, or each direction's last state", () => {
  const given = { hiddenSize: 3, numLayers: 2, bidirectional: true, batchFirst: true };
  const all = build([null, null, 4], ["a", "LSTM", given]);
  const base = define([null, null, 4], ["a", "LSTM", { ...given, output: "last" }, ["x", "n"]]);
  const lengths = { name: "n", shape: [null], dtype: "int64" as const };
  const last = nn.fromDefinition({ ...base, inputs: [...base.inputs, lengths] });
  last.loadStateDict(all.stateDict());
  const x = randn([1, 7, 4]);
  const [sequence] = all.forward(x.slice(1, 0, 5)).unbind(0);
  const [state] = last.forward(x, tensor([5], { dtype: "int64" })).unbind(0);
  near(state.slice(0, 0, 3), sequence.select(0, 4).slice(0, 0, 3));
  near(state.slice(0, 3, 6), sequence.select(0, 0).slice(0, 3, 6));
});

test("attention takes keys of another size, and can be causal", () => {
  const given = { numHeads: 2, batchFirst: true };
  const cross = build(
    [null, 5, 4],
    ["k", "Linear", { outFeatures: 6 }],
    ["a", "MultiheadAttention", given, ["x", "k"]],
  );
  assert.equal(cross.stateDict()["a.v_proj_weight"].shape, [4, 6]);
  const causal = build([null, null, 4], ["a", "MultiheadAttention", { ...given, isCausal: true }]);
  const x = randn([2, 5, 4]);
  near(causal.forward(x).slice(1, 0, 3), causal.forward(x.slice(1, 0, 3)));
});

test("attributes give a block its positions", () => {
  const options = { isCausal: true, numKvHeads: 1, gated: true, norm: "rms" } as const;
  const x = randn([2, 5, 8]);
  for (const [given, positions] of [
    [{ positions: "rotary", rotaryBase: 50 }, new nn.RotaryEmbedding(4, { base: 50 })],
    [{ positions: "alibi" }, new nn.ALiBi(2)],
  ] as const) {
    const model = build(
      [null, null, 8],
      ["a", "TransformerBlock", { numHeads: 2, ...options, ...given }],
    );
    const written = new nn.TransformerBlock(8, 2, { ...options, positions });
    written.loadStateDict(model.layer("a").stateDict());
    near(model.forward(x), written.forward(x));
  }
  refuses(define([5, 8], ["a", "TransformerBlock", { numHeads: 2, rotaryDim: 2 }]), /"positions"/);
  refuses(define([5, 8], ["a", "ALiBi"]), /"positions": "alibi"/);
});

test("an encoder takes a padding mask, and a decoder can be causal", () => {
  const given = { nhead: 2, numLayers: 2, dimFeedforward: 4, batchFirst: true, norm: true };
  const base = define(
    [null, null, 4],
    ["encoder", "TransformerEncoder", given, ["x", "padding"]],
    [
      "decoder",
      "TransformerDecoder",
      { ...given, tgtIsCausal: true },
      ["x", "encoder", "padding", "padding"],
    ],
  );
  const padding = { name: "padding", shape: [null, null], dtype: "bool" as const };
  const model = nn.fromDefinition({ ...base, inputs: [...base.inputs, padding] }).eval();
  const [x, mask] = [randn([1, 4, 4]), tensor([[false, false, false, true]])];
  near(model.forward(x, mask).slice(1, 0, 3), model.forward(x.slice(1, 0, 3), mask.slice(1, 0, 3)));
  assert.ok("decoder.norm.weight" in model.stateDict());
});

test("a huge transformer is refused without being made", () => {
  const given = { dimFeedforward: 2 ** 30, batchFirst: true };
  refuses(define([null, 5, 64], ["a", "Transformer", given, ["x", "x"]]), /TiB, over the limit/);
});

test("LoRA adapts a defined model", () => {
  const model = nn.lora.apply(build([null, 4], ["a", "Linear", { outFeatures: 3 }]), 2);
  model
    .forward(randn([2, 4]))
    .sum()
    .backward();
  const trained = model.namedParameters().filter(([, { grad }]) => grad);
  assert.equal(
    trained.map(([name]) => name),
    ["a.lora.down", "a.lora.up"],
  );
});

test.run();
