// Making a graph from another, one node at a time. Edits and most passes are rules for this.

import { badArgument, Tensor, withGradMode } from "../../autograd";
import { GraphError } from "../../kernels/base/errors";
import { Recorder } from "../trace/recorder";
import { Draft } from "./draft";
import {
  countUses,
  lookUp,
  valuesOf,
  type GraphData,
  type Node,
  type Source,
  type Value,
} from "./ir";
import type { OpNode } from "./operators";

/** A tensor, or the name of a value that exists already. */
type Replacement = Tensor | string;

/**
 * What takes the place of a node: one replacement for each of its outputs, computed with ordinary
 * tensor operations. `undefined` keeps the node.
 */
export type Rule = (
  node: Node,
  context: RewriteContext,
) => Replacement | readonly Replacement[] | undefined;

/** A rule of a built-in pass. Comparing `node.op` with a name gives `node.attrs` its type. */
export type TypedRule = (node: OpNode, context: Rewriter) => ReturnType<Rule>;

/** What a rule can see: the graph as it is rewritten up to the node. */
export interface RewriteContext {
  /** A tensor, without values, that stands for the value `name`. */
  tensor(name: string): Tensor;
  /** The shape and dtype of a value. */
  value(name: string): Value;
  /** The node that computes a value, unless it is a source or comes from the prelude. */
  producer(name: string): Node | undefined;
  /** How many nodes and results read a value. */
  uses(name: string): number;
  /** The values of a constant. */
  constant(name: string): Tensor | undefined;
}

const NO_NODES: readonly Node[] = [];

interface Index {
  readonly values: ReadonlyMap<string, Value>;
  readonly uses: ReadonlyMap<string, number>;
}

/** A pass that finds nothing to do hands on the same graph, which the next need not index again. */
const indexes = new WeakMap<GraphData, Index>();

export class Rewriter implements RewriteContext {
  readonly draft: Draft;
  private readonly before: ReadonlyMap<string, Value>;
  private readonly usesBefore: Index["uses"];
  private readonly useCounts = new Map<string, number>();
  private readonly replaced = new Map<string, string>();
  private readonly recorder: Recorder;
  /** The values that were replaced, or computed anew. Only their readers have to be looked at again. */
  private readonly touched = new Set<string>();
  private absorbed = NO_NODES;

  constructor(readonly graph: GraphData) {
    const index = indexes.get(graph) ?? { values: valuesOf(graph), uses: countUses(graph) };
    indexes.set(graph, index);
    ({ values: this.before, uses: this.usesBefore } = index);
    this.draft = new Draft(this.before);
    for (const source of graph.sources) this.draft.addSource(source);
    for (const { outputs } of graph.prelude)
      outputs.forEach((output) => this.draft.values.set(output.name, output));
    this.recorder = withGradMode(false, () => new Recorder({ draft: this.draft }));
  }

  tensor(name: string): Tensor {
    return this.recorder.standIn(name);
  }

  tensors(names: readonly string[]): Tensor[] {
    return names.map((name) => this.tensor(name));
  }

  value(name: string): Value {
    return lookUp(this.draft.values, name);
  }

  producer(name: string): OpNode | undefined {
    return this.draft.producers.get(name) as OpNode | undefined;
  }

  uses(name: string): number {
    return this.useCounts.get(name) ?? this.usesBefore.get(name) ?? 0;
  }

  constant(name: string): Tensor | undefined {
    const value = this.value(name) as Value | Source;
    return "kind" in value && value.kind === "constant" ? value.tensor : undefined;
  }

  /** Has the names of new nodes start with `prefix`. */
  nameAfter(prefix: string): void {
    this.recorder.prefix = prefix;
  }

  /** Notes that the replacement that the rule is about to return does the work of `nodes` too. */
  absorb(nodes: readonly Node[]): void {
    this.absorbed = nodes;
  }

  /** Has later nodes read `by` wherever they read `name`. */
  redirect(name: string, by: string): void {
    if (by === name) return;
    this.replaced.set(name, by);
    this.touched.add(name);
    this.useCounts.set(by, this.uses(by) + this.uses(name));
  }

  private current(name: string): string {
    return this.replaced.get(name) ?? name;
  }

  private count(inputs: readonly string[], change: number): void {
    for (const input of inputs) this.useCounts.set(input, this.uses(input) + change);
  }

