// Directions of vectors, and the angles between them.

import {
  broadcastShapes,
  checkDim,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
  commonFloat,
  promote,
  type Tensor,
} from "../../autograd";

export interface CosineOptions {
  /** The dimension along which the vectors lie. Default 1. */
  readonly dim?: number;
  /** The least norm to divide by. Default 1e-8 for the cosine, and 1e-12 for `normalize`. */
  readonly eps?: number;
}

/** `x / max(‖x‖, eps)` along `dim`, for the norm with the exponent `p` (2). The shape stays. */
export function normalize(
  x: Tensor,
  options: Pick<CosineOptions, "eps"> & {
    readonly p?: number;
    readonly dim?: number | readonly number[];
  } = {},
): Tensor {
  const { p = 2, dim = 1, eps = 1e-12 } = checkOptions("normalize", options, ["p", "dim", "eps"]);
  commonFloat("normalize", [checkTensor("normalize", "its input", x)]);
  for (const each of [dim].flat()) checkDim("normalize", each, x.ndim);
  const norms = x.norm({ p: checkNumber("normalize", "p", p), dim, keepDim: true });
  return x.div(norms.clamp({ min: checkNumber("normalize", "eps", eps, 0) }));
}

export function readCosine(owner: string, given: number | CosineOptions): Required<CosineOptions> {
  const options = typeof given === "number" ? { dim: given } : given;
  const { dim = 1, eps = 1e-8 } = checkOptions(owner, options, ["dim", "eps"]);
  return { dim: checkInteger(owner, "dim", dim), eps: checkNumber(owner, "eps", eps, 0) };
}

/** The cosine of the angle between `a` and `b`, which broadcast. The result lacks `dim`. */
export function cosineSimilarity(
  a: Tensor,
  b: Tensor,
  options: number | CosineOptions = {},
): Tensor {
  const owner = "cosineSimilarity";
  const { dim, eps } = readCosine(owner, options);
  const pair = promote(
    owner,
    [a, b].map((x) => checkTensor(owner, "each input", x)),
  );
  commonFloat(owner, pair);
  const shape = broadcastShapes(owner, pair);
  const axis = checkDim(owner, dim, shape.length);
  const [first, second] = pair.map((x) => {
    const sizes = shape.map((size, i) =>
      i === axis ? size : (x.shape[i - shape.length + x.ndim] ?? 1),
    );
    const vectors = x.expand(sizes);
    const norms = vectors.norm({ dim: axis, keepDim: true });
    // As in PyTorch, raising a norm to `eps` does not cut off its gradient.
    return vectors.div(norms.add(norms.detach().neg().add(eps).relu()));
  });
  return first.mul(second).sum(axis);
}
