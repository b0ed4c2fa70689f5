// Constant folding.

import { execute, noGrad, withTracer, type Tensor } from "../../autograd";
import { sizeOf } from "../../kernels/base/shape";
import { Graph } from "../graph/graph";
import {
  countUses,
  isElementwise,
  lookUp,
  opOf,
  trains,
  withoutDeadNodes,
  type GraphData,
  type Node,
  type Source,
} from "../graph/ir";
import { blameNode, replay } from "../graph/run";

/** Up to this many elements, filling a tensor costs more than keeping it. */
const SMALL = 16_384;

/**
 * The `expand` and `full` nodes that are better left in the graph. Filling a large tensor is quicker
 * than reading a stored one, and an elementwise reader can broadcast the small operand instead.
 */
function expansionsIn({ nodes }: GraphData): Set<Node> {
  const broadcast = new Set(nodes.flatMap(({ op, inputs }) => (isElementwise(op) ? inputs : [])));
  const expands = ({ op, name, outputs }: Node): boolean =>
    op === "expand" || (op === "full" && (broadcast.has(name) || sizeOf(outputs[0].shape) > SMALL));
  return new Set(nodes.filter(expands));
}

/**
 * The values that are the same from one run to the next, unless something outside the graph changes
 * a weight. In a graph that trains, nothing that depends on a trainable parameter is.
 */
export function fixedValues(graph: GraphData): Set<string> {
  const training = trains(graph);
  const updated = new Set(graph.updates.map(({ target }) => target));
  const isFixed = (source: Source): boolean =>
    source.kind === "constant" ||
    (source.kind === "state" &&
      !updated.has(source.name) &&
      !(training && source.tensor.requiresGrad));
  const fixed = new Set(graph.sources.filter(isFixed).map(({ name }) => name));
  for (const { inputs, outputs } of [...graph.prelude, ...graph.nodes]) {
    if (inputs.every((name) => fixed.has(name))) outputs.forEach(({ name }) => fixed.add(name));
  }
  return fixed;
}

/** The weights and constants of a graph, and what its prelude makes of them. */
export function fixedTensors(graph: GraphData): Map<string, Tensor> {
  const tensors = new Map(
    graph.sources.flatMap((each) => ("tensor" in each ? [[each.name, each.tensor] as const] : [])),
  );
  withTracer(null, () => noGrad(() => replay(graph.prelude, tensors, countUses(graph))));
  return tensors;
}

/** The `candidates` to compute ahead of time. An expansion is one only if another of them needs it. */
function worthFolding(candidates: readonly Node[], graph: GraphData): Set<Node> {
  const expansions = expansionsIn(graph);
  const read = new Set<string>();
  const chosen = new Set<Node>();
  for (const node of candidates.toReversed()) {
    if (expansions.has(node) && !read.has(node.name)) continue;
    chosen.add(node);
    node.inputs.forEach((name) => read.add(name));
  }
  return chosen;
}

function evaluateConstants(graph: GraphData): GraphData {
  const known = new Map(
    graph.sources.flatMap((source) =>
      source.kind === "constant" ? [[source.name, source.tensor] as const] : [],
    ),
  );
  const constant = new Set(known.keys());
  const candidates = graph.nodes.filter(({ inputs, outputs }) => {
    const foldable = inputs.every((name) => constant.has(name));
    if (foldable) outputs.forEach(({ name }) => constant.add(name));
    return foldable;
  });
  const folded = worthFolding(candidates, graph);
  const sources = [...graph.sources];
  for (const node of candidates.filter((candidate) => folded.has(candidate))) {
    const outputs = evaluate(
      node,
      node.inputs.map((name) => lookUp(known, name)),
    );
    node.outputs.forEach((output, i) => {
      known.set(output.name, outputs[i]);
      sources.push({ ...output, kind: "constant", tensor: outputs[i] });
    });
  }
  return { ...graph, sources, nodes: graph.nodes.filter((node) => !folded.has(node)) };
}

function evaluate(node: Node, inputs: readonly Tensor[]): Tensor[] {
  try {
    return execute(opOf(node), inputs, node.attrs, node.outputs);
  } catch (error) {
    throw blameNode(error, node.name);
  }
}

/**
 * Computes what depends only on constants. What depends on weights too moves to the prelude, so it
 * follows them when they change; in a graph that trains, trainable parameters are left alone.
 */
export function foldConstants(graph: Graph): Graph {
  const evaluated = withoutDeadNodes(evaluateConstants(graph));
  const fixed = fixedValues(evaluated);
  const hoisted = worthFolding(
    evaluated.nodes.filter(({ name }) => fixed.has(name)),
    evaluated,
  );
  return new Graph({
    ...evaluated,
    prelude: [...evaluated.prelude, ...evaluated.nodes.filter((node) => hoisted.has(node))],
    nodes: evaluated.nodes.filter((node) => !hoisted.has(node)),
  });
}
