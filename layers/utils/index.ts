// The `nn.utils` namespace: functions of all of a model's parameters at once, and `rnn`.

import {
  badArgument,
  checkBoolean,
  checkNumber,
  checkOptions,
  checkTensor,
  noGrad,
  stack,
  Tensor,
  zeros,
} from "../../autograd";
import { AutogradError } from "../../kernels/base/errors";

export * as rnn from "../recurrent/sequences";

type Parameters = Tensor | Iterable<Tensor>;

/** Each parameter once, so that one which is tied is not counted or scaled twice. */
function distinct(owner: string, parameters: Parameters): Tensor[] {
  if (parameters instanceof Tensor) return [parameters];
  if (!(Symbol.iterator in Object(parameters))) {
    throw badArgument(owner, "an array of parameters, such as model.parameters()", parameters);
  }
  return [...new Set(parameters)].map((each) => checkTensor(owner, "each parameter", each));
}

function gradientsOf(owner: string, parameters: Parameters): Tensor[] {
  return distinct(owner, parameters).flatMap(({ grad }) => grad ?? []);
}

export interface ClipOptions {
  /** The `p` of the norm, which may be `Infinity`. Default 2. */
  readonly normType?: number;
  /** Throws if the norm is NaN or infinite. It reads the norm, so it cannot be compiled. */
  readonly errorIfNonfinite?: boolean;
}

/**
 * Scales all the gradients by one factor, so that their norm as one vector is at most `maxNorm`.
 *
 * @returns The norm before clipping, of shape `[]`.
 */
export function clipGradNorm_(
  parameters: Parameters,
  maxNorm: number,
  options: ClipOptions = {},
): Tensor {
  const owner = "clipGradNorm_";
  const { normType = 2, errorIfNonfinite = false } = checkOptions(owner, options, [
    "normType",
    "errorIfNonfinite",
  ]);
  checkNumber(owner, "maxNorm", maxNorm, 0);
  checkNumber(owner, "normType", normType);
  checkBoolean(owner, "errorIfNonfinite", errorIfNonfinite);
  const grads = gradientsOf(owner, parameters).filter((grad) => grad.numel() > 0);
  if (grads.length === 0) return zeros([]);
  return noGrad(() => {
    const norm = stack(grads.map((grad) => grad.norm(normType))).norm(normType);
    if (errorIfNonfinite && !Number.isFinite(norm.item())) {
      throw new AutogradError(`${owner} expects gradients of finite norm, got ${norm.item()}.`);
    }
    const factor = norm.add(1e-6).reciprocal().mul(maxNorm).clamp({ max: 1 });
    for (const grad of grads) grad.mul_(factor.to(grad.dtype));
    return norm;
  });
}

/** Limits each element of each gradient to the range from `-clipValue` to `clipValue`. */
export function clipGradValue_(parameters: Parameters, clipValue: number): void {
  checkNumber("clipGradValue_", "clipValue", clipValue, 0);
  const grads = gradientsOf("clipGradValue_", parameters);
  noGrad(() => grads.forEach((grad) => grad.clamp_(-clipValue, clipValue)));
}

function totalOf(parameters: readonly Tensor[], cost: (parameter: Tensor) => Tensor): Tensor {
  return parameters.reduce((total, parameter) => total.add(cost(parameter).sum()), zeros([]));
}

/** The sum of `|p|` over all elements, of shape `[]`. Scale it, and add it to the loss. */
export function l1Penalty(parameters: Parameters): Tensor {
  return totalOf(distinct("l1Penalty", parameters), (parameter) => parameter.abs());
}

/** The sum of `p²` over all elements, of shape `[]`. `k` times it is a `weightDecay` of `2 * k`. */
export function l2Penalty(parameters: Parameters): Tensor {
  return totalOf(distinct("l2Penalty", parameters), (parameter) => parameter.square());
}
