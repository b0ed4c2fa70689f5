// Cases for running totals, sorting and delay lines.

import type { NdArray } from "../../../kernels/backend";
import { isFloat } from "../../../kernels/base/dtype";
import { relative, slackOfSums, type Generators } from "../case";
import { allDTypes, numbers, type Draw } from "../draw";

function lines(draw: Draw) {
  const shape = draw.shape(1);
  const dim = shape.length - 1 - draw.pick([0, draw.int(0, shape.length - 1)]);
  return { shape, dim };
}

export const lineCases: Generators<"cumsum" | "cumprod" | "argsort" | "delay"> = {
  delay(draw) {
    const [dtype, { shape, dim }] = [draw.dtype(), lines(draw)];
    const lags = Array.from({ length: draw.int(1, 3) }, () => draw.int(0, 9));
    const length = shape[dim] + draw.pick([0, Math.min(...lags)]);
    const capacity = Math.max(shape[dim] + Math.max(...lags) + draw.int(0, 3), 1);
    const ring = draw.array(shape.with(dim, capacity), dtype);
    const position = draw.filled([1], "int32", () => draw.int(0, capacity - 1));
    return {
      dtype,
      inputs: [draw.array(shape, dtype), ring, position],
      outputs: [{ shape: shape.toSpliced(dim, 1, lags.length, length), dtype }, ring, position],
      attrs: { dim, lags, length },
      aliases: draw.bool() ? [undefined, 1, 2] : [],
    };
  },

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
