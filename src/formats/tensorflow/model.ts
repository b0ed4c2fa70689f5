// The module that a TensorFlow graph becomes.

import { badArgument, isPlainObject, type Tensor } from "../../../autograd";
import { ArgumentError } from "../../../kernels/base/errors";
import { quote } from "../../io/diagnose";
import type { OnnxGraph } from "../onnx/graph";
import { OnnxModel } from "../onnx/model";
import type { NodeDef } from "./graph-def";
import { valueName, type Network } from "./network";

/** A node of the file. */
export type Operation = Pick<NodeDef, "name" | "op" | "inputs">;

const INFO = { irVersion: 0, producer: "", opsets: new Map(), metadata: new Map() };
const MAX_PARTS = 16;

export function checkNames(
  owner: string,
  option: string,
  names: readonly string[],
): readonly string[] {
  if (Array.isArray(names) && names.every((name) => typeof name === "string")) return names;
  throw badArgument(owner, `${option} to be an array of node names`, names);
}

/** An imported TensorFlow graph. It does all that an imported ONNX model does, LoRA aside. */
export class TensorFlowModel extends OnnxModel {
  readonly #network: Network;
  /** The models for the latest feeds and fetches. They share this one's weights. */
  readonly #parts = new Map<string, OnnxModel>();

  /** @internal */
  constructor(network: Network, graph: OnnxGraph) {
    super(graph, INFO);
    this.#network = network;
  }

  /** Every node of the file, in its order. */
  get operations(): Operation[] {
    return this.#network.definition.nodes.map(({ name, op, inputs }) => ({ name, op, inputs }));
  }

  /** Computes `fetches`, by default the model's outputs, from `feeds`. Both may be any nodes. */
  override run<Output = Tensor>(
    feeds: Parameters<OnnxModel["run"]>[0],
    fetches: readonly string[] = this.outputNames,
  ): Record<string, Output> {
    const owner = "TensorFlowModel.run";
    if (!isPlainObject(feeds)) throw badArgument(owner, "an object of tensors by name", feeds);
    const names = Object.keys(feeds);
    const key = JSON.stringify([names, checkNames(owner, "fetches", fetches)]);
    const part =
      this.#parts.get(key) ??
      new OnnxModel(this.#network.runnable(this.#network.partFor(names, fetches)), INFO);
    if (this.#parts.set(key, part).size > MAX_PARTS) this.#parts.delete([...this.#parts.keys()][0]);
    const missing = part.inputNames.slice(names.length);
    if (missing.length > 0)
      throw new ArgumentError(`${owner} expects a feed for ${missing.map(quote).join(", ")}.`);
    const inputs = Object.fromEntries(names.map((name) => [valueName(name), feeds[name]]));
    const outputs = part.train(this.training).run<Output>(inputs);
    return Object.fromEntries(fetches.map((name) => [name, outputs[valueName(name)]]));
  }
}
