// Low-rank adapters on the weights of MatMul and Gemm nodes.

import { noGrad, type Tensor } from "../../../autograd";
import type { Adapter } from "../../../layers/lora/adapter";
import { Parameter } from "../../../layers/parameter";
import { readsOf, type OnnxGraph, type OnnxNode } from "./graph";
import { NodeSettings, type NodeCall } from "./operator";
import { dataTypeOfTensor, withDataType } from "./values";

/** A weight matrix that is only ever the second factor of products. */
export interface Factor {
  readonly name: string;
  readonly weight: Parameter;
  /** Whether it is `[in, out]`. */
  readonly transposed: boolean;
  readonly nodes: readonly OnnxNode[];
}

/** One use of a matrix: by which product, and whether that reads it as `[in, out]`. */
type Use = readonly [node: OnnxNode, transposed: boolean] | undefined;

export function factorsOf(graph: OnnxGraph): Factor[] {
  const readers = new Map<string, OnnxNode[]>();
  for (const node of graph.nodes) {
    for (const name of readsOf(node)) if (!readers.get(name)?.push(node)) readers.set(name, [node]);
  }
  const usesOf = (name: string, swapped: boolean): Use[] =>
    (readers.get(name) ?? []).flatMap((node): Use[] => {
      const settings = new NodeSettings(node);
      if (node.domain) return [undefined];
      if (node.type === "Transpose" && !swapped && settings.ints("perm", [1])[0] === 1) {
        return usesOf(node.outputs[0], true);
      }
      const isFactor = ["MatMul", "Gemm"].includes(node.type) && node.inputs.indexOf(name) === 1;
      return [isFactor ? [node, settings.flag("transB") === swapped] : undefined];
    });
  return [...graph.initializers].flatMap(([name, weight]): Factor[] => {
    if (!(weight instanceof Parameter) || weight.ndim !== 2) return [];
    const uses = usesOf(name, false);
    const transposed = uses[0]?.[1];
    const nodes = uses.flatMap((use) => (use && use[1] === transposed ? [use[0]] : []));
    if (transposed === undefined || nodes.length < uses.length) return [];
    return [{ name, weight, transposed, nodes }];
  });
}

/** The result of a MatMul or a Gemm node, with the adapter's share. */
export function adapted(adapter: Adapter, node: NodeCall, product: Tensor): Tensor {
  const x = node.flag("transA") ? node.input(0).t() : node.input(0);
  const alpha = node.float("alpha", 1);
  return adapter.forward(alpha === 1 ? x : x.mul(alpha), product);
}

/** `graph` with the changes of `adapters`, by the names of their weights, added to copies of those. */
export function withChanges(graph: OnnxGraph, adapters: ReadonlyMap<string, Adapter>): OnnxGraph {
  const initializers = new Map(graph.initializers);
  for (const [name, adapter] of adapters) {
    if (adapter.merged) continue;
    const sum = new Parameter(noGrad(() => adapter.weight.add(adapter.delta())));
    initializers.set(name, withDataType(sum, dataTypeOfTensor(adapter.weight)));
  }
  return { ...graph, initializers };
}
