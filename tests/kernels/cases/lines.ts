// Cases for running totals and sorting.

import type { NdArray } from "../../../kernels/backend";
import { isFloat } from "../../../kernels/dtype";
import { relative, slackOfSums, type Generators } from "../case";
import { allDTypes, numbers, type Draw } from "../draw";

function lines(draw: Draw) {
  const shape = draw.shape(1);
  const dim = shape.length - 1 - draw.pick([0, draw.int(0, shape.length - 1)]);
  return { shape, dim };
}

export const lineCases: Generators<"cumsum" | "cumprod" | "argsort"> = {
  cumsum(draw) {
    const [dtype, { shape, dim }] = [draw.dtype(numbers), lines(draw)];
    const inputs = [draw.array(shape, dtype)];
    const slack = () => [slackOfSums("cumsum", inputs, shape, { dim }, 1)];
    return { dtype, inputs, outputs: [{ shape, dtype }], attrs: { dim }, slack };
  },

  cumprod(draw) {
    const [dtype, { shape, dim }] = [draw.dtype(numbers), lines(draw)];
    const inputs = [draw.array(shape, dtype)];
    const slack = ([y]: readonly NdArray[]) => [relative(y, 0)];
    return { dtype, inputs, outputs: [{ shape, dtype }], attrs: { dim }, slack };
  },

  argsort(draw) {
    const [dtype, { shape, dim }] = [draw.dtype(allDTypes), lines(draw)];
    const any = draw.array(shape, dtype, draw.pick(["nonFinite", "extreme"]));
    const withTies = isFloat(dtype) && draw.bool();
    const x = withTies ? draw.filled(shape, dtype, (i) => Math.round(Number(any.values[i]))) : any;
    const count = draw.pick([shape[dim], draw.int(1, shape[dim]), draw.size(shape[dim])]);
    const outputs = [{ shape: shape.with(dim, count), dtype: "int64" as const }];
    return { dtype, inputs: [x], outputs, attrs: { dim, descending: draw.bool() } };
  },
};
