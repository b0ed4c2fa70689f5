// Parameters that PyTorch's second exporter stored with a copy for each sample of its example batch.

import { noGrad, zerosLike, type Tensor } from "../../../autograd";
import { Parameter } from "../../../layers/parameter";
import { isUniform } from "./fixed";
import { declaredShape, isRecurrent, type OnnxGraph } from "./graph";
import { isComputedName } from "./learned";

function isRepeatedAlong(x: Tensor, dim: number): boolean {
  return noGrad(() => x.narrow(dim, 0, 1).expand(x.shape).equal(x));
}

/**
 * Has them train as they did in PyTorch, and so stay fit for any batch. Each copy of a class token gets
 * the gradient of all, and the zeros that a recurrent layer starts from get none. `factors` names the
 * weights of layers.
 */
export function tieExpanded(graph: OnnxGraph, factors: ReadonlySet<string>): void {
  const states = new Set(
    graph.nodes.filter(isRecurrent).flatMap(({ inputs }) => inputs.slice(5, 7)),
  );
  const batches = graph.inputs.flatMap((input) => declaredShape(input).slice(0, 2));
  for (const [name, tensor] of graph.initializers) {
    if (!(tensor instanceof Parameter) || !isComputedName(name) || factors.has(name)) continue;
    const isAnonymous = name.startsWith("val_");
    const dim = states.has(name) ? 1 : 0;
    const copies = tensor.shape[dim];
    if (states.has(name) && isAnonymous && isUniform(tensor) && tensor.storage.values[0] === 0) {
      tensor.registerHook((grad) => zerosLike(grad));
    } else if (states.has(name) || (!isAnonymous && tensor.ndim > 1)) {
      if (copies < 2 || !batches.includes(copies) || !isRepeatedAlong(tensor, dim)) continue;
      tensor.registerHook((grad) => grad.sum(dim, { keepDim: true }).expand(grad.shape));
    }
  }
}
