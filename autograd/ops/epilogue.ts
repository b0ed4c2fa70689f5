// The bias, residual and activation that matmul, linear and conv can apply to their product.

import { formatShape, sameShape, type Shape, type Spec } from "../../kernels/base/shape";
import type { Activation, Epilogue } from "../../kernels/signatures";
import { badShape } from "../arguments/checks";
import { apply } from "../dispatch";
import { opTable, type Op } from "../op";
import type { LazyGradient, Tensor } from "../tensor";

export function activate(activation: Activation | undefined, x: Tensor): Tensor {
  return activation ? apply(opTable.get(activation) as Op, [x]) : x;
}

/** Checks the inputs after the two factors. The bias runs along `biasDim` of the output. */
export function checkEpilogue(
  name: string,
  inputs: readonly Spec[],
  { bias, residual }: Epilogue,
  shape: Shape,
  biasDim: number,
): void {
  const expected: [string, Shape][] = [];
  if (bias) expected.push(["bias", [shape[biasDim]]]);
  if (residual) expected.push(["residual", shape]);
  if (inputs.length !== 2 + expected.length) {
    throw badShape(name, `${2 + expected.length} inputs`, ...inputs);
  }
  expected.forEach(([role, wanted], i) => {
    if (sameShape(inputs[2 + i].shape, wanted)) return;
    throw badShape(name, `a ${role} of shape ${formatShape(wanted)}`, inputs[2 + i]);
  });
}

/** The axes of a product, from those of its factors and of its output, where the bias runs along "o". */
export function productAxes({ bias }: Epilogue, factors: string, output: string): string {
  return `${factors}, ${bias ? "o, " : ""}${output} -> ${output}`;
}

export function epilogueGradients(g: Tensor, attrs: Epilogue, biasDim: number): LazyGradient[] {
  const others = [...g.shape.keys()].filter((dim) => dim !== biasDim);
  const bias = (): Tensor => (others.length > 0 ? g.sum(others) : g);
  return [...(attrs.bias ? [bias] : []), ...(attrs.residual ? [(): Tensor => g] : [])];
}

/** Splits off the activation, since its gradient may need the value before it. */
export function withoutActivation<Attrs extends Epilogue>(
  op: Op<Attrs>,
  inputs: readonly Tensor[],
  attrs: Attrs,
): Tensor[] | undefined {
  if (!attrs.activation) return undefined;
  return [activate(attrs.activation, apply(op, inputs, { ...attrs, activation: undefined }))];
}
