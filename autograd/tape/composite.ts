// Differentiating a fused kernel through the formula that it stands for.

import { grad } from "./backward";
import type { Tensor } from "../tensor";

/** The gradients of `inputs`, given those of the results of `formula`, themselves on the tape. */
export function gradientsOfFormula(
  formula: (inputs: readonly Tensor[]) => readonly Tensor[],
  inputs: readonly Tensor[],
  gradOutputs: readonly Tensor[],
): Tensor[] {
  // Clones tell the inputs apart, even where one tensor is given for several of them.
  const copies = inputs.map((input) => input.clone().requiresGrad_());
  return grad(formula(copies), copies, { gradOutputs, createGraph: true, allowUnused: true });
}
