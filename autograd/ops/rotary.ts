// Rotary position embeddings, in which feature `i` of a row pairs with feature `i + width / 2`.

import type { Spec } from "../../kernels/base/shape";
import type { KernelAttrs } from "../../kernels/signatures";
import { badShape, commonFloat } from "../arguments/checks";
import { broadcastsTo } from "../arguments/promote";
import { apply } from "../dispatch";
import { defineOp, type Op } from "../op";
import type { Tensor } from "../tensor";
import { cat } from "./layout";

type RotaryAttrs = KernelAttrs["rotary"];

/** Whether the tables `cos` and `sin` have an entry for each feature of `x`, which come in pairs. */
export function fitsRotary([x, cos, sin]: readonly Spec[]): boolean {
  const width = x.shape.at(-1) ?? 1;
  const fits = ({ shape }: Spec): boolean => shape.at(-1) === width && broadcastsTo(shape, x.shape);
  return width % 2 === 0 && fits(cos) && fits(sin);
}

export function rotaryFromPrimitives(
  [x, cos, sin]: readonly Tensor[],
  { transposed }: RotaryAttrs,
): Tensor {
  const half = x.size(-1) / 2;
  const partnersOf = (features: Tensor): Tensor => {
    const [first, second] = [0, half].map((start) => features.narrow(-1, start, half));
    return apply(cat, [second.neg(), first], { dim: x.ndim - 1 });
  };
  return transposed
    ? x.mul(cos).sub(partnersOf(x.mul(sin)))
    : x.mul(cos).add(partnersOf(x).mul(sin));
}

export const rotary: Op<RotaryAttrs> = defineOp("rotary", {
  infer: (inputs, _attrs, name) => {
    if (fitsRotary(inputs)) return { shape: inputs[0].shape, dtype: commonFloat(name, inputs) };
    throw badShape(name, "an even width, and two tables of that width that broadcast", ...inputs);
  },
  axes: () => "..._, ~_, ~_ -> ..._",
  aliasing: [0],
  grad: (g, inputs, _outputs, { transposed }) => [
    () => apply(rotary, [g, inputs[1], inputs[2]], { transposed: !transposed }),
  ],
  decompose: (inputs, attrs) =>
    inputs[1].requiresGrad || inputs[2].requiresGrad
      ? [rotaryFromPrimitives(inputs, attrs)]
      : undefined,
});
