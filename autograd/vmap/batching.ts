// Applies an operator to every sample of a batch in one call, as far as its axes allow.
//
// A batch of samples of shape `[a, ...rest]` is held as `[count * a, ...rest]`. Since `a` is often 1,
// that is the tensor which a model with a dynamic batch would have, and most operators take it as it is.

import { sameShape, type Shape, type Spec } from "../../kernels/base/shape";
import { axesOf, followAxis, withShape, type AxisPath, type CallAxes } from "../axes";
import { applyAll } from "../dispatch";
import { stack } from "../functions/join";
import type { Op } from "../op";
import type { Tensor } from "../tensor";

/** An input: the shape of one sample, and all of the samples or one tensor that they share. */
export interface Operand {
  readonly shape: Shape;
  readonly tensor: Tensor;
  readonly varies: boolean;
}

interface Call {
  readonly op: Op;
  readonly inputs: readonly Operand[];
  readonly attrs: object;
  /** The outputs for one sample. */
  readonly specs: readonly Spec[];
  readonly count: number;
}

export const folded = (count: number, [first = 1, ...rest]: Shape): Shape => [
  count * first,
  ...rest,
];

export const shaped = (x: Tensor, shape: Shape): Tensor =>
  sameShape(x.shape, shape) ? x : x.reshape(shape);

/** `[count, ...shape]` */
export function unfolded(count: number, { shape, tensor, varies }: Operand): Tensor {
  return varies ? shaped(tensor, [count, ...shape]) : tensor.expand([count, ...shape]);
}

/** The first independent axis that every output has, and every input that varies. */
function commonAxis({ inputs }: Call, axes: CallAxes): AxisPath | undefined {
  for (const label of axes.outputs[0].labels) {
    const dims = axes.inputs.map((x, i) =>
      inputs[i].varies ? x.labels.indexOf(label) : undefined,
    );
    const path = followAxis(axes, dims);
    if (path && !path.span && !path.outputs.includes(-1)) return path;
  }
  return undefined;
}

/** Lays the samples end to end along an axis that the operator already has. */
function alongAxis({ op, inputs, attrs, specs, count }: Call, path: AxisPath): Tensor[] {
  const longer = (shape: Shape, dim: number): Shape => shape.with(dim, count * shape[dim]);
  const tensors = inputs.map((x, i) => {
    const dim = path.inputs[i];
    if (dim === undefined || (dim === 0 && x.varies)) return x.tensor;
    return unfolded(count, x).movedim(0, dim).reshape(longer(x.shape, dim));
  });
  const resized = withShape(attrs, longer(specs[0].shape, path.outputs[0]));
  return applyAll(op, tensors, resized).map((y, i) => {
    const dim = path.outputs[i];
    return dim === 0 ? y : y.reshape(specs[i].shape.toSpliced(dim, 0, count)).movedim(dim, 0);
  });
}

/** Gives the samples an axis of their own, before the others, if the operator takes one. */
function alongNewAxis(call: Call, axes: CallAxes): Tensor[] | undefined {
  const { op, inputs, attrs, specs, count } = call;
  const batched = [...axes.inputs.filter((_, i) => inputs[i].varies), ...axes.outputs];
  if (batched.some(({ leading }) => leading === undefined)) return undefined;
  const tensors = inputs.map((x, i) => {
    const { leading, broadcasts } = axes.inputs[i];
    if (leading === undefined || (broadcasts && !x.varies)) return x.tensor;
    if (!broadcasts) return unfolded(count, x);
    const ones = Array<number>((axes.outputs[0].leading ?? 0) - leading).fill(1);
    return x.tensor.reshape([count, ...ones, ...x.shape]);
  });
  const renumbered = { ...attrs, ...axes.renumbered?.([-1, ...inputs[0].shape.keys()]) };
  return applyAll(op, tensors, withShape(renumbered, [count, ...specs[0].shape]));
}

/** Right for any operator, and the slowest way. */
function oneByOne({ op, inputs, attrs, specs, count }: Call): Tensor[] {
  const samples = inputs.map((input) => input.varies && unfolded(count, input).unbind());
  const results = Array.from({ length: count }, (_, sample) => {
    const tensors = samples.map((all, i) => (all ? all[sample] : inputs[i].tensor));
    return applyAll(op, tensors, attrs);
  });
  return specs.map((_, output) => stack(results.map((each) => each[output])));
}

/** Each output with its samples one after the other, in any shape, by the way that copies least. */
function batched(call: Call): Tensor[] {
  const { op, inputs, attrs, specs, count } = call;
  // A view keeps the order of the elements, and a shared key gives each sample numbers of its own.
  if (op.view || (op.random && !inputs[0].varies))
    return applyAll(op, [inputs[0].tensor], withShape(attrs, folded(count, specs[0].shape)));
  const axes = axesOf(op, inputs, attrs, specs);
  const path = commonAxis(call, axes);
  const isInPlace = (dim: number | undefined, i: number): boolean =>
    dim === undefined || (dim === 0 && (inputs[i].varies || !axes.inputs[i].broadcasts));
  if (path?.outputs[0] === 0 && path.inputs.every(isInPlace)) return alongAxis(call, path);
  return alongNewAxis(call, axes) ?? (path ? alongAxis(call, path) : oneByOne(call));
}

/** The outputs for all samples, folded. */
export function applyToBatch(call: Call): Tensor[] {
  return batched(call).map((y, i) => shaped(y, folded(call.count, call.specs[i].shape)));
}
