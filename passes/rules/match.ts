// Patterns, and the questions that rules ask about the values before a node.

import type { Tensor } from "../../autograd";
import { sameSpec, sizeOf } from "../../kernels/base/shape";
import { Graph } from "../graph/graph";
import { withoutDeadNodes, type GraphData, type Node } from "../graph/ir";
import { isOp, type OpName, type OpNode } from "../graph/operators";
import { Rewriter, type TypedRule } from "../graph/rewrite";

/** A function from a graph to one that gives the same results. */
export type Pass = (graph: Graph) => Graph;

/** The graphs that are known to have no dead nodes. */
const pruned = new WeakSet<GraphData>();

/** `graph` without its dead nodes. */
export function prune(graph: GraphData): Graph {
  if (pruned.has(graph)) return graph as Graph;
  const result = new Graph(withoutDeadNodes(graph));
  pruned.add(result);
  return result;
}

/** Like `graph.rewrite`, for rules that are trusted to keep the graph well formed. */
export function rewrite(graph: Graph, rule: TypedRule): Graph {
  return prune(new Rewriter(graph).run(rule));
}

/**
 * A string binds a value to that variable; a number matches a constant filled with it; an array
 * matches an operator and its inputs, in either order if the operator is commutative.
 */
export type Pattern = string | number | NodePattern;
type NodePattern = readonly [OpName, Pattern, Pattern?, Pattern?];

export type Bindings = Readonly<Record<string, string>>;

export const commutative = new Set(["add", "mul", "maximum", "minimum", "eq", "ne"]);

/** The number in a constant value of one element. */
export function scalarValue(name: string, context: Rewriter): number | undefined {
  return sizeOf(context.value(name).shape) === 1 ? uniformValue(name, context) : undefined;
}

/** The number that a constant value holds everywhere, if it holds only one. */
export function uniformValue(name: string, context: Rewriter): number | undefined {
  const producer = context.producer(name);
  if (producer?.op === "full") return exactly(producer.attrs.value, context.value(name).dtype);
  if (producer?.op === "expand" || producer?.op === "reshape") {
    const [input] = producer.inputs;
    return context.producer(input)?.op === producer.op ? undefined : uniformValue(input, context);
  }
  const constant = context.constant(name);
  if (!constant || sizeOf(constant.shape) === 0) return undefined;
  const { values } = constant.storage;
  for (let i = 1; i < values.length; i++) if (!Object.is(values[i], values[0])) return undefined;
  return exactly(values[0], constant.dtype);
}

function exactly(value: number | bigint, dtype: string): number | undefined {
  if (typeof value === "bigint")
    return Number.isSafeInteger(Number(value)) ? Number(value) : undefined;
  return dtype === "float32" ? Math.fround(value) : value;
}

function matchValue(
  pattern: Pattern,
  name: string,
  bound: Bindings,
  context: Rewriter,
): Bindings | undefined {
  if (typeof pattern === "number")
    return uniformValue(name, context) === pattern ? bound : undefined;
  if (typeof pattern === "string")
    return (bound[pattern] ?? name) === name ? { ...bound, [pattern]: name } : undefined;
  const producer = context.producer(name);
  return producer?.name === name ? matchNode(pattern, producer, context, bound) : undefined;
}

export function matchNode(
  pattern: NodePattern,
  node: Node,
  context: Rewriter,
  bound: Bindings = {},
): Bindings | undefined {
  const [op] = pattern;
  if (node.op !== op || node.inputs.length !== pattern.length - 1) return undefined;
  const operands = pattern.slice(1) as Pattern[];
  const inOrder = (inputs: readonly string[]): Bindings | undefined =>
    operands.reduce<Bindings | undefined>(
      (sofar, operand, i) => sofar && matchValue(operand, inputs[i], sofar, context),
      bound,
    );
  return (
    inOrder(node.inputs) ?? (commutative.has(op) ? inOrder(node.inputs.toReversed()) : undefined)
  );
}

export function match(pattern: Pattern, name: string, context: Rewriter): Bindings | undefined {
  return matchValue(pattern, name, {}, context);
}

/** The two terms of `name` in both orders, if it is a sum. */
export function termsOf(name: string, context: Rewriter): (readonly string[])[] | undefined {
  const sum = context.producer(name);
  return sum?.op === "add" ? [sum.inputs, sum.inputs.toReversed()] : undefined;
}

/** A pattern, and what it equals: one of its variables, or a formula of them. */
export type Identity = readonly [
  from: NodePattern,
  to: string | ((variables: Record<string, Tensor>) => Tensor),
];

/** A rule that applies the first identity that matches and keeps the node's shape and dtype. */
export function ruleOf(identities: readonly Identity[]): TypedRule {
  return (node, context) => {
    for (const [from, to] of identities) {
      const bound = matchNode(from, node, context);
      if (!bound) continue;
      const tensors = Object.fromEntries(
        Object.entries(bound).map(([key, name]) => [key, context.tensor(name)]),
      );
      const result = typeof to === "string" ? tensors[to] : to(tensors);
      if (sameSpec(result, node.outputs[0])) return result;
    }
    return undefined;
  };
}

/** The node that computes `name`, if it is one of `ops` and its only output has a single reader. */
export function soleProducer<Name extends OpName>(
  name: string,
  ops: readonly Name[],
  context: Rewriter,
): OpNode<Name> | undefined {
  const producer: Node | undefined = context.producer(name);
  const fits = isOp(producer, ...ops) && producer.outputs.length === 1;
  return fits && context.uses(name) === 1 ? producer : undefined;
}

/**
 * Records the nodes between `inputs` and `node` as fused into the replacement of `node`. Returns
 * `false` instead if another node reads one of them, which would then be computed twice.
 */
export function absorbBetween(inputs: readonly string[], node: Node, context: Rewriter): boolean {
  const reads = new Map<Node, number>();
  const pending = [node];
  for (const { inputs: names } of pending) {
    for (const name of names) {
      const producer = context.producer(name);
      if (!producer || inputs.includes(name) || uniformValue(name, context) !== undefined) continue;
      if (!reads.has(producer)) pending.push(producer);
      reads.set(producer, (reads.get(producer) ?? 0) + 1);
    }
  }
  if ([...reads].some(([producer, count]) => context.uses(producer.name) > count)) return false;
  context.absorb([...reads.keys()].reverse());
  return true;
}
