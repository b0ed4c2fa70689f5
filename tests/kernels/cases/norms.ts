// Cases for batch, layer, group and RMS normalisation.

import type { NdArray } from "../../../kernels/backend";
import type { DType } from "../../../kernels/base/dtype";
import { doublesOf } from "../../../kernels/reference/arrays";
import { sizeOf, type Shape, type Spec } from "../../../kernels/base/shape";
import {
  activations,
  rectifiers,
  type BatchNormAttrs,
  type GroupNormAttrs,
  type NormAttrs,
  type RowNormAttrs,
} from "../../../kernels/signatures";
import {
  magnitudes,
  relative,
  runReference,
  slackOfSums,
  ulpsOfSum,
  type Case,
  type Generators,
} from "../case";
import type { Draw } from "../draw";
import { across, withValues } from "./reductions";

/** Statistics are taken over `dims`. A weight is seen as `weightShape`, which broadcasts to `x`. */
interface Norm {
  readonly x: NdArray;
  readonly weight: NdArray;
  readonly weightShape: Shape;
  readonly dims: number[];
  readonly isCentred: boolean;
  readonly eps: number;
}

/** Sometimes far from zero, where the variance cannot be had from the mean of the squares. */
function features(draw: Draw, shape: Shape, dtype: DType): NdArray {
  const x = draw.array(shape, dtype);
  const shift = draw.pick([0, 0, 100]);
  return draw.filled(shape, dtype, (i) => Number(x.values[i]) + shift);
}

function channelNorm(draw: Draw, mayBeEmpty = false): Norm {
  const [dtype, shape] = [draw.dtype(), draw.shape(2)];
  if (mayBeEmpty) shape[0] = draw.orEmpty(shape[0]);
  return {
    x: features(draw, shape, dtype),
    weight: draw.array([shape[1]], dtype, "finite"),
    weightShape: shape.map((size, dim) => (dim === 1 ? size : 1)),
    dims: shape.map((_, dim) => dim).filter((dim) => dim !== 1),
    isCentred: true,
    eps: draw.pick([1e-5, 0.1]),
  };
}

function rowNorm(draw: Draw, isCentred: boolean, mayBeEmpty = false): Norm {
  const [dtype, shape] = [draw.dtype(), draw.shape(1)];
  const first = shape.length - draw.int(1, Math.min(shape.length, 2));
  if (mayBeEmpty && first > 0) shape[0] = draw.orEmpty(shape[0]);
  return {
    x: features(draw, shape, dtype),
    weight: draw.array(shape.slice(first), dtype, "finite"),
    weightShape: shape.map((size, dim) => (dim < first ? 1 : size)),
    dims: shape.map((_, dim) => dim).slice(first),
    isCentred,
    eps: draw.pick([1e-5, 0.1]),
  };
}

/** With `x` as `[batch, groups, channels, area]`, which is how the slack is found. */
function groupNorm(draw: Draw): Norm {
  const dtype = draw.dtype();
  const [groups, channels] = [draw.int(1, 3), draw.int(1, 5)];
  const shape = [
    draw.orEmpty(draw.int(1, 4)),
    groups,
    channels,
    draw.size(draw.isLarge ? 900 : 40),
  ];
  return {
    x: features(draw, shape, dtype),
    weight: draw.array([groups * channels], dtype, "finite"),
    weightShape: [1, groups, channels, 1],
    dims: [2, 3],
    isCentred: true,
    eps: draw.pick([1e-5, 0.1]),
  };
}

/** Joins the groups of each operand of such a case into its channels. */
function ungrouped({ x, eps }: Norm, call: Omit<Case<NormAttrs>, "attrs">): Case<GroupNormAttrs> {
  const [batch, groups, channels, area] = x.shape;
  const joined = <Operand extends Spec>(each: Operand): Operand =>
    each.shape.length === 4 ? { ...each, shape: [batch, groups * channels, area] } : each;
  const [inputs, outputs] = [call.inputs.map(joined), call.outputs.map(joined)];
  return { ...call, inputs, outputs, attrs: { groups, eps } };
}

/** The magnitude of a parameter at each element of `x`. */
function spread({ x, weightShape }: Norm, parameter: NdArray): Float64Array {
  const sizes = { ...magnitudes(parameter), shape: weightShape };
  return doublesOf(runReference("expand", [sizes], [{ shape: x.shape, dtype: "float64" }])[0]);
}

