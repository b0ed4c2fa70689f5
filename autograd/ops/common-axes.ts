// The descriptions of axes that many operators share. ../axes.ts explains their notation.

import type { Shape } from "../../kernels/base/shape";
import type { DimAttrs } from "../../kernels/signatures";
import type { Axes, Labels } from "../axes";

type Shapes = readonly Shape[];

export function elementwise(inputs: Shapes, _attrs: object, outputs: Shapes): Axes<object> {
  const renumbered = (): object => ({});
  return { inputs: inputs.map(() => ["~"]), outputs: outputs.map(() => ["..."]), renumbered };
}

/** The labels of `shape`, which are the numbers of its axes but for `label` at `dim`. */
export function labelsWith<Attrs = never>(
  shape: Shape,
  dim: number,
  label: Labels<Attrs>[0],
): Labels<Attrs> {
  return ["...", ...shape.map((_, each) => (each === dim ? label : each))];
}

/** For operands of one rank that are independent but for `dim`, which has `label`. */
export function along(inputs: Shapes, dim: number, label: Labels<DimAttrs>[0]): Axes<DimAttrs> {
  const labels = labelsWith(inputs[0], dim, label);
  const renumbered = (order: readonly number[]): DimAttrs => ({ dim: order.indexOf(dim) });
  return { inputs: inputs.map(() => labels), outputs: [labels], renumbered };
}

export const mixesDim = (inputs: Shapes, { dim }: DimAttrs): Axes<DimAttrs> =>
  along(inputs, dim, "_");
