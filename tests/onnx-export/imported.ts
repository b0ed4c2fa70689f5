// Cases that start from an imported model.

import { join } from "node:path";
import { F, nn, noGrad, onnx, ones, rand, randint, randn, tensor, type Tensor } from "gradsmith";
import { declare, FIXTURES, float, floats, graphOf, loadModel, node } from "../onnx/models";
import type { Case } from "./support";

export type ImportedCase = Omit<Case, "model" | "name"> & { make(): Promise<nn.Module> };

export const fixture = (name: string) => onnx.load(join(FIXTURES, `${name}.onnx`));

const int64 = (...values: number[]) => tensor(values, { dtype: "int64" });
const subgraph = (description) => ({ type: 5, g: { name: "body", ...graphOf(description) } });
const rows = (n: number) => [randn([n, 4])];
const images = (n: number) => [randn([n, 3, 16, 19])];
const sentences = (n: number) => [randint(0, 9, [n, 7]), ones([n, 7], { dtype: "int64" })];

/** A model with a layer of our own after it. */
export class Headed extends nn.Module {
  constructor(
    readonly backbone: nn.Module,
    readonly head: nn.Layer = new nn.Tanh(),
  ) {
    super();
  }

  forward(...inputs: Tensor[]): Tensor {
    return this.head.forward(this.backbone.forward(...inputs) as Tensor);
  }
}

export function fineTuned<Model extends nn.Module>(model: Model): Model {
  const trained = model.parameters().filter(({ requiresGrad }) => requiresGrad);
  noGrad(() => trained.forEach((parameter) => parameter.add_(rand(parameter.shape).mul(0.05))));
  return model;
}

/** Its branch depends on values, so it cannot be traced. */
const branching = () =>
  loadModel({
    opset: 11,
    inputs: { x: ["n", 4] },
    stored: { w: randn([4, 4]), zero: tensor(0), turns: tensor(3n), on: tensor(true) },
    nodes: [
      node("total = ReduceSum x", { keepdims: 0 }),
      "positive = Greater total zero",
      node("z = If positive", {
        then_branch: subgraph({ nodes: ["t = MatMul x w"], outputs: [declare("t")] }),
        else_branch: subgraph({
          stored: { b: randn([4]) },
          nodes: ["t = Add x b"],
          outputs: [declare("t")],
        }),
      }),
      node("y = Loop turns on z", {
        body: subgraph({
          inputs: [declare("i", [], "int64"), declare("go", [], "bool"), declare("h")],
          nodes: ["p = MatMul h w", node("next = Clip p zero")],
          outputs: [declare("go", [], "bool"), declare("next")],
        }),
      }),
    ],
    outputs: [declare("y", ["n", 4])],
  });

const quantized = (batch: number | string, type: "int8" | "int4" = "int8") =>
  loadModel({
    inputs: { x: [batch, 2, 2] },
    stored: {
      flat: int64(batch === 1 ? 1 : -1, 4),
      w:
        type === "int8"
          ? randint(-9, 9, [4, 3], { dtype: "int8" })
          : {
              dims: [4, 3],
              dataType: 22,
              rawData: Uint8Array.of(0x1f, 0x82, 0x73, 0x04, 0xc5, 0x6e),
            },
      scale: tensor(0.125),
    },
    nodes: [
      "rows = Reshape x flat",
      "q = QuantizeLinear rows scale",
      "d = DequantizeLinear q scale",
      "weight = DequantizeLinear w scale",
      "y = MatMul d weight",
    ],
    outputs: [declare("y", [batch, 3])],
  });

/** Operators whose attributes and inputs have changed since. */
const ofOpset9 = () =>
  loadModel({
    opset: 9,
    inputs: { x: ["n", 3, 16, 19] },
    stored: { scales: tensor([1, 1, 2, 1.5]) },
    nodes: [
      node("a = Clip x", { min: float(-1) }),
      node("b = Pad a", { pads: [0, 0, 1, 0, 0, 0, 0, 1], value: float(2) }),
      node("c = Upsample b scales", { mode: "linear" }),
      node("d = Slice c", { starts: [1], ends: [9], axes: [2] }),
      node("e f = Split d", { axis: 2 }),
      node("g = Softmax e", { axis: 2 }),
      node("h = ReduceMean f", { axes: [1] }),
      node("i = Dropout h", { ratio: float(0.3) }),
      "j = Add g i",
      node("k = ReduceSum j", { axes: [3] }),
      node("l = Squeeze k", { axes: [3] }),
      node("m order = TopK l", { k: 2 }),
      node("y = Unsqueeze m", { axes: [1] }),
    ],
    outputs: [declare("y", ["n", 1, 3, 2])],
  });

/** Made for one sample, so its mean is not over a batch. */
const centring = () =>
  loadModel({
    inputs: { x: [1, 4] },
    nodes: ["mean = ReduceMean x", "y = Sub x mean"],
    outputs: [declare("y", [1, 4])],
  });

const standardising = () =>
  loadModel({
    opset: 13,
    inputs: { x: ["n", 3, 16, 19] },
    nodes: ["y = MeanVarianceNormalization x"],
    outputs: [declare("y", ["n", 3, 16, 19])],
  });

/** Its rows are the steps of one sequence, so the 1 of its state is no batch. */
const streaming = () =>
  loadModel({
    inputs: { x: ["steps", 4], state: [1, 4] },
    nodes: ["sum = Add x state", node("y = ReduceMax sum", { axes: [1], keepdims: 0 })],
    opset: 13,
    outputs: [declare("y", ["steps"])],
  });