  /** Forgets the reads of a node that is gone, and of the nodes that only it needed. */
  private release(node: Node): void {
    for (const gone = [node]; gone.length > 0;) {
      for (const input of gone.pop()?.inputs ?? []) {
        this.count([input], -1);
        const producer = this.producer(input);
        if (producer?.outputs.every(({ name }) => this.uses(name) === 0)) gone.push(producer);
      }
    }
  }

  /** Puts `results` in the place of the outputs of `node`. New values take over their names. */
  private substitute(node: Node, results: readonly string[], firstNew: number): void {
    const added = this.draft.nodes.splice(firstNew);
    const isNew = new Set(added.flatMap(({ outputs }) => outputs.map(({ name }) => name)));
    const renamed = new Map<string, string>();
    results.forEach(
      (result, i) =>
        isNew.has(result) && !renamed.has(result) && renamed.set(result, node.outputs[i].name),
    );
    const rename = (name: string): string => renamed.get(name) ?? name;
    const merged = this.absorbed.length > 0 ? [...this.absorbed, node] : [];
    const fusedFrom =
      merged.length > 0 ? merged.flatMap((each) => each.fusedFrom ?? each.name) : node.fusedFrom;
    for (const fresh of added) {
      const outputs = fresh.outputs.map((output) => ({ ...output, name: rename(output.name) }));
      const marks = renamed.has(fresh.name) && fusedFrom ? { fusedFrom } : {};
      const inputs = fresh.inputs.map(rename);
      this.draft.addNode({ ...fresh, ...marks, name: outputs[0].name, inputs, outputs });
      this.count(inputs, 1);
    }
    results.forEach((result, i) => this.redirect(node.outputs[i].name, rename(result)));
    for (const { name } of node.outputs) this.touched.add(name);
    this.release(node);
  }

  private readonly isTouched = (name: string): boolean => this.touched.has(name);

  private rewired(original: Node): Node {
    const inputs = original.inputs.map((input) => this.current(input));
    const node = this.draft.rewire(original, inputs, this.before);
    if (node.outputs !== original.outputs)
      for (const { name } of node.outputs) this.touched.add(name);
    return node;
  }

  private visit(original: Node, rule: TypedRule): void {
    const node = original.inputs.some(this.isTouched) ? this.rewired(original) : original;
    const firstNew = this.draft.nodes.length;
    this.nameAfter(node.name);
    this.absorbed = NO_NODES;
    const returned = rule(node as OpNode, this);
    if (returned === undefined) {
      this.draft.addNode(node);
      return;
    }
    const results = [returned].flat().map((result: unknown) => {
      if (result instanceof Tensor) return this.recorder.nameOf(result);
      if (typeof result === "string") return this.value(result).name;
      throw badArgument(`Node "${node.name}"`, "tensors as its replacement", result);
    });
    if (results.length !== node.outputs.length) {
      throw new GraphError(
        `Node "${node.name}" has ${node.outputs.length} outputs, but its replacement has ${results.length}.`,
      );
    }
    this.substitute(node, results, firstNew);
  }

  /** Runs `fn` with tensor operations going into the new graph. */
  recording<Result>(fn: () => Result): Result {
    return this.recorder.during(() => withGradMode(false, fn));
  }

  /** The name of the value that `tensor` stands for. */
  nameOf(tensor: Tensor): string {
    return this.recorder.nameOf(tensor);
  }

  /** The graph with `rule` applied to each node in turn. Nodes that become dead are still in it. */
  run(rule: TypedRule, after?: (node: Node) => unknown): GraphData {
    const { graph, draft } = this;
    const added = this.recording(() => {
      graph.nodes.forEach((node) => {
        this.visit(node, rule);
        after?.(node);
      });
      return this.recorder.finish(false);
    });
    const changes = this.touched.size + added.updates.length + added.effects.length;
    if (changes === 0 && draft.sources.length === graph.sources.length) return graph;
    indexes.delete(graph);
    const follow = <Sink extends { readonly value: string | null }>(sink: Sink): Sink =>
      sink.value === null ? sink : { ...sink, value: this.current(sink.value) };
    return {
      sources: draft.sources,
      prelude: graph.prelude,
      nodes: draft.nodes,
      outputs: graph.outputs.map(follow),
      updates: [...graph.updates.map(follow), ...added.updates],
      gradients: graph.gradients.map(follow),
      effects: [...graph.effects, ...added.effects],
    };
  }
}
