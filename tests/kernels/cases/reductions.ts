// Cases for reductions, softmax and cross-entropy.

import type { NdArray } from "../../../kernels/backend";
import { isFloat, type DType } from "../../../kernels/base/dtype";
import { doublesOf } from "../../../kernels/reference/arrays";
import { sizeOf, type Shape } from "../../../kernels/base/shape";
import type { DimAttrs, ReduceAttrs } from "../../../kernels/signatures";
import {
  magnitudes,
  relative,
  runReference,
  slackOfSums,
  ulpsOfSum,
  underflow,
  type Case,
  type Generators,
} from "../case";
import { allDTypes, floats, type Draw } from "../draw";

function reduction(draw: Draw, mayBeEmpty: boolean) {
  const x = draw.shape(0, 5);
  const dims = x.map((_, dim) => dim).filter(() => !draw.oneIn(2));
  if (mayBeEmpty) for (const dim of dims) x[dim] = draw.orEmpty(x[dim]);
  const y = draw.bool()
    ? x.map((size, dim) => (dims.includes(dim) ? 1 : size))
    : x.filter((_, dim) => !dims.includes(dim));
  return { x, y, attrs: { dims }, terms: sizeOf(x) / sizeOf(y) };
}

function summing(name: "sum" | "mean", dtypes: DType[]) {
  return (draw: Draw): Case<ReduceAttrs> => {
    const dtype = draw.dtype(dtypes);
    const { x, y, attrs, terms } = reduction(draw, true);
    const inputs = [draw.array(x, dtype)];
    const slack = () => [slackOfSums(name, inputs, y, attrs, terms)];
    return { dtype, inputs, outputs: [{ shape: y, dtype }], attrs, slack };
  };
}

function extreme(draw: Draw): Case<ReduceAttrs> {
  const dtype = draw.dtype(allDTypes);
  const { x, y, attrs } = reduction(draw, false);
  const inputs = [draw.array(x, dtype, draw.pick(["nonFinite", "extreme"]))];
  return { dtype, inputs, outputs: [{ shape: y, dtype }], attrs, slack: ([y]) => [relative(y, 0)] };
}

function indexOfExtreme(draw: Draw): Case<DimAttrs> {
  const [dtype, shape] = [draw.dtype(allDTypes), draw.shape(1)];
  const dim = draw.int(0, shape.length - 1);
  const inputs = [draw.array(shape, dtype, draw.pick(["nonFinite", "extreme"]))];
  const outputs = [{ shape: shape.filter((_, other) => other !== dim), dtype: "int64" as const }];
  return { dtype, inputs, outputs, attrs: { dim } };
}

/** A reduction over `dims` in float64, repeated to the shape of `x`. */
export function across(name: "sum" | "mean" | "amax", x: NdArray, dims: number[]): Float64Array {
  const shape = x.shape.map((size, dim) => (dims.includes(dim) ? 1 : size));
  const wide = { shape: x.shape, dtype: "float64" as const, values: doublesOf(x) };
  const reduced = runReference(name, [wide], [{ shape, dtype: "float64" }], { dims });
  return doublesOf(runReference("expand", reduced, [wide])[0]);
}

export function withValues(shape: Shape, values: Float64Array): NdArray {
  return { shape, dtype: "float64", values };
}

/** Some far apart, some far from zero, and some masked out by -infinity. */
function logits(draw: Draw, shape: Shape, dtype: DType): NdArray {
  const x = draw.array(shape, dtype);
  const [scale, shift] = [draw.pick([1, 1, 40]), draw.pick([0, 0, 1000, -1000])];
  const masked = draw.pick([0, 0, 0, 0.4]);
  return draw.filled(shape, dtype, (i) =>
    draw.random() < masked ? -Infinity : Number(x.values[i]) * scale + shift,
  );
}

/** The slack of log-probabilities: that of `x - max`, and the relative slack of the sum. */
function slackOfLogs(x: NdArray, dim: number): Float64Array {
  const largest = across("amax", x, [dim]);
  const shifted = withValues(
    x.shape,
    doublesOf(x).map((value, i) => value - largest[i]),
  );
  const ofSum = ulpsOfSum(x.shape[dim]) + 2 * Math.log(x.shape[dim]);
  return relative(shifted, 2).map((slack) => slack + ofSum);
}

function lines(draw: Draw) {
  const [dtype, shape] = [draw.dtype(), draw.shape(1)];
  const dim = shape.length - 1 - draw.pick([0, draw.int(0, shape.length - 1)]);
  const x = logits(draw, shape, dtype);
  return { x, dim, call: { dtype, outputs: [{ shape, dtype }], attrs: { dim } } };
}

