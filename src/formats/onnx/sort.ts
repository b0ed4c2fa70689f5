// Checks how the nodes of a graph connect, and puts them in an order in which they can run.

import { FileError } from "../../../kernels/base/errors";
import { inputsFirst } from "../../../layers/definition/order";
import { mismatch, quote } from "../../io/diagnose";
import { describeNode, readsOf, subgraphsOf, type OnnxGraph, type OnnxNode } from "./graph";

function producersIn(
  file: string,
  nodes: readonly OnnxNode[],
  given: Set<string>,
): Map<string, OnnxNode> {
  const producers = new Map<string, OnnxNode>();
  for (const node of nodes) {
    for (const name of node.outputs.filter(Boolean)) {
      if (given.has(name) || producers.has(name)) {
        const found = `a second in ${describeNode(node)}`;
        throw mismatch(file, `one definition of the value ${quote(name)}`, found);
      }
      producers.set(name, node);
    }
  }
  return producers;
}

/** Each node after those that it reads, and otherwise in the order given. It does not recurse. */
function sorted(
  file: string,
  nodes: readonly OnnxNode[],
  producers: ReadonlyMap<string, OnnxNode>,
): OnnxNode[] {
  const inputsOf = (node: OnnxNode): OnnxNode[] =>
    readsOf(node)
      .map((name) => producers.get(name))
      .filter((input) => input !== undefined);
  return inputsFirst(nodes, inputsOf, (path, position) => {
    throw new FileError(`${file}: the graph has a cycle through ${describeNode(path[position])}.`);
  });
}

/** `graph` with its nodes sorted. Values that it reads but does not define become its captures. */
export function connect(file: string, graph: Omit<OnnxGraph, "captures">): OnnxGraph {
  const given = new Set(graph.initializers.keys());
  for (const { name } of graph.inputs) {
    if (given.has(name)) throw mismatch(file, `one input named ${quote(name)}`, "two");
    given.add(name);
  }
  const producers = producersIn(file, graph.nodes, given);
  const read = new Set([...graph.nodes.flatMap(readsOf), ...graph.outputs.map(({ name }) => name)]);
  const captures = [...read].filter((name) => !given.has(name) && !producers.has(name));
  return { ...graph, nodes: sorted(file, graph.nodes, producers), captures };
}

function readerOf(graph: OnnxGraph, name: string): string {
  const node = graph.nodes.find((candidate) => readsOf(candidate).includes(name));
  if (!node) return "the graph's output";
  const inner = subgraphsOf(node).find(({ captures }) => captures.includes(name));
  return inner ? readerOf(inner, name) : describeNode(node);
}

/** The outermost graph has nothing to capture values from. */
export function checkClosed(file: string, graph: OnnxGraph): void {
  if (graph.captures.length === 0) return;
  const [name] = graph.captures;
  throw new FileError(
    `${file}: ${readerOf(graph, name)} needs the value ${quote(name)}, which is missing: ` +
      "no input, initializer or node gives it.",
  );
}

/** `graph` without the nodes and initializers that its outputs do not depend on. */
export function prune(graph: OnnxGraph): OnnxGraph {
  const needed = new Set(graph.outputs.map(({ name }) => name));
  const nodes = graph.nodes.toReversed().filter((node) => {
    if (!node.outputs.some((name) => needed.has(name))) return false;
    for (const name of readsOf(node)) needed.add(name);
    return true;
  });
  const initializers = new Map([...graph.initializers].filter(([name]) => needed.has(name)));
  return { ...graph, nodes: nodes.reverse(), initializers };
}
