// The graph of a model for export, and the marked functions in it that NNL has layers for.

import { GraphError } from "../../../../kernels/base/errors";
import { Graph } from "../../../../passes/graph/graph";
import { valuesOf, withoutDeadNodes, type Node, type Source } from "../../../../passes/graph/ir";
import { recognizeActivations } from "../../../../passes/rules/activations";
import { recognizeNorms } from "../../../../passes/rules/norms";
import { traceForExport, type ExportRecorder } from "../../../../passes/trace/export";
import { OnnxModel } from "../../onnx/model";
import { translations } from "./operators";

/** A model with one input and one output, whose weights are constants. */
export interface Traced {
  readonly graph: Graph;
  /** For a value that a marked function gives, one node that gives it from that function's inputs. */
  readonly wholes: ReadonlyMap<string, Node>;
  /** For a node inside any other marked function, that function. */
  readonly enclosing: ReadonlyMap<string, Pick<Node, "name" | "op">>;
}

const asConstant = (source: Source): Source =>
  source.kind === "state"
    ? { ...source, kind: "constant", tensor: source.tensor.detach() }
    : source;

/** An ONNX model that declares a batch of a fixed size, without that size. */
export function forOneSample<Model>(model: Model): Model | OnnxModel {
  if (!(model instanceof OnnxModel)) return model;
  const { graph, info } = model;
  const [{ name, type } = { name: "" }] = graph.inputs;
  if (graph.inputs.length > 1 || type?.kind !== "tensor" || !type.shape) return model;
  if (type.shape.length < 2 || !(Number(type.shape[0]) > 1)) return model;
  const inputs = [{ name, type: { ...type, shape: type.shape.with(0, 1) } }];
  return new OnnxModel({ ...graph, inputs }, info);
}

/** The passes know only primitives, so the node of each marked function is set aside for its body. */
function inlined({
  draft,
  parts,
  bodies,
  results,
}: ExportRecorder): Omit<Traced, "graph"> & Pick<Graph, "nodes" | "outputs"> {
  const nodes: Node[] = [];
  const [wholes, enclosing] = [new Map<string, Node>(), new Map<string, Node>()];
  const computedAs = new Map<string, string>();
  const resolve = (name: string): string => computedAs.get(name) ?? name;
  for (const recorded of draft.nodes) {
    const node = { ...recorded, inputs: recorded.inputs.map(resolve) };
    const [values, body = []] = [parts.get(recorded)?.map(resolve), bodies.get(recorded)];
    if (!values) {
      nodes.push(node);
      continue;
    }
    node.outputs.forEach(({ name }, i) => computedAs.set(name, values[i]));
    const outputs = body.flatMap((each) => each.outputs.filter(({ name }) => name === values[0]));
    if (!translations.has(node.op) || node.op === "matmul") {
      for (const { name } of body) enclosing.set(name, node);
    } else if (outputs.length > 0) {
      wholes.set(values[0], { ...node, outputs });
    }
  }
  const outputs = [{ name: "output", value: resolve(results[0].value) }];
  return { nodes, outputs, wholes, enclosing };
}

export function traceModel(fn: (...args: unknown[]) => unknown, args: readonly unknown[]): Traced {
  const owner = "nnl.save";
  // An imported model is recorded as its operators, and everything else as it is called.
  const loweringOf = (op: string): object | undefined => (op === "imported" ? undefined : {});
  const recorder = traceForExport(fn, args, { owner, loweringOf });
  const { results, draft } = recorder;
  if (results.length !== 1)
    throw new GraphError(`${owner} expects a model that gives one tensor, got ${results.length}.`);
  const { updates } = recorder.during(() => recorder.finish(false));
  const kept = updates.find(({ target }) => target !== "input");
  if (kept)
    throw new GraphError(
      `${owner} expects a model without state, got one that changes "${kept.target}".`,
    );
  const { nodes, outputs, wholes, enclosing } = inlined(recorder);
  const parts = { prelude: [], updates: [], gradients: [], effects: [] };
  const traced = new Graph({ ...parts, sources: draft.sources.map(asConstant), nodes, outputs });
  const graph = recognizeNorms(recognizeActivations(new Graph(withoutDeadNodes(traced))));
  const known = valuesOf(graph);
  const usable = [...wholes].filter(([, { inputs }]) => inputs.every((name) => known.has(name)));
  return { graph, wholes: new Map(usable), enclosing };
}
