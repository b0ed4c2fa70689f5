// Running written-out formulas as single operators. The passes find those too, but only in a graph that
// has no gradient yet. Here the tape sees the fused operator, in eager training as well.

import { activeTracer, Tensor } from "../../../../autograd";
import { blame, countReads, type OnnxGraph, type OnnxNode } from "../graph";
import { NodeCall, type Operator } from "../operator";
import { operatorOf } from "../registry";
import type { Value } from "../values";
import { angleFusion } from "./angle";
import { attentionFusions } from "./attention";
import { biasedProduct } from "./bias";
import { formulaFusions } from "./formulas";
import { GraphIndex, isFloat32Cast, match, NO_MATCH, type Fusion, type Match } from "./patterns";

const fusions = [...attentionFusions, ...formulaFusions, angleFusion];

/** A node, and what runs it. */
export interface Planned {
  readonly node: OnnxNode;
  readonly operator: Operator;
  /** The node of the graph that it is named after, and whose adapter it takes. */
  readonly origin: OnnxNode;
}

/** The values of one call of a fused node, by their names. */
type Values = Map<string, Value | undefined>;

function callOf(node: OnnxNode, values: Values, training: boolean): NodeCall {
  const given = node.inputs.map((name) => values.get(name));
  return new NodeCall(node, given, { training, runGraph: () => [] });
}

function runApart(parts: readonly OnnxNode[], values: Values, training: boolean): Value {
  let result: Value = null;
  const tracer = activeTracer();
  for (const part of parts) {
    if (tracer) tracer.prefix = part.name;
    try {
      result = [operatorOf(part).run(callOf(part, values, training))].flat()[0] ?? null;
    } catch (error) {
      throw part === parts.at(-1) ? error : blame(error, part);
    }
    values.set(part.outputs[0], result);
  }
  return result;
}

/** `parts` are the nodes of the match, in order. */
function fused(fusion: Fusion, found: Match, parts: readonly OnnxNode[]): Planned {
  const inner = new Set(parts.map(({ outputs }) => outputs[0]));
  const read = [...parts.flatMap(({ inputs }) => inputs), ...Object.values(found.values)];
  const inputs = [...new Set(read)].filter((name) => name && !inner.has(name));
  const rounds = parts.some(isFloat32Cast);
  const fits = (value: unknown): boolean =>
    value instanceof Tensor && !(rounds && value.dtype === "float64");
  const run = ({ values: given, training }: NodeCall): Value => {
    const values: Values = new Map(inputs.map((name, i) => [name, given[i]]));
    const call = {
      tensors: mapValues(found.values, (name) => values.get(name) as Tensor),
      nodes: mapValues(found.labelled, (node) => callOf(node, values, training)),
    };
    const isWanted = !activeTracer()?.keepsParts || fusion.isNeeded?.(call);
    return (isWanted && given.every(fits) && fusion.run(call)) || runApart(parts, values, training);
  };
  const operator = { since: 1, random: parts.some((part) => operatorOf(part).random), run };
  const origin = parts[parts.length - 1];
  return { node: { ...origin, inputs }, operator, origin };
}

function mapValues<From, To>(
  record: Readonly<Record<string, From>>,
  change: (value: From) => To,
): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value)]));
}

/** Whether nothing but the nodes of a match reads what they compute on the way to `last`. */
function isClosed(
  { nodes, values }: Match,
  last: OnnxNode,
  reads: ReadonlyMap<string, number>,
): boolean {
  const distinct = [...new Set(nodes)];
  const inside = distinct.flatMap(({ inputs }) => inputs);
  const isInner = (name: string): boolean =>
    !Object.values(values).includes(name) &&
    inside.filter((each) => each === name).length === (reads.get(name) ?? 0);
  return distinct.every(
    (node) => node === last || node.outputs.every((name) => !name || isInner(name)),
  );
}

/** The linear layer that ends in `sum`, if that adds a stored bias to its product. */
function withBias(
  sum: OnnxNode,
  { initializers }: OnnxGraph,
  index: GraphIndex,
  reads: ReadonlyMap<string, number>,
): Planned | undefined {
  if (sum.type !== "Add" || index.producer(sum.outputs[0]) !== sum) return undefined;
  const [bias, product] = initializers.has(sum.inputs[0]) ? sum.inputs : sum.inputs.toReversed();
  const origin = index.layer(product);
  const fits = origin?.type === "MatMul" && origin.inputs.length === 2 && sum.inputs.length === 2;
  if (!fits || !initializers.has(bias) || reads.get(product) !== 1) return undefined;
  const node = { ...origin, inputs: [...origin.inputs, bias], outputs: sum.outputs };
  return { node, operator: biasedProduct(sum.name), origin };
}

/** The nodes of `graph` in order, with one in the place of each formula. */
export function planNodes(graph: OnnxGraph): Planned[] {
  const [index, reads] = [new GraphIndex(graph), countReads(graph)];
  const positions = new Map(graph.nodes.map((node, position) => [node, position]));
  const inOrder = (a: OnnxNode, b: OnnxNode): number =>
    (positions.get(a) ?? 0) - (positions.get(b) ?? 0);
  const taken = new Set<OnnxNode>();
  const plan = (node: OnnxNode): Planned => {
    for (const fusion of fusions) {
      if (fusion.type !== node.type || node.outputs.length > 1) continue;
      const found = match(fusion.pattern, node.outputs[0], NO_MATCH, index);
      if (!found || !isClosed(found, node, reads)) continue;
      found.nodes.forEach((each) => taken.add(each));
      return fused(fusion, found, [...new Set(found.nodes)].sort(inOrder));
    }
    const layer = withBias(node, graph, index, reads);
    if (layer) taken.add(layer.origin);
    return layer ?? { node, operator: operatorOf(node), origin: node };
  };
  // From the last node on, so that a formula is found before those within it.
  return graph.nodes
    .toReversed()
    .flatMap((node) => (taken.has(node) ? [] : plan(node)))
    .reverse();
}
