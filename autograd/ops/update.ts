// Optimizer updates, each one pass over a parameter and its state.

import { sameShape, type Spec } from "../../kernels/base/shape";
import type { KernelAttrs } from "../../kernels/signatures";
import { badShape, commonFloat } from "../arguments/checks";
import { defineOp } from "../op";

function updated(name: string, parameter: Spec, grad: Spec, state: readonly Spec[]): Spec[] {
  const { shape } = parameter;
  const misfit = [grad, ...state].find((other) => !sameShape(other.shape, shape));
  if (misfit) throw badShape(name, "a gradient and state like the parameter", parameter, misfit);
  const dtype = commonFloat(name, [parameter, grad, ...state]);
  return [parameter, ...state].map(() => ({ shape, dtype }));
}

export const sgd = defineOp<KernelAttrs["sgd"]>("sgd", {
  infer: ([parameter, grad, , ...state], _attrs, name) => updated(name, parameter, grad, state),
  axes: () => "..., ..., _, ... -> ..., ...",
  aliasing: [0, 3],
});

export const adam = defineOp<KernelAttrs["adam"]>("adam", {
  infer: ([parameter, grad, , , ...state], _attrs, name) => updated(name, parameter, grad, state),
  axes: () => "..., ..., _, *, ..., ..., ... -> ..., ..., ..., ...",
  aliasing: [0, 4, 5, 6],
});
