// Integers carry no gradient, so each quantized tensor that needs one has a twin of floats.

import { Tensor } from "../../../../autograd";
import { isFloat } from "../../../../kernels/base/dtype";
import type { Operator } from "../operator";
import { dataTypeOfTensor } from "../values";

const twins = new WeakMap<Tensor, Tensor>();

export const twinOf = (x: Tensor): Tensor | undefined => twins.get(x);

/** `y`, with a twin that has its values and the gradient of `source`. */
export function withTwin(y: Tensor, source: Tensor): Tensor {
  if (source.requiresGrad) twins.set(y, y.to(source.dtype).add(source.sub(source.detach())));
  return y;
}

/** Has an operator that works on quantized values as they are run on their twins too. */
export function passingTwins(operator: Operator): Operator {
  return {
    ...operator,
    run(node) {
      const result = operator.run(node);
      const twinned = node.values.find((x) => x instanceof Tensor && twins.has(x));
      if (!(twinned instanceof Tensor)) return result;
      // Other inputs of its type are quantized too, except that int32 also serves for indices.
      const type = dataTypeOfTensor(twinned);
      const floats = node.values.map((x) => {
        if (!(x instanceof Tensor) || dataTypeOfTensor(x) !== type) return x;
        return twins.get(x) ?? (type === "int32" ? x : x.to("float32"));
      });
      const sources = [operator.run(node.withInputs(floats, node.version))].flat();
      [result].flat().forEach((y, i) => {
        const source = sources[i];
        if (y instanceof Tensor && source instanceof Tensor && !isFloat(y.dtype))
          withTwin(y, source);
      });
      return result;
    },
  };
}
