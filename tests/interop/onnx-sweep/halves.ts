// Imported models with 16-bit floats, and what people do with them before they save them again.

import { nn, randint, randn } from "gradsmith";
import { storedBytes } from "../../../src/formats/onnx/export/narrow";
import { codeOf } from "../../../src/formats/onnx/proto/data-types";
import { fineTuned, Headed } from "../../onnx-export/imported";
import { declare, float, loadModel, node } from "../../onnx/models";

const weight = (type, ...dims: number[]) => ({
  dims,
  dataType: codeOf(type),
  rawData: storedBytes(randn(dims).mul(0.4), type),
});
const cast = (text: string, type) => node(text, { to: codeOf(type) });
const half = { w: weight("float16", 4, 4), b: weight("float16", 4) };
const rows = (n: number) => randn([n, 4]);

/** The types of the input and the output, and the rest of the model. */
export const halves = {
  float16: {
    types: ["float16", "float16"],
    stored: half,
    nodes: ["p = MatMul x w", "s = Add p b", "y = Softmax s"],
  },
  "float16 of opset 9": {
    types: ["float16", "float16"],
    opset: 9,
    stored: half,
    nodes: ["p = Gemm x w b", node("y = Clip p", { min: float(-1) })],
  },
  "float16 that mixes its samples": {
    types: ["float16", "float16"],
    stored: half,
    nodes: ["p = MatMul x w", "mean = ReduceMean p", "y = Sub p mean"],
  },
  "float16 with an operator of ONNX Runtime": {
    types: ["float16", "float16"],
    stored: half,
    nodes: ["p = MatMul x w", "y = com.microsoft.BiasGelu p b"],
  },
  "float16 inside": {
    types: ["float32", "float32"],
    stored: half,
    nodes: [cast("h = Cast x", "float16"), "p = MatMul h w", cast("y = Cast p", "float32")],
  },
  "float16 at the input": {
    types: ["float16", "float32"],
    stored: { ...half, v: randn([4, 4]) },
    nodes: ["p = MatMul x w", cast("f = Cast p", "float32"), "y = MatMul f v"],
  },
  "float16 from tokens": {
    types: ["int64", "float16"],
    input: (n: number) => randint(0, 4, [n, 4]),
    stored: half,
    nodes: ["e = Gather b x", "y = MatMul e w"],
  },
  // ONNX Runtime computes next to nothing in this type.
  bfloat16: {
    types: ["bfloat16", "bfloat16"],
    stored: { w: weight("bfloat16", 4, 4) },
    nodes: [
      cast("f = Cast x", "float32"),
      cast("v = Cast w", "float32"),
      "p = MatMul f v",
      cast("y = Cast p", "bfloat16"),
    ],
  },
};

export async function loadHalf({ types, input = rows, ...graph }, batch: number | string) {
  const [x, y] = ["x", "y"].map((name, i) => declare(name, [batch, 4], types[i]));
  return { model: await loadModel({ opset: 18, ...graph, inputs: [x], outputs: [y] }), input };
}

export const uses = {
  alone: (model) => model,
  "fine-tuned": fineTuned,
  "with LoRA": (model) =>
    fineTuned(model.adaptableWeights().length ? nn.lora.apply(model, 2) : model),
  "under a head": (model) => new Headed(fineTuned(model), new nn.Linear(4, 2)),
};
