// What a generator returns: one call of a kernel, and how close its results have to be.

import type { Kernel, NdArray } from "../../kernels/backend";
import type { DType } from "../../kernels/base/dtype";
import { referenceBackend } from "../../kernels/reference";
import { allocate, doublesOf } from "../../kernels/reference/arrays";
import type { Shape, Spec } from "../../kernels/base/shape";
import type { KernelAttrs, KernelName } from "../../kernels/signatures";
import type { Draw } from "./draw";

/** Runs a kernel into new outputs. */
export type Run = (
  name: KernelName,
  inputs: readonly NdArray[],
  outputs: readonly Spec[],
  attrs?: object,
) => NdArray[];

export interface Case<Attrs = object> {
  /** The dtype that the kernel computes in. */
  readonly dtype: DType;
  readonly inputs: readonly NdArray[];
  readonly outputs: readonly Spec[];
  readonly attrs: Attrs;
  /** For each output, the input whose memory it shares, if any. */
  readonly aliases?: readonly (number | undefined)[];
  /**
   * The error allowed in each element of each float output, in units of the dtype's epsilon. Where
   * there is none, results must be identical, down to the sign of zero.
   */
  readonly slack?: (expected: readonly NdArray[]) => readonly (Float64Array | undefined)[];
  /** Stands in for the reference, given a way to run other kernels on the backend under test. */
  readonly oracle?: (run: Run) => NdArray[];
}

export type Generators<Names extends KernelName = KernelName> = {
  readonly [Name in Names]: (draw: Draw) => Case<KernelAttrs[Name]>;
};

export const runReference: Run = (name, inputs, specs, attrs = {}) => {
  const outputs = specs.map(({ shape, dtype }) => allocate(shape, dtype));
  if (outputs.some(({ values }) => values.length > 0)) {
    (referenceBackend.kernels[name] as Kernel<object>)(inputs, outputs, attrs);
  }
  return outputs;
};

/** `|x|` in float64. What is not finite counts as 0, since its results are compared exactly. */
export function magnitudes(x: NdArray): NdArray & { values: Float64Array } {
  const values = doublesOf(x).map((value) => (Number.isFinite(value) ? Math.abs(value) : 0));
  return { shape: x.shape, dtype: "float64", values };
}

/** A few units in the last place of each element. */
export function relative(x: NdArray, ulps: number): Float64Array {
  return magnitudes(x).values.map((value) => value * ulps);
}

/** The roundings in a sum of `terms` add up like a random walk, after a few that every sum has. */
export function ulpsOfSum(terms: number): number {
  return 4 + Math.sqrt(terms) / 2;
}

/** The slack of a kernel whose outputs are sums of `terms` products: it scales with their sizes. */
export function slackOfSums(
  name: KernelName,
  inputs: readonly NdArray[],
  shape: Shape,
  attrs: object,
  terms: number,
): Float64Array {
  const [sums] = runReference(name, inputs.map(magnitudes), [{ shape, dtype: "float64" }], attrs);
  return relative(sums, ulpsOfSum(terms));
}

export function epsilon(dtype: DType): number {
  return dtype === "float32" ? 2 ** -23 : 2 ** -52;
}

/** The smallest normal number, in units of epsilon. An approximation may flush less than it to 0. */
export function underflow(dtype: DType): number {
  return (dtype === "float32" ? 2 ** -126 : 2 ** -1022) / epsilon(dtype);
}
