// Dropout and the losses.

import { checkNumber, ones, rand, type Tensor } from "../../../../autograd";
import * as F from "../../../../layers/functional";
import type { LabelLossOptions } from "../../../../layers/functional/label-losses";
import type { NodeCall, OperatorTable } from "../operator";

/** A Dropout follows the module's mode, unless the graph computes its `training_mode` input. */
export function dropoutRate(node: NodeCall): number {
  const training = node.has(2) ? node.number(2) !== 0 : node.training;
  const p = !training ? 0 : node.version < 12 ? node.float("ratio", 0.5) : node.number(1, 0.5);
  return checkNumber("it", "its ratio", p, 0, 1);
}

function dropout(node: NodeCall): Tensor[] {
  const [x, p] = [node.input(0), dropoutRate(node)];
  if (!node.wants(1)) return [F.dropout(x, { p })];
  const dtype = node.version < 10 ? x.dtype : "bool";
  if (p === 0) return [x, ones(x.shape, { dtype })];
  const kept = rand(x.shape).ge(p);
  return [x.mul(p < 1 ? 1 / (1 - p) : 0).mul(kept.to(x.dtype)), kept.to(dtype)];
}

function lossOptions(node: NodeCall): LabelLossOptions {
  return {
    weight: node.optional(2),
    // Without the attribute, no label is ignored.
    ignoreIndex: node.int("ignore_index", -(2 ** 31)),
    reduction: node.choice("reduction", ["mean", "sum", "none"]),
  };
}

export const trainingOperators: OperatorTable = {
  Dropout: { since: 1, random: true, run: dropout },
  NegativeLogLikelihoodLoss: {
    since: 12,
    run: (node) => F.nllLoss(node.input(0), node.input(1), lossOptions(node)),
  },
  SoftmaxCrossEntropyLoss: {
    since: 12,
    run: (node) => [
      F.crossEntropy(node.input(0), node.input(1), lossOptions(node)),
      node.wants(1) ? node.input(0).logSoftmax(1) : undefined,
    ],
  },
};