/**
 * For each element of `x`: the factor that normalises it, the magnitude of the result, and the
 * magnitude of the terms that cancel in the result, which is what rounding errors scale with.
 */
function normalization({ x, dims, isCentred, eps }: Norm, inputSizes = magnitudes(x).values) {
  const mean = (values: Float64Array) => across("mean", withValues(x.shape, values), dims);
  const values = doublesOf(x);
  const centre = isCentred ? mean(values) : new Float64Array(values.length);
  const variance = mean(values.map((value, i) => (value - centre[i]) ** 2));
  const scale = variance.map((value) => 1 / Math.sqrt(value + eps));
  const typical = mean(inputSizes);
  return {
    mean,
    scale,
    normal: values.map((value, i) => Math.abs(value - centre[i]) * scale[i]),
    terms: inputSizes.map((size, i) => (size + typical[i]) * scale[i]),
    ulps: ulpsOfSum(sizeOf(dims.map((dim) => x.shape[dim]))),
  };
}

function slackOfOutput(
  norm: Norm,
  bias: NdArray | undefined,
  inputSizes?: Float64Array,
): Float64Array {
  const { terms, ulps } = normalization(norm, inputSizes);
  const [weights, biases] = [spread(norm, norm.weight), bias && spread(norm, bias)];
  return terms.map((size, i) => ulps * (size * weights[i] + (biases?.[i] ?? 0)));
}

function slackOfGradients(norm: Norm, dy: NdArray): Float64Array[] {
  const { mean, scale, normal, terms, ulps } = normalization(norm);
  const weights = spread(norm, norm.weight);
  const grads = magnitudes(dy).values;
  const scaled = grads.map((size, i) => size * weights[i]);
  const average = mean(scaled);
  const dot = mean(scaled.map((size, i) => size * normal[i]));
  const dotOfTerms = mean(scaled.map((size, i) => size * terms[i]));
  const ofInput = scaled.map(
    (size, i) =>
      ulps * scale[i] * (size + average[i] + terms[i] * dot[i] + normal[i] * dotOfTerms[i]),
  );
  const dims = dy.shape.map((_, dim) => dim).filter((dim) => norm.weightShape[dim] === 1);
  const count = grads.length / norm.weight.values.length;
  const ofParameter = (values: Float64Array) =>
    slackOfSums("sum", [withValues(dy.shape, values)], norm.weightShape, { dims }, count);
  const ofWeight = ofParameter(grads.map((size, i) => (size * terms[i] * ulps) / 4));
  return [ofInput, ofWeight, ofParameter(grads)];
}

function rowForward(isCentred: boolean) {
  return (draw: Draw): Case<RowNormAttrs> => {
    const norm = rowNorm(draw, isCentred);
    const { x, weight, eps } = norm;
    const bias = isCentred ? [draw.array(weight.shape, x.dtype, "finite")] : [];
    const [before, after] = [0, 1].map(() => (draw.oneIn(4) ? draw.pick(activations) : undefined));
    const slack = ([y]: readonly NdArray[]) => {
      const [activated] = before ? runReference(before, [x], [x]) : [x];
      // An activation errs by a few units of its input or of its result, whichever is larger.
      const results = magnitudes(activated).values;
      const sizes = magnitudes(x).values.map((size, i) => Math.max(size, results[i]));
      const ofNorm = slackOfOutput({ ...norm, x: activated }, bias[0], sizes);
      return [after ? relative(y, 4).map((own, i) => own + 2 * ofNorm[i]) : ofNorm];
    };
    return {
      dtype: x.dtype,
      inputs: [x, weight, ...bias],
      outputs: [x],
      attrs: { eps, before, after },
      slack,
    };
  };
}

function backward(draw: Draw, norm: Norm, statistics: NdArray[] = []): Case<NormAttrs> {
  const { x, weight, eps, isCentred } = norm;
  const dy = draw.array(x.shape, x.dtype);
  return {
    dtype: x.dtype,
    inputs: [dy, x, weight, ...statistics],
    outputs: isCentred ? [x, weight, weight] : [x, weight],
    attrs: { eps },
    slack: () => slackOfGradients(norm, dy),
  };
}

