// The edits that users make to a graph by name.

import { checkTensor, type Tensor } from "../../autograd";
import { GraphError } from "../../kernels/errors";
import { lookUp, valuesOf, withoutDeadNodes, type GraphData, type Node, type Source } from "./ir";
import { Rewriter } from "./rewrite";

/** Tensor code, as a function or a module. */
export type TensorFunction<Result = Tensor> =
  ((...inputs: Tensor[]) => Result) | { forward(...inputs: Tensor[]): Result };

export function call<Result>(fn: TensorFunction<Result>, inputs: readonly Tensor[]): Result {
  return typeof fn === "function" ? fn(...inputs) : fn.forward(...inputs);
}

function unknownName(kind: string, name: string, known: Iterable<string>): GraphError {
  const tail = String(name).split(".").at(-1)?.toLowerCase() ?? "";
  const all = [...known];
  const close = all.filter((other) => other.startsWith(name) || other.toLowerCase().includes(tail));
  const shown = (close.length > 0 ? close : all).slice(0, 8).map((other) => `"${other}"`);
  return new GraphError(
    `The graph has no ${kind} named "${name}". It has ${shown.join(", ") || "none"}${all.length > shown.length ? " and more" : ""}.`,
  );
}

export function findNode(graph: GraphData, name: string): Node {
  const nodes = [...graph.prelude, ...graph.nodes];
  const found = nodes.find((node) => node.name === name);
  if (found) return found;
  throw unknownName(
    "node",
    name,
    nodes.map((node) => node.name),
  );
}

function checkValue(graph: GraphData, name: string): void {
  const values = valuesOf(graph);
  if (!values.has(name)) throw unknownName("value", name, values.keys());
}

/** An edit may make the prelude depend on anything, so its nodes become ordinary ones again. */
function flattened(graph: GraphData): GraphData {
  return { ...graph, prelude: [], nodes: [...graph.prelude, ...graph.nodes] };
}

export function replaceNode(
  graph: GraphData,
  name: string,
  fn: TensorFunction<Tensor | readonly Tensor[]>,
): GraphData {
  findNode(graph, name);
  return new Rewriter(flattened(graph)).run((node, context) => {
    if (node.name !== name) return undefined;
    return (
      call(
        fn,
        node.inputs.map((input) => context.tensor(input)),
      ) ?? checkTensor("replace", "its result", undefined)
    );
  });
}

export function removeNode(graph: GraphData, name: string): GraphData {
  const { inputs, outputs } = findNode(graph, name);
  if (inputs.length === 0 || outputs.length > 1) {
    throw new GraphError(
      `Node "${name}" cannot be removed: it needs an input, and a single output for that to stand in for.`,
    );
  }
  return replaceNode(graph, name, (x) => x);
}

export function insertAfter(graph: GraphData, name: string, fn: TensorFunction): GraphData {
  checkValue(graph, name);
  const rewriter = new Rewriter(flattened(graph));
  const insert = (): void => {
    rewriter.nameAfter(name);
    const result = checkTensor("insertAfter", "its result", call(fn, [rewriter.tensor(name)]));
    rewriter.redirect(name, rewriter.nameOf(result));
  };
  if (graph.sources.some((source) => source.name === name)) rewriter.recording(insert);
  return rewriter.run(
    () => undefined,
    ({ outputs }) => outputs.some((output) => output.name === name) && insert(),
  );
}

export function subgraph(
  graph: GraphData,
  inputs: readonly string[] | undefined,
  outputs: readonly string[] | undefined,
): GraphData {
  [...(inputs ?? []), ...(outputs ?? [])].forEach((name) => checkValue(graph, name));
  const values = valuesOf(graph);
  const cut = new Set(
    inputs ?? graph.sources.flatMap(({ kind, name }) => (kind === "input" ? name : [])),
  );
  const newInputs = [...cut].map((name): Source => {
    const { shape, dtype } = lookUp(values, name);
    return { kind: "input", name, shape, dtype };
  });
  // A node with several outputs may be needed for one, while another becomes an input.
  const nodes = flattened(graph).nodes.map((node) => {
    const kept = node.outputs.map((output) =>
      cut.has(output.name) ? { ...output, name: `${output.name} (cut)` } : output,
    );
    return { ...node, name: kept[0].name, outputs: kept };
  });
  const result = withoutDeadNodes({
    sources: [...newInputs, ...graph.sources.filter(({ name }) => !cut.has(name))],
    prelude: [],
    nodes,
    outputs: outputs?.map((name) => ({ name, value: name })) ?? graph.outputs,
    updates: [],
    gradients: [],
    effects: [],
  });
  const read = new Set([
    ...result.nodes.flatMap((node) => node.inputs),
    ...result.outputs.map(({ value }) => value),
  ]);
  const sources = result.sources.filter(({ name }) => cut.has(name) || read.has(name));
  const missing = sources.find(
    ({ kind, name }) => (kind === "input" || kind === "grad") && !cut.has(name),
  );
  if (missing)
    throw new GraphError(
      `The subgraph's outputs also depend on "${missing.name}". Add it to the inputs.`,
    );
  return { ...result, sources };
}
