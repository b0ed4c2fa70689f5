// Makes parameters of tensors that were imported as constants or buffers.

import { untraced, type Tensor } from "../../../autograd";
import { isFloat, type DType } from "../../../kernels/base/dtype";
import { matching, type NamePattern } from "../../../layers/utils/name-pattern";
import { Buffer, Parameter } from "../../../layers/parameter";
import { markThawed, type Thawed } from "../../../layers/state-dict";
import { graphsIn, type OnnxGraph } from "./graph";
import { dataTypeOfTensor, withDataType } from "./values";

/** A parameter with the values of `tensor`. A constant keeps its own, since plans may have folded them. */
export function thawed(tensor: Tensor, by: Thawed["by"], dtype: DType = tensor.dtype): Parameter {
  const isBuffer = tensor instanceof Buffer;
  const parameter = new Parameter(isBuffer ? tensor : untraced(() => tensor.to(dtype).clone()));
  markThawed(parameter, { by, constant: isBuffer ? undefined : tensor });
  return parameter.dtype === tensor.dtype
    ? withDataType(parameter, dataTypeOfTensor(tensor))
    : parameter;
}

/**
 * The tensors that `only` chooses among the `parameters` and the other floats of `graph`. Those others
 * answer to their whole name, and to a pattern only if it fits no parameter.
 */
export function chosenIn(
  graph: OnnxGraph,
  parameters: readonly [string, Tensor][],
  only: NamePattern,
): Tensor[] {
  const owner = "requiresGrad_";
  const frozen = graphsIn(graph)
    .flatMap(({ initializers }) => [...initializers])
    .filter(([, tensor]) => isFloat(tensor.dtype) && !(tensor instanceof Parameter));
  return [only].flat().flatMap((pattern) => {
    const named = frozen.filter(([name]) => name === pattern).map(([, tensor]) => tensor);
    try {
      return [...matching(owner, parameters, pattern), ...named];
    } catch {
      return named.length > 0 ? named : matching(owner, [...parameters, ...frozen], pattern);
    }
  });
}
