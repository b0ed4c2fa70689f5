// The loss and the metric of classification.

import {
  apply,
  arange,
  badArgument,
  badShape,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
  ops,
  type Tensor,
} from "../../autograd";
import { isFloat } from "../../kernels/base/dtype";
import { sameShape, type Shape } from "../../kernels/base/shape";
import { readReduction, reduce, type LossOptions } from "./losses";
import { withLabelRange } from "./out-of-range";

export interface CrossEntropyOptions extends LossOptions {
  /** A weight for each class, `[classes]`. The mean divides by the sum of the labels' weights. */
  readonly weight?: Tensor | null;
  /** A label that adds nothing to the loss or its gradient. Default -100. */
  readonly ignoreIndex?: number;
  /** The share of each target that is spread evenly over all classes. Default 0. */
  readonly labelSmoothing?: number;
}

export const crossEntropyKeys = ["weight", "ignoreIndex", "reduction", "labelSmoothing"] as const;

const classDim = (scores: Tensor): number => Math.min(1, scores.ndim - 1);

/** The shape of the labels that go with `scores`. */
function labelShape(scores: Tensor): Shape {
  return scores.shape.toSpliced(classDim(scores), 1);
}

/** `[batch, classes, ...]` as `[rows, classes]`. */
export function classesLast(scores: Tensor): Tensor {
  const dim = classDim(scores);
  return ops.asRows(scores.permute([...[...scores.shape.keys()].toSpliced(dim, 1), dim]));
}

/** Checks scores `[batch, classes, ...]` against labels `[batch, ...]`, and returns the labels flat. */
export function flatLabels(owner: string, scores: Tensor, labels: Tensor): Tensor {
  checkTensor(owner, "its input", scores);
  ops.checkIndexType(owner, "labels", checkTensor(owner, "the target", labels));
  if (scores.ndim > 0 && sameShape(labels.shape, labelShape(scores)))
    return labels.reshape([labels.numel()]);
  throw badShape(owner, "scores [batch, classes, ...] and labels [batch, ...]", scores, labels);
}

export function classWeights(
  owner: string,
  weight: Tensor | null | undefined,
  rows: Tensor,
): Tensor | undefined {
  if (weight === null || weight === undefined) return undefined;
  if (sameShape(checkTensor(owner, "weight", weight).shape, [rows.shape[1]]))
    return weight.to(rows.dtype);
  throw badShape(owner, `a weight for each of the ${rows.shape[1]} classes`, weight);
}

/** The weight of each label, which is 0 for one that is ignored. */
function labelWeights(labels: Tensor, ignored: Tensor, weights: Tensor): Tensor {
  return weights.indexSelect(0, labels.maskedFill(ignored, 0)).maskedFill(ignored, 0);
}

/**
 * The cross-entropy between `softmax(logits)` and a target.
 *
 * @param logits `[batch, classes]`, `[batch, classes, ...]` or `[classes]`.
 * @param target Labels of any integer dtype, in the shape of `logits` without the classes; or
 *   probabilities, in the shape of `logits`.
 * @returns A scalar or, with `reduction: "none"`, a loss for each label.
 */
export function crossEntropy(
  logits: Tensor,
  target: Tensor,
  options: CrossEntropyOptions = {},
): Tensor {
  const owner = "crossEntropy";
  const { ignoreIndex = -100, labelSmoothing = 0 } = checkOptions(owner, options, crossEntropyKeys);
  const reduction = readReduction(owner, options);
  checkInteger(owner, "ignoreIndex", ignoreIndex);
  checkNumber(owner, "labelSmoothing", labelSmoothing, 0, 1);
  const { shape } = checkTensor(owner, "its input", logits);
  const soft =
    isFloat(checkTensor(owner, "the target", target).dtype) &&
    sameShape(target.shape, shape) &&
    shape.length > 0;
  const labels = soft ? undefined : flatLabels(owner, logits, target);
  const rows = classesLast(logits);
  const weights = classWeights(owner, options.weight, rows);
  const surprises = (): Tensor => rows.logSoftmax(1).mul(weights?.neg() ?? -1);
  const smooth = (losses: Tensor, even: Tensor): Tensor =>
    losses.mul(1 - labelSmoothing).add(even.mul(labelSmoothing));

  if (!labels) {
    if (ignoreIndex >= 0) {
      throw badArgument(owner, "no ignoreIndex with a target of probabilities", ignoreIndex);
    }
    const each = surprises();
    const losses = each.mul(classesLast(target)).sum(1);
    return reduce(
      (labelSmoothing > 0 ? smooth(losses, each.mean(1)) : losses).reshape(labelShape(logits)),
      reduction,
    );
  }

  let losses = apply(ops.crossEntropy, [rows, labels], { ignoreIndex });
  const shares = weights
    ? labelWeights(labels, labels.eq(ignoreIndex), weights)
    : labels.ne(ignoreIndex).to(rows.dtype);
  if (weights) losses = losses.mul(shares);
  if (labelSmoothing > 0)
    losses = smooth(losses, surprises().mean(1).maskedFill(labels.eq(ignoreIndex), 0));
  return reduction === "mean"
    ? losses.sum().div(shares.sum())
    : reduce(losses.reshape(target.shape), reduction);
}

/**
 * The share of labels that have the highest score, as a scalar. As in {@link crossEntropy}, labels
 * that equal `ignoreIndex` (-100) do not count, and without any others the result is NaN.
 *
 * @param scores Logits or probabilities, `[batch, classes, ...]`.
 * @param labels `[batch, ...]`, of any integer dtype.
 */
export function accuracy(
  scores: Tensor,
  labels: Tensor,
  options: Pick<CrossEntropyOptions, "ignoreIndex"> = {},
): Tensor {
  const { ignoreIndex = -100 } = checkOptions("accuracy", options, ["ignoreIndex"]);
  const flat = flatLabels("accuracy", scores, labels);
  const counted = flat.ne(checkInteger("accuracy", "ignoreIndex", ignoreIndex));
  const rows = classesLast(scores.detach());
  const classes = rows.shape[1];
  // Looking each label up refuses one that is out of range, which could otherwise only count as wrong.
  const known = withLabelRange("accuracy", classes, () =>
    arange(classes).indexSelect(0, flat.where(counted, 0)),
  );
  const hits = rows.argmax(1).eq(known).logicalAnd(counted);
  return hits.to("float32").sum().div(counted.to("float32").sum());
}
