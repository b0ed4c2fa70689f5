// Runs the nodes of a graph through the ordinary tensor operators.

import { activeTracer, describe, Tensor, withTracer } from "../../../autograd";
import { GraphError } from "../../../kernels/errors";
import { Buffer, Parameter } from "../../../layers/parameter";
import { blame, readsOf, subgraphsOf, type OnnxGraph, type OnnxNode } from "./graph";
import { NodeCall, type Operator, type Surroundings } from "./operator";
import { operatorOf } from "./registry";
import { asConstant, isKnown, Sequence, type Value } from "./values";

/** What a run needs to know of its module. */
export interface Mode {
  readonly training: boolean;
}

interface Step {
  readonly node: OnnxNode;
  readonly operator: Operator;
  /** Whether its outputs follow from its inputs alone. */
  readonly pure: boolean;
  /** The values that nothing reads after it. */
  readonly releases: readonly string[];
}

const stepsByGraph = new WeakMap<OnnxGraph, readonly Step[]>();

function stepsOf(graph: OnnxGraph): readonly Step[] {
  let steps = stepsByGraph.get(graph);
  if (steps) return steps;
  const readLater = new Set(graph.outputs.map(({ name }) => name));
  steps = graph.nodes.toReversed().map((node) => {
    const operator = operatorOf(node);
    const releases = [...node.outputs, ...readsOf(node)].filter((name) => !readLater.has(name));
    for (const name of releases) readLater.add(name);
    return { node, operator, releases, pure: !operator.random && subgraphsOf(node).length === 0 };
  });
  stepsByGraph.set(graph, (steps = steps.toReversed()));
  return steps;
}

function checkResult(result: Value | undefined, index: number): Value {
  if (result instanceof Tensor || result instanceof Sequence || result === null) return result;
  throw new GraphError(`expected its operator to give output ${index}, got ${describe(result)}.`);
}

/** In a trace, what follows from shapes and constants is computed now, and leaves no node. */
function runStep({ node, operator, pure }: Step, call: NodeCall): ReturnType<Operator["run"]> {
  const tracer = activeTracer();
  if (!tracer) return operator.run(call);
  if (pure && call.values.every(isKnown)) return withTracer(null, () => operator.run(call));
  const { prefix } = tracer;
  tracer.prefix = node.name;
  try {
    return operator.run(call);
  } finally {
    tracer.prefix = prefix;
  }
}

/** The outputs of `graph`. `outer` gives the values that it captures. */
export function runGraph(
  graph: OnnxGraph,
  inputs: readonly Value[],
  mode: Mode,
  outer?: (name: string) => Value,
): Value[] {
  if (inputs.length !== graph.inputs.length) {
    throw new GraphError(`its graph takes ${graph.inputs.length} inputs, got ${inputs.length}.`);
  }
  const values = new Map(graph.inputs.map(({ name }, i) => [name, inputs[i]]));
  const read = (name: string): Value => {
    const value = values.get(name);
    if (value !== undefined) return value;
    const stored = graph.initializers.get(name);
    if (!stored) return outer?.(name) ?? null;
    return stored instanceof Parameter || stored instanceof Buffer ? stored : asConstant(stored);
  };
  const surroundings: Surroundings = {
    training: mode.training,
    runGraph: (subgraph, given) => runGraph(subgraph, given, mode, read),
  };
  for (const step of stepsOf(graph)) {
    const { node } = step;
    const given = node.inputs.map((name) => (name ? read(name) : undefined));
    try {
      const result = runStep(step, new NodeCall(node, given, surroundings));
      const results = Array.isArray(result) ? result : [result];
      node.outputs.forEach((name, i) => name && values.set(name, checkResult(results[i], i)));
    } catch (error) {
      throw blame(error, node);
    }
    for (const name of step.releases) values.delete(name);
  }
  return graph.outputs.map(({ name }) => read(name));
}
