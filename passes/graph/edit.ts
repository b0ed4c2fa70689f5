// The edits that users make to a graph by name.

import { badArgument, checkTensor, type Tensor } from "../../autograd";
import { GraphError } from "../../kernels/base/errors";
import { asFunction, type Traceable } from "../trace/callable";
import {
  countUses,
  lookUp,
  valuesOf,
  withoutDeadNodes,
  type GraphData,
  type Node,
  type Source,
} from "./ir";
import { Rewriter } from "./rewrite";

/** Tensor code, as a function or a module. */
export type TensorFunction<Result = Tensor> = Traceable<Tensor[], Result>;

export function checkNames(owner: string, role: string, names: readonly string[]): void {
  const valid = Array.isArray(names) && names.every((name) => typeof name === "string" && name);
  if (valid && new Set(names).size === names.length) return;
  throw badArgument(owner, `${role} to be an array of different names`, names);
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
  const names = nodes.map((node) => node.name);
  throw unknownName("node", name, names);
}

function checkValue(values: ReadonlyMap<string, unknown>, name: string): void {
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
  const compute = asFunction("replace", fn);
  const edited = new Rewriter(flattened(graph)).run((node, context) => {
    if (node.name !== name) return undefined;
    const result = compute(...context.tensors(node.inputs));
    return result ?? checkTensor("replace", "its result", result);
  });
  return withoutOrphans(edited, graph);
}

/** Drops the weights and constants that were read `before` an edit, and no longer are. */
function withoutOrphans(graph: GraphData, before: GraphData): GraphData {
  const [was, is] = [before, graph].map(countUses);
  const kept = new Set([...graph.updates, ...graph.gradients].map(({ target }) => target));
  for (const source of graph.sources) if (source.kind === "grad") kept.add(source.of);
  const isOrphan = (source: Source): boolean =>
    "tensor" in source && was.has(source.name) && !is.has(source.name) && !kept.has(source.name);
  return { ...graph, sources: graph.sources.filter((source) => !isOrphan(source)) };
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
  checkValue(valuesOf(graph), name);
  const compute = asFunction("insertAfter", fn);
  const rewriter = new Rewriter(flattened(graph));
  const insert = (): void => {
    rewriter.nameAfter(name);
    const result = checkTensor("insertAfter", "its result", compute(rewriter.tensor(name)));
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
  const values = valuesOf(graph);
  for (const [role, names = []] of Object.entries({ inputs, outputs })) {
    checkNames("subgraph", role, names);
    names.forEach((name) => checkValue(values, name));
  }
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
  const read = countUses(result);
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