/** The file does not say that the second axis of its state is the batch. */
const stateful = () =>
  loadModel({
    inputs: { x: ["n", 4], state: [2, "m", 4] },
    nodes: ["y = Add x state"],
    outputs: [declare("y", [2, "n", 4])],
  });

const half = () =>
  loadModel({
    opset: 9,
    inputs: [declare("x", ["n", 4], "float16")],
    stored: {
      w: {
        dims: [4],
        dataType: 10,
        rawData: new Uint8Array(Uint16Array.of(0x3c00, 0xc000, 0x3800, 0x4400).buffer),
      },
    },
    nodes: ["p = Mul x w", node("y = Clip p", { max: float(8) })],
    outputs: [declare("y", ["n", 4], "float16")],
  });

function withOwnOperator() {
  onnx.registerOperator("Bend", (call) => F.elu(call.input(0), call.floats("alphas")[0]), {
    domain: "test.export",
  });
  return loadModel({
    inputs: { x: ["n", 4] },
    nodes: [node("y = test.export.Bend x", { alphas: floats([0.5]) })],
    outputs: [declare("y", ["n", 4])],
  });
}

/** The operator of another domain has it traced. */
const integerConv = () =>
  loadModel({
    inputs: [declare("x", [1, 2, 3, 3], "uint8")],
    stored: { w: randint(0, 9, [2, 2, 2, 2]).to("uint8"), scale: tensor(0.5) },
    nodes: ["sums = ConvInteger x w", "y = com.microsoft.DequantizeLinear sums scale"],
  });

const twoNames = () =>
  loadModel({
    inputs: { a: ["s0", "s1"], b: ["s2", "s3"] },
    nodes: [node("y = Concat a b", { axis: 1 })],
  });

const headed = (load: () => Promise<nn.Module>) => async () => new Headed(fineTuned(await load()));

// prettier-ignore
export const importedCases: Record<string, ImportedCase> = {
  "a fine-tuned model": { make: async () => fineTuned(await fixture("resnet-script")), inputs: images, nodes: "Conv Shape" },
  "a ResNet made for one sample": { make: () => fixture("resnet-fixed"), inputs: images, nodes: "Conv BatchNormalization" },
  "a BERT made for one sample": { make: () => fixture("bert-fixed"), inputs: sentences, nodes: "LayerNormalization Gelu" },
  "an LSTM made for one sample, as an older opset": { make: () => fixture("lstm-fixed"), inputs: (n) => [randn([n, 7, 6])], options: { opset: 17 }, nodes: "LSTM" },
  "an LSTM made for one sample": { make: () => fixture("lstm-fixed"), inputs: (n) => [randn([n, 7, 6])], nodes: "LSTM" },
  "a model that would mix its samples": { make: centring, inputs: rows },
  "a cut model": { make: async () => (await fixture("mobilenet-script")).cut("/Add_output_0"), inputs: images },
  "LoRA": { make: async () => fineTuned(nn.lora.apply(await fixture("bert-script"), 2)), inputs: sentences },
  "control flow": { make: async () => fineTuned(await branching()), inputs: rows, nodes: "=ReduceSum Greater If Loop" },
  "control flow under a head": { make: headed(branching), inputs: rows, nodes: "=ReduceSum Greater If Loop Tanh" },
  "QDQ for one sample": { make: () => quantized(1), inputs: (n) => [rand([n, 2, 2])], nodes: "=Reshape QuantizeLinear DequantizeLinear DequantizeLinear MatMul" },
  "QDQ with int4 under a head": { make: headed(() => quantized("n", "int4")), inputs: (n) => [rand([n, 2, 2])], nodes: "DequantizeLinear" },
  "opset 9 under a head": { make: headed(ofOpset9), inputs: images, nodes: "Resize Softmax" },
  "opset 9 as opset 21": { make: ofOpset9, inputs: images, options: { opset: 21 } },
  "opset 20 as opset 17": { make: () => fixture("bert-dynamo"), inputs: sentences, options: { opset: 17 } },
  "float16 under a head": { make: async () => new Headed(await half()), inputs: (n) => [randint(-4, 4, [n, 4]).to("float32")], nodes: "Cast Mul Clip" },
  "a default that the checker lacks": { make: standardising, inputs: images, nodes: "=MeanVarianceNormalization" },
  "a state of 1 beside a dynamic axis": { make: streaming, inputs: (n) => [randn([n, 4]), randn([1, 4])], nodes: "=Add ReduceMax" },
  "a state of 1 beside a dynamic axis, under a head": { make: headed(streaming), inputs: (n) => [randn([n, 4]), randn([1, 4])], nodes: "=Add ReduceMax Tanh" },
  "a state with the batch second, under a head": { make: headed(stateful), inputs: (n) => [randn([n, 4]), randn([2, n, 4])], nodes: "=Add Tanh" },
  "an integer convolution that is traced": { make: integerConv, inputs: (n) => [randint(0, 9, [n, 2, 3, 3]).to("uint8")], nodes: "Conv" },
  "a batch with two names, under a head": { make: headed(twoNames), inputs: (n) => [randn([n, 4]), randn([n, 3])], nodes: "=Concat Tanh" },
  "a registered operator": { make: withOwnOperator, inputs: rows, nodes: "=Elu" },
};
