// Matrix products.

import { DTypeError } from "../../kernels/base/errors";
import { fillsPanels, panelShape } from "../../kernels/geometry/panels";
import { formatShape, sameShape, sizeOf, type Shape, type Spec } from "../../kernels/base/shape";
import type { Epilogue, KernelAttrs } from "../../kernels/signatures";
import { badShape, commonDType, commonFloat } from "../arguments/checks";
import { apply } from "../dispatch";
import { defineOp, type Op } from "../op";
import { broadcastShapes } from "../arguments/promote";
import type { Tensor } from "../tensor";
import { checkEpilogue, epilogueGradients, productAxes, withoutActivation } from "./epilogue";
import { keptPanels } from "./kept-panels";

function numericType(name: string, inputs: readonly Spec[]): Spec["dtype"] {
  const dtype = commonDType(name, inputs);
  if (dtype === "bool") throw new DTypeError(`${name} expects numbers, got bool.`);
  return dtype;
}

function matrixOf({ shape }: Spec, transposed: boolean): Shape {
  return transposed ? shape.slice(-2).reverse() : shape.slice(-2);
}

export function product(a: Tensor, transposeA: boolean, b: Tensor, transposeB: boolean): Tensor {
  return apply(matmul, [a, b], { transposeA, transposeB });
}

/** A product with `inputs[1]` as a `packedLinear`, if that weight keeps its panels. */
function withKeptPanels(
  inputs: readonly Tensor[],
  transposed: boolean,
  attrs: Epilogue,
): Tensor[] | undefined {
  const [x, weight] = inputs;
  const pack = (): Tensor => apply(packWeight, [weight], { transposed });
  const panels = keptPanels(weight, transposed, sizeOf(x.shape, 0, x.shape.length - 1), pack);
  if (!panels) return undefined;
  const { bias, residual, activation } = attrs;
  const features = weight.shape[transposed ? 1 : 0];
  return [apply(packedLinear, inputs.with(1, panels), { bias, residual, activation, features })];
}

export const matmul: Op<KernelAttrs["matmul"]> = defineOp("matmul", {
  infer: (inputs, attrs, name) => {
    const [a, b] = inputs;
    if (a.shape.length < 2 || b.shape.length < 2) throw badShape(name, "matrices", a, b);
    const [rows, innerA] = matrixOf(a, attrs.transposeA);
    const [innerB, columns] = matrixOf(b, attrs.transposeB);
    if (innerA !== innerB) {
      throw badShape(name, `equal inner dimensions, not ${innerA} and ${innerB}`, a, b);
    }
    const batches = [a, b].map(({ shape }) => ({ shape: shape.slice(0, -2) }));
    const shape = [...broadcastShapes(name, batches), rows, columns];
    checkEpilogue(name, inputs, attrs, shape, shape.length - 1);
    return { shape, dtype: numericType(name, inputs) };
  },
  axes: ([a], attrs, [y]) => {
    const factors = `~${attrs.transposeA ? "_m" : "m_"}, ~${attrs.transposeB ? "o_" : "_o"}`;
    const text = productAxes(attrs, factors, "...mo");
    if (!attrs.residual) return text;
    // A residual does not broadcast, so a factor must have each axis that it has.
    const isWhole = sameShape(a.slice(0, -2), y.slice(0, -2));
    return isWhole ? text.replace("~", "...") : text.replace(/~|\.{3}/g, "*");
  },
  aliasing: "none",
  grad: (g, [a, b], _outputs, attrs) => {
    const { transposeA, transposeB } = attrs;
    return [
      () => (transposeA ? product(b, transposeB, g, true) : product(g, false, b, !transposeB)),
      () => (transposeB ? product(g, true, a, transposeA) : product(a, !transposeA, g, false)),
      ...epilogueGradients(g, attrs, g.shape.length - 1),
    ];
  },
  decompose: (inputs, attrs) => withoutActivation(matmul, inputs, attrs),
  shortcut: (inputs, attrs) =>
    attrs.transposeA || inputs[0].shape.length > 2
      ? undefined
      : withKeptPanels(inputs, !attrs.transposeB, attrs),
});

/** `[..., n]` as `[rows, n]`. */
export function asRows(x: Tensor): Tensor {
  const last = x.shape.length - 1;
  return x.reshape([sizeOf(x.shape, 0, last), x.shape[last]]);
}

export const linear: Op<Epilogue> = defineOp("linear", {
  infer: (inputs, attrs, name) => {
    const [x, weight] = inputs;
    if (weight.shape.length !== 2) throw badShape(name, "a weight of shape [out, in]", weight);
    const [outFeatures, inFeatures] = weight.shape;
    if (x.shape.at(-1) !== inFeatures) throw badShape(name, `${inFeatures} input features`, x);
    const shape = x.shape.with(-1, outFeatures);
    checkEpilogue(name, inputs, attrs, shape, shape.length - 1);
    return { shape, dtype: numericType(name, inputs) };
  },
  axes: (_inputs, attrs) => productAxes(attrs, "..._, o_", "...o"),
  aliasing: "none",
  grad: (g, [x, weight], _outputs, attrs) => [
    () => product(asRows(g), false, weight, false).reshape(x.shape),
    () => product(asRows(g), true, asRows(x), false),
    ...epilogueGradients(g, attrs, g.shape.length - 1),
  ],
  decompose: (inputs, attrs) => withoutActivation(linear, inputs, attrs),
  shortcut: (inputs, attrs) => withKeptPanels(inputs, false, attrs),
});

/** It is never recorded, so it needs no gradient. */
export const packedLinear = defineOp<KernelAttrs["packedLinear"]>("packedLinear", {
  infer: (inputs, attrs, name) => {
    const [x, panels] = inputs;
    const expected = panelShape(attrs.features, x.shape[x.shape.length - 1]);
    if (!sameShape(panels.shape, expected))
      throw badShape(name, `panels of shape ${formatShape(expected)}`, panels);
    const shape = x.shape.with(-1, attrs.features);
    checkEpilogue(name, inputs, attrs, shape, shape.length - 1);
    return { shape, dtype: commonFloat(name, inputs) };
  },
  axes: (_inputs, { bias }) => `..._, *, ${bias ? "_, " : ""}..._ -> ..._`,
  aliasing: "none",
});

export const packWeight = defineOp<KernelAttrs["packWeight"]>("packWeight", {
  infer: (inputs, { transposed }, name) => {
    if (inputs.some(({ shape }) => shape.length !== 2)) throw badShape(name, "a matrix", ...inputs);
    const matrices = inputs.map((weight) => matrixOf(weight, transposed));
    const depth = matrices[0][1];
    if (inputs.length > 1 && !matrices.every(([n, k]) => fillsPanels(n) && k === depth))
      throw badShape(name, "weights of one depth that fill their panels", ...inputs);
    const features = matrices.reduce((sum, [n]) => sum + n, 0);
    return { shape: panelShape(features, depth), dtype: commonFloat(name, inputs) };
  },
  axes: () => "* -> *",
  aliasing: "none",
  aligned: true,
});
