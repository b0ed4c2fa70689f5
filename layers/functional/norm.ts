// Normalisation as functions.

import {
  apply,
  applyAll,
  asTensor,
  badArgument,
  badShape,
  checkNumber,
  checkOptions,
  checkShape,
  checkTensor,
  full,
  noGrad,
  ops,
  pointwise,
  type Tensor,
} from "../../autograd";
import { formatShape, sameShape, type Shape } from "../../kernels/base/shape";

export interface AffineOptions {
  readonly weight?: Tensor | null;
  readonly bias?: Tensor | null;
  /** Added to the variance. Default 1e-5. */
  readonly eps?: number;
}

export interface BatchNormOptions extends AffineOptions {
  /** Uses the batch's statistics, and moves the running ones towards them. Default `false`. */
  readonly training?: boolean;
  /** How far the running statistics move. Default 0.1. */
  readonly momentum?: number;
}

interface BatchNormState extends Omit<BatchNormOptions, "momentum"> {
  readonly runningMean: Tensor | null;
  readonly runningVar: Tensor | null;
  readonly momentum: number | Tensor;
}

/** The kernels always take a weight and a bias, so a constant stands in for one that is absent. */
function orConstant(
  owner: string,
  given: Tensor | null | undefined,
  value: number,
  shape: Shape,
  x: Tensor,
): Tensor {
  if (given === null || given === undefined) return full(shape, value, { dtype: x.dtype });
  if (sameShape(checkTensor(owner, "each weight and bias", given).shape, shape)) return given;
  throw badShape(owner, `each weight and bias to have the shape ${formatShape(shape)}`, given);
}

/** The weight and the bias of `options`, each of `shape`. */
export function affineOf(owner: string, options: AffineOptions, shape: Shape, x: Tensor): Tensor[] {
  const { weight, bias } = options;
  return [orConstant(owner, weight, 1, shape, x), orConstant(owner, bias, 0, shape, x)];
}

const movedTowards = pointwise((running, batch, scale, momentum) =>
  running.add(batch.mul(scale).sub(running).mul(momentum)),
);

/** Moves any running statistics towards the mean and the biased variance of `count` values. */
export function trackStatistics(
  owner: string,
  { runningMean, runningVar, momentum }: BatchNormState,
  mean: Tensor,
  variance: Tensor,
  count: number,
): void {
  if (!runningMean !== !runningVar) {
    throw badArgument(owner, "both running statistics, or neither", [runningMean, runningVar]);
  }
  if (!runningMean || !runningVar || count === 0) return;
  for (const running of [runningMean, runningVar]) {
    if (sameShape(checkTensor(owner, "each running statistic", running).shape, mean.shape))
      continue;
    throw badShape(owner, `running statistics for ${mean.shape[0]} channels`, running);
  }
  const track = (running: Tensor, batch: Tensor, scale: number): void => {
    const operands = [batch, scale, momentum].map((operand) => asTensor(operand, running.dtype));
    running.copy_(movedTowards(running, ...operands));
  };
  noGrad(() => {
    track(runningMean, mean, 1);
    track(runningVar, variance, count / (count - 1));
  });
}

export function normaliseBatch(owner: string, x: Tensor, state: BatchNormState): Tensor {
  const { runningMean, runningVar, training = false, eps = 1e-5 } = state;
  if (checkTensor(owner, "its input", x).ndim < 2)
    throw badShape(owner, "a shape [batch, channels, ...]", x);
  const affine = affineOf(owner, state, [x.shape[1]], x);
  if (!training) {
    const running = [
      checkTensor(owner, "runningMean", runningMean),
      checkTensor(owner, "runningVar", runningVar),
    ];
    return apply(ops.batchNorm, [x, ...affine, ...running], { eps });
  }

  const count = x.numel() / x.shape[1];
  if (count === 1)
    throw badShape(owner, "more than one value for each channel in training (or call eval())", x);
  const [y, mean, variance] = applyAll(ops.batchNormTrain, [x, ...affine], { eps });
  trackStatistics(owner, state, mean, variance, count);
  return y;
}

/**
 * Normalises each channel of `[batch, channels, ...]`. The statistics, weight and bias have the shape
 * `[channels]`. In training, the running statistics may be `null`.
 */
export function batchNorm(
  x: Tensor,
  runningMean: Tensor | null,
  runningVar: Tensor | null,
  options: BatchNormOptions = {},
): Tensor {
  const { momentum = 0.1, eps = 1e-5 } = checkOptions("batchNorm", options, [
    "weight",
    "bias",
    "training",
    "momentum",
    "eps",
  ]);
  checkNumber("batchNorm", "eps", eps, 0);
  return normaliseBatch("batchNorm", x, { ...options, runningMean, runningVar, momentum });
}

export function readNormalizedShape(owner: string, shape: number | Shape): Shape {
  const sizes = checkShape(owner, typeof shape === "number" ? [shape] : shape);
  if (sizes.length === 0) throw badArgument(owner, "at least one dimension to normalise", shape);
  return sizes;
}

/** `(x - mean) / sqrt(variance + eps) * weight + bias` over the end of `[..., ...normalizedShape]`. */
export function layerNorm(
  x: Tensor,
  normalizedShape: number | Shape,
  options: AffineOptions = {},
): Tensor {
  const { eps = 1e-5 } = checkOptions("layerNorm", options, ["weight", "bias", "eps"]);
  const shape = readNormalizedShape("layerNorm", normalizedShape);
  const affine = affineOf("layerNorm", options, shape, checkTensor("layerNorm", "its input", x));
  return apply(ops.layerNorm, [x, ...affine], { eps: checkNumber("layerNorm", "eps", eps, 0) });
}

/**
 * `x / sqrt(mean(x²) + eps) * weight` over the end of `[..., ...normalizedShape]`. `eps` defaults to
 * the machine epsilon of the dtype.
 */
export function rmsNorm(
  x: Tensor,
  normalizedShape: number | Shape,
  options: Omit<AffineOptions, "bias"> = {},
): Tensor {
  const epsilon = checkTensor("rmsNorm", "its input", x).dtype === "float64" ? 2 ** -52 : 2 ** -23;
  const { weight, eps = epsilon } = checkOptions("rmsNorm", options, ["weight", "eps"]);
  const scale = orConstant(
    "rmsNorm",
    weight,
    1,
    readNormalizedShape("rmsNorm", normalizedShape),
    x,
  );
  return apply(ops.rmsNorm, [x, scale], { eps: checkNumber("rmsNorm", "eps", eps, 0) });
}
