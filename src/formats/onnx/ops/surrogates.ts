// Integers carry no gradient, so a quantized tensor that needs one has a surrogate: a float tensor
// with the same values, which carries its straight-through gradient.

import { Tensor } from "../../../../autograd";
import { isFloat } from "../../../../kernels/base/dtype";
import type { Operator } from "../operator";
import { dataTypeOfTensor } from "../values";

const surrogates = new WeakMap<Tensor, Tensor>();

export const surrogateOf = (x: Tensor): Tensor | undefined => surrogates.get(x);

export const setSurrogate = (x: Tensor, surrogate: Tensor): unknown => surrogates.set(x, surrogate);

/** `y`, with a surrogate that has its values and the gradient of `source`. */
export function withSurrogate(y: Tensor, source: Tensor): Tensor {
  if (source.requiresGrad) surrogates.set(y, y.to(source.dtype).add(source.sub(source.detach())));
  return y;
}

/** For an operator that needs no dequantizing, such as Split: runs it on the surrogates too. */
export function passingSurrogates(operator: Operator): Operator {
  return {
    ...operator,
    run(node) {
      const result = operator.run(node);
      const quantized = node.values.find((x) => x instanceof Tensor && surrogates.has(x));
      if (!(quantized instanceof Tensor)) return result;
      // Other inputs of its type are quantized too, except that int32 also serves for indices.
      const type = dataTypeOfTensor(quantized);
      const floats = node.values.map((x) => {
        if (!(x instanceof Tensor) || dataTypeOfTensor(x) !== type) return x;
        return surrogates.get(x) ?? (type === "int32" ? x : x.to("float32"));
      });
      const sources = [operator.run(node.withInputs(floats, node.version))].flat();
      [result].flat().forEach((y, i) => {
        const source = sources[i];
        if (y instanceof Tensor && source instanceof Tensor && !isFloat(y.dtype))
          withSurrogate(y, source);
      });
      return result;
    },
  };
}
