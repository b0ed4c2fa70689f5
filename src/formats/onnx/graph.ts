// An ONNX graph as it is held after loading: sorted, with functions inlined and tensors decoded.

import { reword, type Tensor } from "../../../autograd";
import { GradsmithError, GraphError } from "../../../kernels/base/errors";
import { messageOf, quote } from "../../io/diagnose";
import type { DataType } from "./proto/data-types";

/** A size, the name of a dynamic axis, or `null` for a dynamic axis without one. */
export type Axis = number | string | null;

export type ValueType =
  | { readonly kind: "tensor"; readonly type: DataType; readonly shape?: readonly Axis[] }
  | { readonly kind: "sequence" | "optional"; readonly item?: ValueType };

export interface ValueInfo {
  readonly name: string;
  readonly type?: ValueType;
}

export interface AttributeValues {
  float: number;
  int: bigint;
  string: string;
  tensor: Tensor;
  graph: OnnxGraph;
  type: ValueType | undefined;
  floats: readonly number[];
  ints: readonly bigint[];
  strings: readonly string[];
  tensors: readonly Tensor[];
}

export type Attribute = {
  [Kind in keyof AttributeValues]: { readonly kind: Kind; readonly value: AttributeValues[Kind] };
}[keyof AttributeValues];

export interface OnnxNode {
  /** Its own name or, if the file gives none, that of its first output. */
  readonly name: string;
  readonly type: string;
  /** `""` for the standard operators. */
  readonly domain: string;
  /** The opset of its domain, in the model or the function that it came from. */
  readonly version: number;
  /** `""` stands for an optional value that is left out. */
  readonly inputs: readonly string[];
  readonly outputs: readonly string[];
  readonly attributes: ReadonlyMap<string, Attribute>;
  /** The path of the module that it came from, if the exporter noted that. */
  readonly layer?: string;
  /** The tensors that PyTorch's call took, such as `p_fc_weight`, if the exporter noted those. */
  readonly arguments?: readonly string[];
}

export interface OnnxGraph {
  readonly name: string;
  /** Without those that have an initializer. */
  readonly inputs: readonly ValueInfo[];
  readonly outputs: readonly ValueInfo[];
  /** The initializers, and the values of the Constant nodes. */
  readonly initializers: ReadonlyMap<string, Tensor>;
  readonly nodes: readonly OnnxNode[];
  /** The values of enclosing graphs that it reads. */
  readonly captures: readonly string[];
  /** The initializers that the file calls parameters, if it tells them from the others. */
  readonly parameters?: ReadonlySet<string>;
}

/** The axes that a tensor is declared with. Any other value has none. */
export const declaredShape = ({ type }: ValueInfo): readonly Axis[] =>
  (type?.kind === "tensor" && type.shape) || [];

export const isRecurrent = ({ type }: OnnxNode): boolean => ["RNN", "GRU", "LSTM"].includes(type);

export function describeNode({ type, name }: Pick<OnnxNode, "type" | "name">): string {
  return `${type} node ${quote(name)}`;
}

/** `error` with the node in front. An operator trusts its attributes, which a file may break. */
export function blame(error: unknown, node: OnnxNode): GradsmithError {
  if (!(error instanceof GradsmithError)) {
    return blame(new GraphError(`cannot run: ${messageOf(error)}`, { cause: error }), node);
  }
  reword(error, `${describeNode(node)}: ${error.message}`);
  return error;
}

export function subgraphsOf({ attributes }: OnnxNode): OnnxGraph[] {
  const graphs: OnnxGraph[] = [];
  for (const item of attributes.values()) if (item.kind === "graph") graphs.push(item.value);
  return graphs;
}

/** The values that a node needs, itself or in its subgraphs. */
export function readsOf(node: OnnxNode): string[] {
  let reads = node.inputs.filter(Boolean);
  for (const { captures } of subgraphsOf(node)) reads = reads.concat(captures);
  return reads;
}

/** How often the nodes and the outputs of `graph` read each value. */
export function countReads({ nodes, outputs }: OnnxGraph): Map<string, number> {
  const reads = new Map<string, number>();
  for (const name of [...nodes.flatMap(readsOf), ...outputs.map((output) => output.name)]) {
    reads.set(name, (reads.get(name) ?? 0) + 1);
  }
  return reads;
}

/** `graph`, and the graphs in its nodes at any depth. */
export function graphsIn(graph: OnnxGraph): OnnxGraph[] {
  return [graph, ...graph.nodes.flatMap(subgraphsOf).flatMap(graphsIn)];
}

/** `graph` with `change` applied to it and to each of its subgraphs, innermost first. */
export function mapGraphs(graph: OnnxGraph, change: (graph: OnnxGraph) => OnnxGraph): OnnxGraph {
  const nodes = graph.nodes.map((node): OnnxNode => {
    if (subgraphsOf(node).length === 0) return node;
    const entries = [...node.attributes].map(([name, item]): [string, Attribute] => [
      name,
      item.kind === "graph" ? { ...item, value: mapGraphs(item.value, change) } : item,
    ]);
    return { ...node, attributes: new Map(entries) };
  });
  return change({ ...graph, nodes });
}

/** `graph` with what `change` makes of each initializer, in its subgraphs too. */
export function mapInitializers(
  graph: OnnxGraph,
  change: (name: string, tensor: Tensor) => Tensor,
): OnnxGraph {
  return mapGraphs(graph, (each) => {
    const entries = Array.from(each.initializers, ([name, x]) => [name, change(name, x)] as const);
    return { ...each, initializers: new Map(entries) };
  });
}
