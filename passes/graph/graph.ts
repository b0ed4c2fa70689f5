// The graph as users see it.

import { badArgument, checkFunction, checkOptions, type Tensor } from "../../autograd";
import { asFunction } from "../trace/callable";
import { toDescription, toListing, type Json } from "./describe";
import { toDot } from "./dot";
import {
  findNode,
  insertAfter,
  removeNode,
  replaceNode,
  subgraph,
  type TensorFunction,
} from "./edit";
import {
  inputsOf,
  lookUp,
  withoutDeadNodes,
  type GraphData,
  type Node,
  type Output,
  type Source,
  type Value,
  type Write,
} from "./ir";
import { Rewriter, type Rule } from "./rewrite";
import { runGraph } from "./run";
import { validate } from "./validate";

/**
 * A computation on tensors of fixed shapes, from `trace`. It never changes: every edit returns a
 * new graph, with the shapes after the edit inferred again. It shares its parameters with the model.
 */
export class Graph implements GraphData {
  readonly sources: readonly Source[];
  readonly prelude: readonly Node[];
  readonly nodes: readonly Node[];
  readonly outputs: readonly Output[];
  readonly updates: readonly Write[];
  readonly gradients: readonly Write<string | null>[];
  readonly effects: readonly (() => void)[];

  /** @internal */
  constructor(data: GraphData) {
    this.sources = data.sources;
    this.prelude = data.prelude;
    this.nodes = data.nodes;
    this.outputs = data.outputs;
    this.updates = data.updates;
    this.gradients = data.gradients;
    this.effects = data.effects;
  }

  /** The name, shape and dtype of each input, in order. */
  get inputs(): Value[] {
    return inputsOf(this);
  }

  /** The node of this name. */
  node(name: string): Node {
    return findNode(this, name);
  }

  /** Runs the graph one operator at a time, and returns its outputs. Gradients flow through it. */
  run(...inputs: Tensor[]): Tensor[] {
    const values = runGraph(this, inputs, false);
    return this.outputs.map(({ value }) => lookUp(values, value));
  }

  /** Runs the graph, and returns every value in it by name. */
  runAll(...inputs: Tensor[]): Record<string, Tensor> {
    return Object.fromEntries(runGraph(this, inputs, true));
  }

  /** Passes the value `name` through `fn` on its way to everything that reads it. */
  insertAfter(name: string, fn: TensorFunction): Graph {
    return checked(insertAfter(this, name, fn));
  }

  /** Takes a node out. What read its output reads its first input instead. */
  remove(name: string): Graph {
    return checked(removeNode(this, name));
  }

  /** Computes the outputs of a node with `fn`, from the same inputs. */
  replace(name: string, fn: TensorFunction<Tensor | readonly Tensor[]>): Graph {
    return checked(replaceNode(this, name, fn));
  }

  /** Replaces a node with two: `first` takes its inputs, and `second` gives its output. */
  split(name: string, first: TensorFunction, second: TensorFunction): Graph {
    const [head, tail] = [first, second].map((half) => asFunction("split", half));
    return this.replace(name, (...inputs) => tail(head(...inputs)));
  }

  /**
   * The part between some values, by default the inputs and the outputs. It has no side effects:
   * updates and gradients are left out.
   */
  subgraph(ends: {
    readonly inputs?: readonly string[];
    readonly outputs?: readonly string[];
  }): Graph {
    const { inputs, outputs } = checkOptions("subgraph", ends, ["inputs", "outputs"]);
    return checked(subgraph(this, inputs, outputs));
  }

  /** Applies `rule` to each node in order, and then drops dead nodes. This is how to write a pass. */
  rewrite(rule: Rule): Graph {
    checkFunction("rewrite", "the rule", rule);
    return checked(withoutDeadNodes(new Rewriter(this).run(rule)));
  }

  /** A graph with other nodes, sources or outputs. It is not checked until {@link validate}. */
  with(changes: Partial<GraphData>): Graph {
    checkOptions("with", changes, Object.keys(this) as (keyof GraphData)[]);
    return new Graph({ ...this, ...changes });
  }

  /** Throws an error that lists what is wrong, if anything is, with names, order or shapes. */
  validate(): void {
    validate(this);
  }

  /** A listing, with a line for each source, node and result. */
  toString(): string {
    return toListing(this);
  }

  /** The graph in Graphviz's DOT language, with shapes on the edges and fused nodes marked. */
  toDot(): string {
    return toDot(this);
  }

  /** A description, without weights, that `JSON.stringify` keeps whole. */
  toJSON(): { readonly [key: string]: Json } {
    return toDescription(this);
  }

  /** @internal */
  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return this.toString();
  }
}

export function checkGraph(owner: string, graph: unknown): void {
  if (!(graph instanceof Graph)) throw badArgument(owner, "a graph from trace()", graph);
}

function checked(data: GraphData): Graph {
  validate(data);
  return new Graph(data);
}
