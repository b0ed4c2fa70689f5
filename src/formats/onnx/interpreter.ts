// Runs the nodes of a graph through the ordinary tensor operators.

import { activeTracer, describe, Tensor, untraced, withTracer } from "../../../autograd";
import { GraphError } from "../../../kernels/base/errors";
import type { Adapter } from "../../../layers/lora/adapter";
import { adapted } from "./adapters";
import { blame, readsOf, subgraphsOf, type OnnxGraph, type OnnxNode } from "./graph";
import { maskedRowFixes } from "./masked-rows";
import { NodeCall, type Operator, type Surroundings } from "./operator";
import { operatorOf } from "./registry";
import { asConstant, isKnown, Sequence, type Value } from "./values";
import { isMember } from "./weights";

/** What a run needs to know of its module. */
export interface Mode {
  readonly training: boolean;
  readonly adapters?: ReadonlyMap<OnnxNode, Adapter>;
}

interface Step {
  readonly node: OnnxNode;
  readonly operator: Operator;
  /** Whether its outputs follow from its inputs alone. */
  readonly pure: boolean;
  /** The values that nothing reads after it. */
  readonly releases: readonly string[];
}

interface Program {
  /** The steps that read only constants. They run on the first call, and never again. */
  prelude: readonly Step[];
  readonly steps: readonly Step[];
  /** The initializers that never change and, once it has run, the results of the prelude. */
  constants: ReadonlyMap<string, Value>;
}

const programs = new WeakMap<OnnxGraph, Program>();

function programOf(graph: OnnxGraph): Program {
  const known = programs.get(graph);
  if (known) return known;
  const constants = new Map([...graph.initializers].filter(([, tensor]) => !isMember(tensor)));
  const fixed = new Set(["", ...constants.keys()]);
  const [early, late]: Omit<Step, "releases">[][] = [[], []];
  const fixes = maskedRowFixes(graph);
  for (const original of graph.nodes) {
    const { node, operator } = fixes.get(original) ?? {
      node: original,
      operator: operatorOf(original),
    };
    const pure = !operator.random && subgraphsOf(node).length === 0;
    const isFixed = pure && node.inputs.every((name) => fixed.has(name));
    if (isFixed) node.outputs.forEach((name) => fixed.add(name));
    (isFixed ? early : late).push({ node, operator, pure });
  }
  const readLater = new Set(graph.outputs.map(({ name }) => name));
  const [steps, prelude] = [late, early].map((part) => {
    const backwards = part.toReversed().map((step) => {
      const releases = [...step.node.outputs, ...readsOf(step.node)].filter(
        (name) => !readLater.has(name),
      );
      for (const name of releases) readLater.add(name);
      return { ...step, releases };
    });
    return backwards.reverse();
  });
  const program = { prelude, steps, constants };
  programs.set(graph, program);
  return program;
}

function checkResult(result: Value | undefined, index: number): Value {
  if (result instanceof Tensor || result instanceof Sequence || result === null) return result;
  throw new GraphError(`expected its operator to give output ${index}, got ${describe(result)}.`);
}

/** In a trace, what follows from shapes and constants is computed now, and leaves no node. */
function runStep({ node, operator, pure }: Step, call: NodeCall): ReturnType<Operator["run"]> {
  const tracer = activeTracer();
  if (!tracer) return operator.run(call);
  if (pure && call.values.every(isKnown) && !operator.isKept?.(call))
    return withTracer(null, () => operator.run(call));
  const { prefix } = tracer;
  tracer.prefix = node.name;
  try {
    return operator.run(call);
  } finally {
    tracer.prefix = prefix;
  }
}

function runSteps(
  steps: readonly Step[],
  values: Map<string, Value>,
  read: (name: string) => Value,
  mode: Mode,
): void {
  const surroundings: Surroundings = {
    training: mode.training,
    runGraph: (subgraph, given) => runGraph(subgraph, given, mode, read),
  };
  for (const step of steps) {
    const { node } = step;
    const given = node.inputs.map((name) => (name ? read(name) : undefined));
    try {
      const call = new NodeCall(node, given, surroundings);
      const [result, adapter] = [runStep(step, call), mode.adapters?.get(node)];
      const results = Array.isArray(result) ? result : [result];
      if (adapter) results[0] = adapted(adapter, call, results[0]);
      node.outputs.forEach((name, i) => name && values.set(name, checkResult(results[i], i)));
    } catch (error) {
      throw blame(error, node);
    }
    for (const name of step.releases) values.delete(name);
  }
}

/** The values that are the same on every call. */
function constantsOf(program: Program): ReadonlyMap<string, Value> {
  if (program.prelude.length === 0) return program.constants;
  const values = new Map(program.constants);
  const read = (name: string): Value => values.get(name) ?? null;
  untraced(() => runSteps(program.prelude, values, read, { training: false }));
  program.prelude = [];
  return (program.constants = values);
}

function mapTensors(value: Value, change: (tensor: Tensor) => Tensor): Value {
  return value instanceof Sequence ? new Sequence(value.items.map(change)) : value && change(value);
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
  const program = programOf(graph);
  const constants = constantsOf(program);
  const values = new Map(graph.inputs.map(({ name }, i) => [name, inputs[i]]));
  const read = (name: string): Value => {
    if (values.has(name)) return values.get(name) ?? null;
    if (constants.has(name)) return mapTensors(constants.get(name) ?? null, asConstant);
    return graph.initializers.get(name) ?? outer?.(name) ?? null;
  };
  runSteps(program.steps, values, read, mode);
  // The caller may change an output in place, which must not reach the next call.
  const isKept = (name: string): boolean => !outer && constants.has(name);
  return graph.outputs.map(({ name }) =>
    isKept(name) ? mapTensors(read(name), (tensor) => tensor.clone()) : read(name),
  );
}
