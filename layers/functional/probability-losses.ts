// Losses that compare probabilities element by element.

import {
  activeTracer,
  badArgument,
  badShape,
  broadcastsTo,
  checkBoolean,
  checkChoice,
  checkOptions,
  checkTensor,
  pointwise,
  provided,
  type Tensor,
} from "../../autograd";
import { formatShape } from "../../kernels/base/shape";
import { pairOf, readReduction, reduce, type LossOptions, type Reduction } from "./losses";
import { logSigmoid } from "./rectifiers";

export interface BinaryLossOptions extends LossOptions {
  /** Multiplies the loss of each element, and broadcasts to the input. */
  readonly weight?: Tensor | null;
}

export interface LogitLossOptions extends BinaryLossOptions {
  /** Multiplies the loss of positive targets, and broadcasts to the input: `[classes]`, say. */
  readonly posWeight?: Tensor | null;
}

export interface KLDivOptions {
  /** `"batchmean"` divides the sum by the batch size, and so gives the divergence. Default `"mean"`. */
  readonly reduction?: Reduction | "batchmean";
  /** Whether the target is log-probabilities too. Default `false`. */
  readonly logTarget?: boolean;
}

function broadcastWeight(
  owner: string,
  name: string,
  weight: Tensor | null | undefined,
  x: Tensor,
): Tensor | undefined {
  if (weight === null || weight === undefined) return undefined;
  if (broadcastsTo(checkTensor(owner, name, weight).shape, x.shape)) return weight.to(x.dtype);
  throw badShape(owner, `a ${name} that broadcasts to ${formatShape(x.shape)}`, weight);
}

function weighAndReduce(owner: string, losses: Tensor, options: BinaryLossOptions): Tensor {
  const weight = broadcastWeight(owner, "weight", options.weight, losses);
  return reduce(weight ? losses.mul(weight) : losses, readReduction(owner, options));
}

const isProbability = pointwise((p) => p.ge(0).logicalAnd(p.le(1)));

/** Returns `result` if all of `p` is from 0 to 1. An eager error also shows the first that is not. */
function ifProbabilities(owner: string, expected: string, p: Tensor, result: Tensor): Tensor {
  const values = p.detach().flatten();
  const valid = isProbability(values);
  if (activeTracer()) return provided(owner, expected, valid, result);
  if (valid.all().item()) return result;
  throw badArgument(owner, expected, values.select(0, valid.to("uint8").argmin().item()).item());
}

/** As in PyTorch, a logarithm is at least -100, and the divisor of the gradient at least 1e-12. */
const binarySurprise = pointwise((x, detached, target) => {
  const saturated = detached.mul(detached.neg().add(1)).lt(1e-12);
  const p = detached.where(saturated, x);
  const [ifOne, ifZero] = [p.log(), p.neg().log1p()].map((log) => log.maximum(-100));
  // This is 0, and has the gradient that a saturated `p` does not pass on.
  const slope = x.sub(detached).mul(detached.sub(target)).mul(1e12).where(saturated, 0);
  return target.sub(1).mul(ifZero).sub(target.mul(ifOne)).add(slope);
});

/**
 * `-(target * log(input) + (1 - target) * log(1 - input))`, for probabilities of one shape. A value
 * outside 0 to 1 is an error.
 */
export function binaryCrossEntropy(
  input: Tensor,
  target: Tensor,
  options: BinaryLossOptions = {},
): Tensor {
  const owner = "binaryCrossEntropy";
  checkOptions(owner, options, ["weight", "reduction"]);
  const [x, y] = pairOf(owner, input, target);
  const expected = "an input from 0 to 1 (binaryCrossEntropyWithLogits takes logits)";
  // The checks go on the input, which the gradient needs even where nothing reads the loss.
  const p = ifProbabilities(
    owner,
    "a target from 0 to 1",
    y,
    ifProbabilities(owner, expected, x, x),
  );
  return weighAndReduce(owner, binarySurprise(p, p.detach(), y), options);
}

const logitSurprise = pointwise((x, target, posWeight?: Tensor) => {
  const log = logSigmoid(x);
  const weighted = posWeight ? log.mul(posWeight.sub(1).mul(target).add(1)) : log;
  return target.neg().add(1).mul(x).sub(weighted);
});

/** {@link binaryCrossEntropy} of `sigmoid(logits)`, which stays exact for large logits. */
export function binaryCrossEntropyWithLogits(
  logits: Tensor,
  target: Tensor,
  options: LogitLossOptions = {},
): Tensor {
  const owner = "binaryCrossEntropyWithLogits";
  checkOptions(owner, options, ["weight", "posWeight", "reduction"]);
  const pair = pairOf(owner, logits, target);
  const posWeight = broadcastWeight(owner, "posWeight", options.posWeight, pair[0]);
  return weighAndReduce(
    owner,
    logitSurprise(...(posWeight ? [...pair, posWeight] : pair)),
    options,
  );
}

const divergence = pointwise((x, p) => p.mul(p.maskedFill(p.eq(0), 1).log().sub(x)));
const divergenceOfLogs = pointwise((x, logP) => logP.exp().mul(logP.sub(x)));

export function readKLDiv(owner: string, options: KLDivOptions): Required<KLDivOptions> {
  checkOptions(owner, options, ["reduction", "logTarget"]);
  const { reduction = "mean", logTarget = false } = options;
  return {
    reduction: checkChoice(owner, "reduction", reduction, ["mean", "batchmean", "sum", "none"]),
    logTarget: checkBoolean(owner, "logTarget", logTarget),
  };
}

/** `target * (log(target) - input)`, for log-probabilities and probabilities of one shape. */
export function klDiv(input: Tensor, target: Tensor, options: KLDivOptions = {}): Tensor {
  const { reduction, logTarget } = readKLDiv("klDiv", options);
  const losses = (logTarget ? divergenceOfLogs : divergence)(...pairOf("klDiv", input, target));
  return reduction === "batchmean"
    ? losses.sum().div(losses.shape[0] ?? 1)
    : reduce(losses, reduction);
}
