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
  return computedFrom(graph.sources.filter(isFixed), [...graph.prelude, ...graph.nodes]);
}

/** The names of `sources`, and of all the values that `nodes` compute from them alone. */
export function computedFrom(sources: readonly Source[], nodes: readonly Node[]): Set<string> {
  const known = new Set(sources.map(({ name }) => name));
  for (const { inputs, outputs } of nodes)
    if (inputs.every((name) => known.has(name))) outputs.forEach(({ name }) => known.add(name));
  return known;
}

/** The weights and constants of a graph, and what its prelude makes of them. */
export function fixedTensors(graph: GraphData): Map<string, Tensor> {
  const tensors = new Map(
    graph.sources.flatMap((each) => ("tensor" in each ? [[each.name, each.tensor] as const] : [])),
  );
  withTracer(null, () => noGrad(() => replay(graph.prelude, tensors, countUses(graph))));
  return tensors;
}

/** The nodes of `fixed` values to compute ahead of time. That includes an expansion only if another needs it. */
function worthFolding(fixed: ReadonlySet<string>, graph: GraphData): Set<Node> {
  const expansions = expansionsIn(graph);
  const read = new Set<string>();
  const chosen = new Set<Node>();
  for (const node of graph.nodes.toReversed()) {
    if (!fixed.has(node.name) || (expansions.has(node) && !read.has(node.name))) continue;
    chosen.add(node);
    node.inputs.forEach((name) => read.add(name));
  }
  return chosen;
}

function evaluateConstants(graph: GraphData): GraphData {
  const constants = graph.sources.filter((source) => source.kind === "constant");
  const known = new Map(constants.map(({ name, tensor }) => [name, tensor]));
  const folded = worthFolding(computedFrom(constants, graph.nodes), graph);
  const sources = [...graph.sources];
  for (const node of graph.nodes.filter((each) => folded.has(each))) {
    const inputs = node.inputs.map((name) => lookUp(known, name));
    evaluate(node, inputs).forEach((tensor, i) => {
      known.set(node.outputs[i].name, tensor);
      sources.push({ ...node.outputs[i], kind: "constant", tensor });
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
  const hoisted = worthFolding(fixedValues(evaluated), evaluated);
  return new Graph({
    ...evaluated,
    prelude: [...evaluated.prelude, ...evaluated.nodes.filter((node) => hoisted.has(node))],
    nodes: evaluated.nodes.filter((node) => !hoisted.has(node)),
  });
}
