// What a graph is made of. All of it is immutable: a pass makes a new graph.

import { opTable, type Op, type Tensor } from "../../autograd";
import type { TypedArray } from "../../kernels/base/dtype";
import { elementwiseFunctions } from "../../kernels/elementwise";
import { GraphError } from "../../kernels/base/errors";
import type { Spec } from "../../kernels/base/shape";

/** A tensor in a graph: its unique name, shape and dtype. */
export interface Value extends Spec {
  readonly name: string;
}

/** A value that no node computes. */
export type Source = Value &
  (
    | { readonly kind: "input" }
    /** Values that never change. */
    | { readonly kind: "constant"; readonly tensor: Tensor }
    /** A parameter, a buffer or any other tensor from outside. It is read anew on every run. */
    | { readonly kind: "state"; readonly tensor: Tensor }
    /** The `.grad` that the input or state named `of` has before the run. */
    | { readonly kind: "grad"; readonly of: string }
    /** Values from JavaScript, such as a learning rate or a random key. Each run reads all, in order. */
    | { readonly kind: "feed"; readonly read: () => TypedArray }
  );

/** One application of an operator. It has the name of its first output. */
export interface Node {
  readonly name: string;
  readonly op: string;
  readonly inputs: readonly string[];
  readonly attrs: Readonly<Record<string, unknown>>;
  readonly outputs: readonly Value[];
  /** The names of the nodes that a pass merged into this one. */
  readonly fusedFrom?: readonly string[];
}

/** A result. It keeps its `name` whichever value the passes compute it from. */
export interface Output {
  readonly name: string;
  readonly value: string;
}

/** Something that a run writes to the source named `target`. */
export interface Write<Written = string> {
  readonly target: string;
  readonly value: Written;
}

export interface GraphData {
  readonly sources: readonly Source[];
  /** Nodes that depend only on weights. A plan runs them once, and again after a weight changes. */
  readonly prelude: readonly Node[];
  /** The other nodes, each after those that it depends on. */
  readonly nodes: readonly Node[];
  readonly outputs: readonly Output[];
  /** The values that sources are overwritten with. */
  readonly updates: readonly Write[];
  /** What the `.grad` of sources is set to. */
  readonly gradients: readonly Write<string | null>[];
  /** Changes to JavaScript state that follow each run. */
  readonly effects: readonly (() => void)[];
}

export function opOf(node: Pick<Node, "op" | "name">): Op {
  const op = opTable.get(node.op);
  if (op) return op;
  throw new GraphError(`Node "${node.name}" has the unknown operator "${node.op}".`);
}

const elementwise = new Set<string>(elementwiseFunctions);

/** Whether `op` is one function of single elements, whose inputs broadcast. */
export function isElementwise(op: string): boolean {
  return elementwise.has(op);
}

/** Whether `op` only tells a backward pass what to do, and gives its input as it is. */
export function guidesGradients(op: string): boolean {
  return op === "detach" || op === "customGradient";
}

export function inputsOf(graph: GraphData): Value[] {
  return graph.sources.filter(({ kind }) => kind === "input");
}

/** The values that leave the graph: its outputs, then its updates, then its gradients. */
export function sinksOf({ outputs, updates, gradients }: GraphData): string[] {
  return [...outputs, ...updates, ...gradients].flatMap(({ value }) => value ?? []);
}

export function valuesOf(graph: GraphData): Map<string, Value> {
  const values = new Map<string, Value>();
  const add = (value: Value): unknown => values.set(value.name, value);
  graph.sources.forEach(add);
  graph.prelude.concat(graph.nodes).forEach(({ outputs }) => outputs.forEach(add));
  return values;
}

/** The one of `nodes` that computes each value. */
export function producersOf(nodes: readonly Node[]): Map<string, Node> {
  return new Map(nodes.flatMap((node) => node.outputs.map(({ name }) => [name, node])));
}

/** How many times each value is read, by nodes and by sinks. */
export function countUses(graph: GraphData): Map<string, number> {
  const uses = new Map<string, number>();
  const count = (name: string): unknown => uses.set(name, (uses.get(name) ?? 0) + 1);
  graph.prelude.concat(graph.nodes).forEach(({ inputs }) => inputs.forEach(count));
  sinksOf(graph).forEach(count);
  return uses;
}

/** Whether a run computes gradients or changes a parameter. */
export function trains({ sources, updates, gradients }: GraphData): boolean {
  if (gradients.length > 0) return true;
  const updated = new Set(updates.map(({ target }) => target));
  return sources.some(
    (source) =>
      updated.has(source.name) &&
      (source.kind === "grad" || (source.kind === "state" && source.tensor.requiresGrad)),
  );
}

/** `map.get(name)`, for a name that a well-formed graph is sure to have. */
export function lookUp<Found>(map: ReadonlyMap<string, Found>, name: string): Found {
  const found = map.get(name);
  if (found === undefined) throw new GraphError(`The graph has no value named "${name}".`);
  return found;
}

/** The graph without the nodes and sources that no sink depends on. Inputs and feeds stay. */
export function withoutDeadNodes(graph: GraphData): GraphData {
  const live = new Set(sinksOf(graph));
  for (const { target } of [...graph.updates, ...graph.gradients]) live.add(target);
  const isLive = ({ name }: Value): boolean => live.has(name);
  const keep = (nodes: readonly Node[]): Node[] =>
    nodes
      .toReversed()
      .filter(({ inputs, outputs }) => {
        const needed = outputs.some(isLive);
        if (needed) inputs.forEach(live.add, live);
        return needed;
      })
      .reverse();
  const nodes = keep(graph.nodes);
  const prelude = keep(graph.prelude);
  for (const source of graph.sources) {
    if (source.kind === "grad" && live.has(source.name)) live.add(source.of);
  }
  const sources = graph.sources.filter(
    ({ name, kind }) => live.has(name) || kind === "input" || kind === "feed",
  );
  return { ...graph, sources, prelude, nodes };
}
