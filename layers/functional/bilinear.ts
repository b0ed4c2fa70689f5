// Maps that are linear in each of two inputs.

import { badShape, cat, checkTensor, commonFloat, type Tensor } from "../../autograd";
import { sameShape } from "../../kernels/base/shape";
import { factors, linear, withBias, type BiasOptions } from "./linear";

type Bias = Tensor | null | BiasOptions;

function bilinearForm(owner: string, a: Tensor, b: Tensor, weight: Tensor, given?: Bias): Tensor {
  const { bias } = withBias<BiasOptions>(owner, ["bias"], given);
  commonFloat(owner, [
    ...factors(owner, a, weight, bias),
    checkTensor(owner, "its second input", b),
  ]);
  if (weight.ndim !== 3) throw badShape(owner, "a weight [out, in1, in2]", weight);
  const [out, in1, in2] = weight.shape;
  const batch = a.shape.slice(0, -1);
  if (!sameShape(a.shape, [...batch, in1]) || !sameShape(b.shape, [...batch, in2])) {
    throw badShape(owner, `inputs [..., ${in1}] and [..., ${in2}] that start alike`, a, b);
  }
  if (bias && !sameShape(bias.shape, [out])) throw badShape(owner, `a bias [${out}]`, bias);
  const halfway = linear(b, weight.reshape([out * in1, in2])).reshape([...batch, out, in1]);
  const y = halfway.mul(a.unsqueeze(-2)).sum(-1);
  return bias ? y.add(bias) : y;
}

/** `aᵀ W b + bias`, from `[..., in1]` and `[..., in2]` to `[..., out]`, with a weight `[out, in1, in2]`. */
export function bilinear(a: Tensor, b: Tensor, weight: Tensor, bias?: Bias): Tensor {
  return bilinearForm("bilinear", a, b, weight, bias);
}

/** `aᵀ W b + U [a; b] + bias`: {@link bilinear}, plus a `linearWeight` U of `[out, in1 + in2]`. */
export function biaffine(
  a: Tensor,
  b: Tensor,
  weight: Tensor,
  linearWeight: Tensor,
  bias?: Bias,
): Tensor {
  const y = bilinearForm("biaffine", a, b, weight, bias);
  const [out, in1, in2] = weight.shape;
  if (!sameShape(checkTensor("biaffine", "linearWeight", linearWeight).shape, [out, in1 + in2])) {
    throw badShape("biaffine", `a linearWeight [${out}, ${in1 + in2}]`, linearWeight);
  }
  return y.add(linear(cat([a, b], -1), linearWeight));
}
