// Traces a model for export: in evaluation mode, with marked functions as single nodes.

import { noGrad, Tensor, type Op, type Scope } from "../../../../autograd";
import { GraphError } from "../../../../kernels/base/errors";
import type { Spec } from "../../../../kernels/base/shape";
import { Module } from "../../../../layers/module";
import { Graph } from "../../../../passes/graph/graph";
import { valuesOf, withoutDeadNodes, type Node, type Source } from "../../../../passes/graph/ir";
import { recognizeActivations } from "../../../../passes/rules/activations";
import { recognizeNorms } from "../../../../passes/rules/norms";
import { Recorder } from "../../../../passes/trace/recorder";
import { mapTensors } from "../../../../passes/trace/tree";
import { placeholder } from "../../onnx/export/placeholder";
import { unfused } from "../../onnx/export/recorder";
import { OnnxModel } from "../../onnx/model";
import { translations } from "./operators";

/** A model with one input and one output, whose weights are constants. */
export interface Followed {
  readonly graph: Graph;
  /** For a value that a marked function gives, one node that gives it from that function's inputs. */
  readonly wholes: ReadonlyMap<string, Node>;
  /** For a node inside any other marked function, that function. */
  readonly enclosing: ReadonlyMap<string, Pick<Node, "name" | "op">>;
}

class Follower extends Recorder {
  readonly wholes = new Map<string, Node>();
  readonly enclosing = new Map<string, Pick<Node, "name" | "op">>();
  readonly modes = new Map<Module, boolean>();

  enter(scope: Scope): void {
    if (!(scope instanceof Module) || this.modes.has(scope)) return;
    for (const module of scope.modules()) {
      if (!this.modes.has(module)) this.modes.set(module, module.training);
      module.training = false;
    }
  }

  mark(op: string, given: readonly Tensor[], attrs: object, compute: () => Tensor[]): Tensor[] {
    if (op === "imported") return compute();
    const inputs = given.map((input) => this.nameOf(input));
    const first = this.draft.nodes.length;
    const results = compute();
    const value = this.nameOf(results[0]);
    const inner = this.draft.nodes.slice(first);
    const outputs = inner.flatMap((node) => node.outputs.filter(({ name }) => name === value));
    const name = this.draft.takeName(this.scoped(op));
    if (!translations.has(op) || op === "matmul") {
      for (const node of inner) this.enclosing.set(node.name, { name, op });
    } else if (outputs.length > 0) {
      this.wholes.set(value, { name, op, inputs, attrs: attrs as Node["attrs"], outputs });
    }
    return results;
  }

  override record<Attrs extends object>(
    op: Op<Attrs>,
    inputs: readonly Tensor[],
    attrs: Attrs,
    specs: readonly Spec[],
  ): Tensor[] {
    return unfused(op, inputs, attrs) ?? super.record(op, inputs, attrs, specs);
  }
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

export function follow(fn: (x: Tensor) => unknown, sample: Spec): Followed {
  const recorder = new Follower();
  const input = recorder.addInput("input", placeholder(sample));
  const values: string[] = [];
  try {
    recorder.during(() =>
      noGrad(() => mapTensors(fn(input), (result) => values.push(recorder.nameOf(result)))),
    );
  } finally {
    for (const [module, training] of recorder.modes) module.training = training;
  }
  if (values.length !== 1) {
    throw new GraphError(`nnl.save expects a model that gives one tensor, got ${values.length}.`);
  }
  const { updates } = recorder.during(() => recorder.finish(false));
  const kept = updates.find(({ target }) => target !== "input");
  if (kept)
    throw new GraphError(
      `nnl.save expects a model without state, got one that changes "${kept.target}".`,
    );
  const { sources, nodes } = recorder.draft;
  const outputs = [{ name: "output", value: values[0] }];
  const parts = { prelude: [], updates: [], gradients: [], effects: [] };
  const traced = new Graph({ ...parts, sources: sources.map(asConstant), nodes, outputs });
  const graph = recognizeNorms(recognizeActivations(new Graph(withoutDeadNodes(traced))));
  const known = valuesOf(graph);
  const wholes = [...recorder.wholes].filter(([, { inputs }]) =>
    inputs.every((name) => known.has(name)),
  );
  return { graph, wholes: new Map(wholes), enclosing: recorder.enclosing };
}
