// Patterns of ONNX nodes. They see no shapes, so one match serves every call.

import type { Tensor } from "../../../../autograd";
import { isClose } from "../../../../passes/rules/factors";
import { factorsOf } from "../adapters";
import type { OnnxGraph, OnnxNode } from "../graph";
import type { NodeCall } from "../operator";
import { domains } from "../ops/domains";
import { operatorOf } from "../registry";
import { isMember } from "../weights";

/** The values that variables stand for, the nodes that have labels, and all nodes that were passed. */
export interface Match {
  readonly values: Readonly<Record<string, string>>;
  readonly labelled: Readonly<Record<string, OnnxNode>>;
  readonly nodes: readonly OnnxNode[];
}

type Matcher = (name: string, sofar: Match, graph: GraphIndex) => Match | undefined;

/** A string binds a value to that variable, and a number matches a constant of one element. */
export type Pattern = string | number | Matcher;

/** What a match stands for in one call. */
export interface MatchedCall {
  /** The value of a variable. One in a part that was not matched has none. */
  readonly tensors: Readonly<Record<string, Tensor>>;
  /** The nodes that have labels, with those of their inputs that are computed outside the match. */
  readonly nodes: Readonly<Partial<Record<string, NodeCall>>>;
}

/** Nodes that can run as one operator. */
export interface Fusion {
  /** The type of the last node. */
  readonly type: string;
  readonly pattern: Pattern;
  /** Whether the nodes would give another result in this call, and not only take longer. */
  isNeeded?(call: MatchedCall): boolean;
  /** The result of the last node, or `undefined` if in this call the nodes have to run after all. */
  run(call: MatchedCall): Tensor | undefined;
}

export class GraphIndex {
  private readonly producers = new Map<string, OnnxNode>();
  private readonly layers = new Map<string, OnnxNode>();
  private readonly settings = new Set([""]);

  constructor(private readonly graph: OnnxGraph) {
    const { producers, layers, settings } = this;
    const adaptable = new Set(factorsOf(graph).flatMap(({ nodes }) => nodes));
    for (const [name, tensor] of graph.initializers) if (!isMember(tensor)) settings.add(name);
    for (const node of graph.nodes) {
      if (operatorOf(node) !== domains.get("")?.[node.type]) continue;
      // Before opset 7, attributes say how sums and products broadcast.
      if (node.version >= 7) (adaptable.has(node) ? layers : producers).set(node.outputs[0], node);
      if (node.type === "Shape" || node.inputs.every((name) => settings.has(name)))
        settings.add(node.outputs[0]);
    }
  }

  /** The node whose first output is `name`, if it has the standard meaning. */
  producer(name: string): OnnxNode | undefined {
    return this.producers.get(name);
  }

  /** The product with a weight that computes `name`. It may get an adapter, so no pattern matches it. */
  layer(name: string): OnnxNode | undefined {
    return this.layers.get(name);
  }

  /** Whether `name` follows from shapes and constants. */
  isSetting(name: string): boolean {
    return this.settings.has(name);
  }

  /** The value `name`, if it is one number that never changes. */
  scalar(name: string): Tensor | undefined {
    const tensor = this.graph.initializers.get(name);
    return tensor?.numel() === 1 && tensor.ndim <= 1 && !isMember(tensor) ? tensor : undefined;
  }
}

export const NO_MATCH: Match = { values: {}, labelled: {}, nodes: [] };

export function match(
  pattern: Pattern,
  name: string,
  sofar: Match,
  graph: GraphIndex,
): Match | undefined {
  if (typeof pattern === "function") return pattern(name, sofar, graph);
  if (typeof pattern === "string") {
    const fits = (sofar.values[pattern] ?? name) === name;
    return fits ? { ...sofar, values: { ...sofar.values, [pattern]: name } } : undefined;
  }
  const scalar = graph.scalar(name);
  const value = Number(scalar?.storage.values[0]);
  return scalar && (value === pattern || isClose(value, pattern, scalar.dtype)) ? sofar : undefined;
}

/** Models cast to `float32` around their sensitive steps, which changes nothing if they are that already. */
export function isFloat32Cast({ type, attributes }: OnnxNode): boolean {
  return type === "Cast" && attributes.get("to")?.value === 1n;
}

/** A node of `type` whose first inputs match, in either order for a sum or a product. */
export function op(type: string, ...inputs: Pattern[]): Matcher {
  return labelled("", type, ...inputs);
}

/** Like {@link op}, for a node whose settings the fusion reads. A label stands for one node throughout. */
export function labelled(label: string, type: string, ...inputs: Pattern[]): Matcher {
  const matcher: Matcher = (name, sofar, graph) => {
    const node = graph.producer(name);
    if (!node || (node.type !== type && !isFloat32Cast(node))) return undefined;
    const nodes = [...sofar.nodes, node];
    if (node.type !== type) return matcher(node.inputs[0], { ...sofar, nodes }, graph);
    if (label in sofar.labelled) return sofar.labelled[label] === node ? sofar : undefined;
    if (node.inputs.length < inputs.length) return undefined;
    const named = label ? { ...sofar.labelled, [label]: node } : sofar.labelled;
    const inOrder = (names: readonly string[]): Match | undefined =>
      inputs.reduce<Match | undefined>(
        (found, input, i) => found && match(input, names[i], found, graph),
        { values: sofar.values, labelled: named, nodes },
      );
    const commutes = type === "Add" || type === "Mul";
    return inOrder(node.inputs) ?? (commutes ? inOrder(node.inputs.toReversed()) : undefined);
  };
  return matcher;
}

/** Binds a value that follows from shapes and constants, as a scale does. */
export function setting(variable: string): Matcher {
  return (name, sofar, graph) =>
    graph.isSetting(name) ? match(variable, name, sofar, graph) : undefined;
}

/** The first of `patterns` that matches. */
export function either(...patterns: Pattern[]): Matcher {
  return (name, sofar, graph) =>
    patterns.reduce<Match | undefined>(
      (found, pattern) => found ?? match(pattern, name, sofar, graph),
      undefined,
    );
}

/** `pattern` inside a further step, or without it. */
export function maybe(step: (inner: Pattern) => Pattern, pattern: Pattern): Matcher {
  return either(step(pattern), pattern);
}

/** Binds a value to `variable`, and also the values that `origin` finds before it. Its nodes still run. */
export function madeFrom(variable: string, origin: Pattern): Matcher {
  return (name, sofar, graph) => {
    const bound = match(variable, name, sofar, graph);
    const traced = bound && match(origin, name, bound, graph);
    return traced ? { ...traced, nodes: sofar.nodes } : bound;
  };
}

/** A value that matches both. */
export function both(first: Pattern, second: Pattern): Matcher {
  return (name, sofar, graph) => {
    const found = match(first, name, sofar, graph);
    return found && match(second, name, found, graph);
  };
}
