// What the tables of operations have in common.

import type { Tensor } from "../../../../autograd";
import type { DType } from "../../../../kernels/base/dtype";
import { ArgumentError } from "../../../../kernels/base/errors";
import { dtypeFor } from "../../elements";
import type { Attribute } from "../../onnx/graph";
import { NodeCall, type NodeSettings, type Operator } from "../../onnx/operator";
import { standardOperators } from "../../onnx/ops";
import { isElementType } from "../graph-def";

export type Operation = Operator["run"] | Omit<Operator, "since">;

/** Operations by TensorFlow's names. A key may list several, with spaces between them. */
export type Operations = Readonly<Record<string, Operation>>;

const ONNX_OPSET = 21;

type Setting = string | number | readonly number[];

function attributeOf(value: Setting): Attribute {
  if (typeof value === "string") return { kind: "string", value };
  return typeof value === "number"
    ? { kind: "int", value: BigInt(value) }
    : { kind: "ints", value: value.map(BigInt) };
}

/** The result of an ONNX operator, for an operation that means the same. Numbers are integers. */
export function standard(
  type: string,
  inputs: readonly (Tensor | undefined)[],
  settings: Readonly<Record<string, Setting>> = {},
): Tensor {
  const node = {
    name: type,
    type,
    domain: "",
    version: ONNX_OPSET,
    inputs: inputs.map((input, i) => (input ? `input ${i}` : "")),
    outputs: ["output"],
    attributes: new Map(Object.entries(settings).map(([key, value]) => [key, attributeOf(value)])),
  };
  const call = new NodeCall(node, inputs, { training: false, runGraph: () => [] });
  return [standardOperators[type].run(call)].flat()[0] as Tensor;
}

export function readDType(node: NodeSettings, name: string, fallback?: DType): DType {
  const type = node.string(name, fallback);
  if (isElementType(type)) return dtypeFor(type);
  throw new ArgumentError(`the element type ${type} is not supported.`);
}

/** The `[before, after]` pairs of an input that is a setting. */
export function readPairs(node: NodeCall, index: number): number[][] {
  const amounts = node.numbers(index);
  return Array.from({ length: amounts.length / 2 }, (_, i) => amounts.slice(2 * i, 2 * i + 2));
}