/** Gives a batch normalisation a random residual and activation. */
function withEpilogue(draw: Draw, call: Case<NormAttrs>): Case<BatchNormAttrs> {
  const residual = draw.oneIn(3) ? [draw.array(call.inputs[0].shape, call.dtype)] : [];
  const activation = draw.oneIn(3) ? draw.pick(activations) : undefined;
  if (residual.length === 0 && !activation) return call;
  const slack = (expected: readonly NdArray[]) => {
    const [ofNorm, ...others] = call.slack(expected);
    const ofSum = residual.map((added) => relative(added, 2))[0];
    return [
      relative(expected[0], 4).map((own, i) => own + 2 * (ofNorm[i] + (ofSum?.[i] ?? 0))),
      ...others,
    ];
  };
  const attrs = { ...call.attrs, residual: residual.length > 0, activation };
  return { ...call, inputs: [...call.inputs, ...residual], attrs, slack };
}

export const normCases: Generators<
  | "batchNorm"
  | "batchNormTrain"
  | "batchNormTrainGrad"
  | "groupNorm"
  | "groupNormGrad"
  | "layerNorm"
  | "layerNormGrad"
  | "rmsNorm"
  | "rmsNormGrad"
> = {
  batchNorm(draw) {
    const norm = channelNorm(draw);
    const { x, weight, eps } = norm;
    const [bias, mean] = [0, 1].map(() => draw.array(weight.shape, x.dtype, "finite"));
    const variance = draw.between(weight.shape, x.dtype, 0, 2);
    const inputs = [x, weight, bias, mean, variance];
    const slack = () => {
      const [w, b, m, v] = inputs.slice(1).map((parameter) => spread(norm, parameter));
      return [
        magnitudes(x).values.map(
          (size, i) => 4 * (((size + m[i]) * w[i]) / Math.sqrt(v[i] + eps) + b[i]),
        ),
      ];
    };
    return withEpilogue(draw, { dtype: x.dtype, inputs, outputs: [x], attrs: { eps }, slack });
  },

  batchNormTrain(draw) {
    const norm = channelNorm(draw, true);
    const { x, weight, dims, eps } = norm;
    const bias = draw.array(weight.shape, x.dtype, "finite");
    const slack = ([, , variance]: readonly NdArray[]) => {
      const count = x.values.length / weight.values.length;
      const ofMean = slackOfSums("mean", [x], weight.shape, { dims }, count);
      const ofVariance = magnitudes(variance).values.map(
        (size, i) => ulpsOfSum(count) * size + 2 * Math.sqrt(size + eps) * ofMean[i],
      );
      return [slackOfOutput(norm, bias), ofMean, ofVariance];
    };
    return withEpilogue(draw, {
      dtype: x.dtype,
      inputs: [x, weight, bias],
      outputs: [x, weight, weight],
      attrs: { eps },
      slack,
    });
  },

  batchNormTrainGrad(draw) {
    const norm = channelNorm(draw, true);
    const { x, weight, eps } = norm;
    const forward = runReference("batchNormTrain", [x, weight, weight], [x, weight, weight], {
      eps,
    });
    const call = backward(draw, norm, forward.slice(1));
    if (draw.bool()) return call;
    const bias = draw.between(weight.shape, x.dtype, -1, 7);
    const attrs = { eps, activation: draw.pick(rectifiers) };
    return { ...call, inputs: [...call.inputs, bias], attrs };
  },

  groupNorm(draw) {
    const norm = groupNorm(draw);
    const { x, weight } = norm;
    const bias = draw.array(weight.shape, x.dtype, "finite");
    const slack = () => [slackOfOutput(norm, bias)];
    return ungrouped(norm, { dtype: x.dtype, inputs: [x, weight, bias], outputs: [x], slack });
  },

  groupNormGrad(draw) {
    const norm = groupNorm(draw);
    return ungrouped(norm, backward(draw, norm));
  },

  layerNorm: rowForward(true),
  rmsNorm: rowForward(false),
  layerNormGrad: (draw) => backward(draw, rowNorm(draw, true, true)),
  rmsNormGrad: (draw) => backward(draw, rowNorm(draw, false, true)),
};
