// The losses of classification other than cross-entropy.

import { checkInteger, checkOptions, commonFloat, pointwise, type Tensor } from "../../autograd";
import { sparsemax } from "./activations";
import { classesLast, classWeights, flatLabels, type CrossEntropyOptions } from "./cross-entropy";
import { readReduction, reduce } from "./losses";
import { withLabelRange } from "./out-of-range";

export type LabelLossOptions = Omit<CrossEntropyOptions, "labelSmoothing">;

export const labelLossKeys = ["weight", "ignoreIndex", "reduction"] as const;

/** Weighs and reduces `lossOf`, which gets scores `[rows, classes]` and a way to pick each label's. */
function labelLoss(
  owner: string,
  [scores, target]: [Tensor, Tensor],
  options: LabelLossOptions,
  lossOf: (rows: Tensor, pick: (rows: Tensor) => Tensor) => Tensor,
): Tensor {
  const { ignoreIndex = -100 } = checkOptions(owner, options, labelLossKeys);
  const reduction = readReduction(owner, options);
  const labels = flatLabels(owner, scores, target).to("int64");
  const dtype = commonFloat(owner, [scores]);
  const rows = classesLast(scores);
  const weights = classWeights(owner, options.weight, rows);
  const ignored = labels.eq(checkInteger(owner, "ignoreIndex", ignoreIndex));
  const index = labels.maskedFill(ignored, 0);
  return withLabelRange(owner, rows.shape[1], () => {
    const each = lossOf(rows, (all) => all.gather(1, index.unsqueeze(1)).squeeze(1));
    const shares = weights?.indexSelect(0, index).maskedFill(ignored, 0);
    const losses = (shares ? each.mul(shares) : each).maskedFill(ignored, 0);
    return reduction === "mean"
      ? losses.sum().div((shares ?? ignored.logicalNot().to(dtype)).sum())
      : reduce(losses.reshape(target.shape), reduction);
  });
}

/** `-input[label]`, for log-probabilities `[batch, classes, ...]` and integer labels `[batch, ...]`. */
export function nllLoss(input: Tensor, target: Tensor, options: LabelLossOptions = {}): Tensor {
  return labelLoss("nllLoss", [input, target], options, (rows, pick) => pick(rows).neg());
}

/** A score of minus infinity has no probability, and so must add 0. */
const supportTerm = pointwise((p, z) => p.mul(z.maskedFill(p.eq(0), 0).sub(p.mul(0.5))));

/**
 * The loss that is to sparsemax what cross-entropy is to softmax, for logits `[batch, classes, ...]`
 * and integer labels `[batch, ...]`. Its gradient is `sparsemax(logits) - oneHot(label)`, and it is 0
 * once the label's logit leads by 1.
 */
export function sparsemaxLoss(
  logits: Tensor,
  target: Tensor,
  options: LabelLossOptions = {},
): Tensor {
  return labelLoss("sparsemaxLoss", [logits, target], options, (rows, pick) => {
    const z = rows.sub(rows.detach().amax(1, { keepDim: true }));
    return supportTerm(sparsemax(z), z).sum(1).add(0.5).sub(pick(z));
  });
}