function classification(draw: Draw) {
  const [dtype, shape] = [draw.dtype(), draw.shape(2, 2)];
  const attrs = { ignoreIndex: draw.pick([-100, 0, -1]) };
  const labels = draw.indices([shape[0]], shape[1]);
  if (labels.dtype !== "uint8" && draw.bool()) {
    const ignored = labels.dtype === "int64" ? BigInt(attrs.ignoreIndex) : attrs.ignoreIndex;
    labels.values[draw.int(0, shape[0] - 1)] = ignored;
  }
  return { dtype, x: logits(draw, shape, dtype), labels, attrs };
}

export const reductionCases: Generators<
  | "sum"
  | "mean"
  | "prod"
  | "amax"
  | "amin"
  | "argmax"
  | "argmin"
  | "softmax"
  | "softmaxGrad"
  | "logSoftmax"
  | "logSoftmaxGrad"
  | "crossEntropy"
  | "crossEntropyGrad"
> = {
  sum: summing("sum", allDTypes),
  mean: summing("mean", floats),
  amax: extreme,
  amin: extreme,
  argmax: indexOfExtreme,
  argmin: indexOfExtreme,

  prod(draw) {
    const dtype = draw.dtype(allDTypes);
    const { x, y, attrs, terms } = reduction(draw, true);
    const any = draw.array(x, dtype);
    // Factors near 1 or -1, so that no partial product overflows.
    const tame = (value: number) =>
      value !== 0 && Number.isFinite(value)
        ? Math.sign(value) * 2 ** ((Math.abs(value) - 1) / (terms + 1))
        : value;
    const inputs = [
      isFloat(dtype) ? draw.filled(x, dtype, (i) => tame(Number(any.values[i]))) : any,
    ];
    // Every factor adds a rounding of the whole product.
    const slack = ([y]: readonly NdArray[]) => [relative(y, terms / 2)];
    return { dtype, inputs, outputs: [{ shape: y, dtype }], attrs, slack };
  },

  softmax(draw) {
    const { x, dim, call } = lines(draw);
    const slack = ([y]: readonly NdArray[]) => {
      const { values } = magnitudes(y);
      return [slackOfLogs(x, dim).map((ulps, i) => ulps * values[i])];
    };
    return { ...call, inputs: [x], slack };
  },

  logSoftmax(draw) {
    const { x, dim, call } = lines(draw);
    return { ...call, inputs: [x], slack: () => [slackOfLogs(x, dim)] };
  },

  softmaxGrad(draw) {
    const { x, dim, call } = lines(draw);
    const inputs = [draw.array(x.shape, x.dtype), ...runReference("softmax", [x], [x], { dim })];
    const slack = () => {
      const [dy, y] = inputs.map((input) => magnitudes(input).values);
      const dot = across(
        "sum",
        withValues(
          x.shape,
          dy.map((size, i) => size * y[i]),
        ),
        [dim],
      );
      return [y.map((size, i) => ulpsOfSum(x.shape[dim]) * size * (dy[i] + dot[i]))];
    };
    return { ...call, inputs, slack };
  },

  logSoftmaxGrad(draw) {
    const { x, dim, call } = lines(draw);
    // An infinite gradient times a probability that only underflows in float32 would be either.
    const dy = draw.array(x.shape, x.dtype, "finite");
    if (draw.oneIn(4)) dy.values[draw.int(0, dy.values.length - 1)] = NaN;
    const [y] = runReference("logSoftmax", [x], [x], { dim });
    const slack = () => {
      const sums = across("sum", magnitudes(dy), [dim]);
      const terms = magnitudes(dy).values.map(
        (size, i) => size + (Math.exp(Number(y.values[i])) + underflow(x.dtype)) * sums[i],
      );
      return [terms.map((size) => ulpsOfSum(x.shape[dim]) * size)];
    };
    return { ...call, inputs: [dy, y], slack };
  },

  crossEntropy(draw) {
    const { dtype, x, labels, attrs } = classification(draw);
    const slack = () => {
      const ofLogs = slackOfLogs(x, 1);
      return [doublesOf(labels).map((label, row) => ofLogs[row * x.shape[1] + label] ?? 0)];
    };
    return { dtype, inputs: [x, labels], outputs: [{ shape: labels.shape, dtype }], attrs, slack };
  },

  crossEntropyGrad(draw) {
    const { dtype, x, labels, attrs } = classification(draw);
    const dlosses = draw.array(labels.shape, dtype, "finite");
    const aliases = [draw.int(0, 1) === 1 ? 1 : undefined];
    const slack = () => {
      const classes = x.shape[1];
      const scales = magnitudes(dlosses).values;
      const probabilities = magnitudes(runReference("softmax", [x], [x], { dim: 1 })[0]).values;
      const ofElement = (ulps: number, i: number) => {
        const row = Math.floor(i / classes);
        const isLabel = i % classes === Number(labels.values[row]);
        return scales[row] * (ulps * probabilities[i] + Number(isLabel) + underflow(dtype));
      };
      return [slackOfLogs(x, 1).map(ofElement)];
    };
    return { dtype, inputs: [dlosses, x, labels], outputs: [x], attrs, slack, aliases };
  },
};
