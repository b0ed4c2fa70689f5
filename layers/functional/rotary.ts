// Turning pairs of features, as rotary position embeddings do.

import { activeTracer, apply, cat, ops, pointwise, stack, type Tensor } from "../../autograd";

const turn = pointwise((x, partner, cos, sin) => x.mul(cos).add(partner.mul(sin)));

function turnAll(x: Tensor, cos: Tensor, sin: Tensor, interleaved: boolean): Tensor {
  if (!interleaved) {
    const tables = [cos, sin].map((table) => cat([table, table], -1));
    const [inputs, attrs] = [[x, ...tables], { transposed: false }];
    return activeTracer()?.keepsParts
      ? ops.rotaryFromPrimitives(inputs, attrs)
      : apply(ops.rotary, inputs, attrs);
  }
  const [first, second] = [0, 1].map((start) => x.slice(-1, { start, step: 2 }));
  return stack([turn(first, second, cos, sin.neg()), turn(second, first, cos, sin)], -1).flatten(
    -2,
  );
}

/**
 * Turns the first `2 * pairs` features of `x [..., features]`, given `cos` and `sin [..., pairs]`.
 * Feature `i` pairs with `i + pairs` or, if `interleaved`, `2i` with `2i + 1`.
 */
export function turnPairs(x: Tensor, cos: Tensor, sin: Tensor, interleaved: boolean): Tensor {
  const width = 2 * cos.size(-1);
  if (x.size(-1) === width) return turnAll(x, cos, sin, interleaved);
  return cat([turnAll(x.narrow(-1, 0, width), cos, sin, interleaved), x.slice(-1, width)], -1);
}
