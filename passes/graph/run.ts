// The interpreter: it replays a graph through the ordinary operators.

import {
  activeTracer,
  applyAll,
  badArgument,
  checkTensor,
  effect,
  feed,
  fromValues,
  isGradEnabled,
  noGrad,
  withGradMode,
  type Tensor,
} from "../../autograd";
import { GradsmithError, ShapeError } from "../../kernels/base/errors";
import { formatSpec, sameSpec } from "../../kernels/base/shape";
import {
  countUses,
  inputsOf,
  lookUp,
  opOf,
  trains,
  type GraphData,
  type Node,
  type Source,
} from "./ir";

/** The tensors that the inputs, the state and their gradients are in one run, by name. */
export function bindSources(graph: GraphData, inputs: readonly Tensor[]): Map<string, Tensor> {
  const expected = inputsOf(graph);
  if (inputs.length !== expected.length) {
    throw badArgument(
      "The graph",
      `${expected.length} inputs (${expected.map(({ name }) => name).join(", ")})`,
      inputs,
    );
  }
  const bound = new Map<string, Tensor>();
  expected.forEach((input, i) => {
    if (!sameSpec(checkTensor("The graph", `input "${input.name}"`, inputs[i]), input)) {
      throw new ShapeError(
        `The graph expects input "${input.name}" to be ${formatSpec(input)}, got ${formatSpec(inputs[i])}.`,
      );
    }
    bound.set(input.name, inputs[i]);
  });
  const tensorOf = (source: Exclude<Source, { kind: "input" }>): Tensor => {
    if (source.kind === "feed") return feed(source.name, source, source.read);
    // A tracer takes only what is made while it runs for a constant.
    if (source.kind === "constant" && activeTracer())
      return fromValues(source.tensor.storage.values, source.shape, source.dtype);
    if (source.kind !== "grad") return source.tensor;
    return checkTensor("The graph", `"${source.name}"`, lookUp(bound, source.of).grad);
  };
  for (const source of graph.sources)
    if (source.kind !== "input") bound.set(source.name, tensorOf(source));
  return bound;
}

/** Says which node an error comes from. */
export function blameNode(error: unknown, name: string): unknown {
  if (error instanceof GradsmithError && error.layer === undefined) {
    error.layer = name;
    error.message = `Node "${name}": ${error.message}`;
  }
  return error;
}

/** Runs `nodes`, adding their outputs to `values`. With `uses`, it drops values after their last. */
export function replay(
  nodes: readonly Node[],
  values: Map<string, Tensor>,
  uses?: Map<string, number>,
): void {
  for (const node of nodes) {
    try {
      const inputs = node.inputs.map((name) => lookUp(values, name));
      const outputs = applyAll(opOf(node), inputs, node.attrs);
      node.outputs.forEach(({ name }, i) => values.set(name, outputs[i]));
    } catch (error) {
      throw blameNode(error, node.name);
    }
    for (const name of uses ? node.inputs : []) {
      const left = (uses?.get(name) ?? 0) - 1;
      uses?.set(name, left);
      if (left === 0) values.delete(name);
    }
  }
}

/** Runs a graph with its side effects. The result has every value if `keepAll`, or else the sinks. */
export function runGraph(
  graph: GraphData,
  inputs: readonly Tensor[],
  keepAll: boolean,
): Map<string, Tensor> {
  const sources = bindSources(graph, inputs);
  const values = new Map(sources);
  // A graph that trains holds its own backward pass, so there is nothing to record.
  withGradMode(isGradEnabled() && !trains(graph), () => {
    // The results, and a later backward pass, need the values from before the updates.
    const overwritten = new Set(graph.updates.map(({ target }) => lookUp(sources, target).storage));
    for (const [name, tensor] of sources)
      if (overwritten.has(tensor.storage)) values.set(name, tensor.clone());
    replay([...graph.prelude, ...graph.nodes], values, keepAll ? undefined : countUses(graph));
  });
  noGrad(() => {
    for (const { target, value } of graph.updates)
      lookUp(sources, target).copy_(lookUp(values, value));
    for (const { target, value } of graph.gradients) {
      lookUp(sources, target).grad = value === null ? null : lookUp(values, value).clone();
    }
  });
  graph.effects.forEach(effect);
  return values;
}
