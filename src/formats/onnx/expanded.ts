// Parameters that PyTorch's second exporter stored with a copy for each sample of its example batch.

import { noGrad, zerosLike, type Tensor } from "../../../autograd";
import { Parameter } from "../../../layers/parameter";
import { isUniform } from "./fixed";
import { declaredShape, isRecurrent, type OnnxGraph } from "./graph";
import { isComputedName } from "./learned";

function isRepeatedAlong(x: Tensor, dim: number): boolean {
  return x.shape[dim] > 1 && noGrad(() => x.narrow(dim, 0, 1).expand(x.shape).equal(x));
}

/** What that exporter calls a tensor that `forward` fills with one number. */
const FILLED_NAME = /^(new_)?(zeros|ones|full)(_like)?(_\d+)?$/;

/**
 * Has them train as they did in PyTorch, and so stay fit for any batch. Each copy of a class token gets
 * the gradient of all, and literals, such as the zeros that a recurrent layer starts from, get none.
 * `factors` names the weights of layers.
 */
export function tieExpanded(graph: OnnxGraph, factors: ReadonlySet<string>): void {
  const { nodes, inputs, initializers, parameters } = graph;
  const states = new Set(nodes.filter(isRecurrent).flatMap((node) => node.inputs.slice(5, 7)));
  const sizes = inputs.length > 0 ? declaredShape(inputs[0]) : [];
  for (const [name, tensor] of initializers) {
    const isComputed = parameters ? !parameters.has(name) : isComputedName(name);
    if (!(tensor instanceof Parameter) || !isComputed || factors.has(name)) continue;
    const isState = states.has(name);
    if (isUniform(tensor) && (FILLED_NAME.test(name) || (isState && name.startsWith("val_")))) {
      tensor.registerHook((grad) => zerosLike(grad));
      continue;
    }
    // One number throughout may just be how a weight starts.
    if (isUniform(tensor) && !isState && !/^(expand|repeat)/.test(name)) continue;
    const dim = isState ? 1 : [0, 1].find((each) => tensor.shape[each] === sizes[each]);
    if (dim !== undefined && dim < tensor.ndim - 1 && isRepeatedAlong(tensor, dim)) {
      tensor.registerHook((grad) => grad.sum(dim, { keepDim: true }).expand(grad.shape));
    }
  }
}
