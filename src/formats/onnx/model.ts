// The module that an ONNX file becomes.

import {
  activeTracer,
  badArgument,
  checkOptions,
  guard,
  isPlainObject,
  markedAll,
  Tensor,
} from "../../../autograd";
import type { DType } from "../../../kernels/base/dtype";
import { ArgumentError } from "../../../kernels/base/errors";
import { watched } from "../../../layers/collections";
import type { Adapter, Adaptable } from "../../../layers/lora/adapter";
import { Module } from "../../../layers/module";
import { matching, type NamePattern } from "../../../layers/utils/name-pattern";
import { Parameter } from "../../../layers/parameter";
import { quote } from "../../io/diagnose";
import { factorsOf, withChanges } from "./adapters";
import { Batching } from "./batch";
import { declarationsOf, type Declared } from "./export/placeholder";
import { mapInitializers, readsOf, type OnnxGraph, type OnnxNode } from "./graph";
import { toValue } from "./inputs";
import { runGraph } from "./interpreter";
import { PARAMETER_KEY } from "./learned";
import { prune } from "./sort";
import { chosenIn, thawed } from "./thaw";
import { Sequence, type Value } from "./values";
import { aliasesOf, membersOf, wasConstant } from "./weights";

/** What a file says besides its graph. */
export interface ModelInfo {
  readonly irVersion: number;
  readonly producer: string;
  readonly opsets: ReadonlyMap<string, number>;
  readonly metadata: ReadonlyMap<string, string>;
}

/** What an exporter sees of a call. */
export interface ImportedCall {
  readonly model: OnnxModel;
  /** If a model for one batch size ran on another: for each input, the axis that held the samples. */
  readonly batchAxes?: readonly (number | undefined)[];
}

/** A tensor, the tensors of a sequence, or `null` for an empty optional. */
type Input = Tensor | readonly Tensor[] | null;

const listed = (names: readonly string[]): string => names.map(quote).join(", ") || "none";

/** An imported model. Its weights are parameters, and it runs as ordinary tensor operators. */
export class OnnxModel extends Module {
  /** The inputs that a call must give, in the order of `forward`. */
  readonly inputNames: readonly string[];
  readonly outputNames: readonly string[];
  #graph: OnnxGraph;
  #members: readonly [string, Tensor][];
  /** The dtype of the weights before any `to()`. */
  readonly #storedFloats: DType | undefined;
  readonly #batching: Batching;
  readonly #adapters = new Map<OnnxNode, Adapter>();
  /** The same adapters, by the names of their weights. */
  readonly #adapted = new Map<string, Adapter>();
  readonly #info: ModelInfo;

  /** @internal */
  constructor(graph: OnnxGraph, info: ModelInfo) {
    super();
    this.training = false;
    this.inputNames = graph.inputs.map(({ name }) => name);
    this.outputNames = graph.outputs.map(({ name }) => name);
    this.#graph = graph;
    this.#info = info;
    this.#members = [...membersOf(graph)];
    this.#storedFloats = this.#floats;
    this.#batching = new Batching(graph, (inputs, training, chosen = this.#graph) => {
      const values = graph.inputs.map(({ name, type }, i) =>
        toValue(name, type, inputs[i], this.#floats),
      );
      return runGraph(chosen, values, { training, adapters: this.#adapters });
    });
  }

  get #floats(): DType | undefined {
    return this.#members[0]?.[1].dtype;
  }

  /** A tracer cannot see private fields, so it is told of the two that change. */
  #watch(): void {
    guard(() => this.#graph);
    watched(this.#adapted);
  }

  /** @internal Its initializers are the module's own tensors, or their sums with adapters. */
  get graph(): OnnxGraph {
    return this.#adapted.size > 0 ? withChanges(this.#graph, this.#adapted) : this.#graph;
  }

  /** @internal The same without the adapters, which costs nothing to read. */
  get originalGraph(): OnnxGraph {
    return this.#graph;
  }

  /** @internal The batch axes of such inputs, if the model's nodes are written for one batch size. */
  batchAxesOf(inputs: readonly Tensor[]): ImportedCall["batchAxes"] {
    return this.#batching.axesOf(inputs);
  }

  /** @internal Its metadata names the parameters that a reader would take for constants. */
  get info(): ModelInfo {
    const noted = this.#members
      .filter(([, tensor]) => wasConstant(tensor))
      .map(([name]): [string, string] => [PARAMETER_KEY + name, "true"]);
    return { ...this.#info, metadata: new Map([...this.#info.metadata, ...noted]) };
  }

  /** The name, dtype and shape of each input. A dynamic axis is its name, or `null` without one. */
  get inputMetadata(): Declared[] {
    return declarationsOf(this.#graph.inputs);
  }

  /** The values that the nodes compute, in order. The model can be `cut` at any of them. */
  get valueNames(): string[] {
    return this.#graph.nodes.flatMap(({ outputs }) => outputs.filter(Boolean));
  }

  /** @internal */
  override scopeFields(): [string, unknown][] {
    this.#watch();
    const adapters = [...this.#adapted].map(([name, adapter]): [string, unknown] => [
      `${name}.lora`,
      adapter,
    ]);
    return [...super.scopeFields(), ...this.#members, ...adapters];
  }

  /** @internal */
  protected override describeSettings(): string {
    const sides = [this.inputNames, this.outputNames].map((names) => names.join(", "));
    return `${sides.join(" -> ")}; ${this.#graph.nodes.length} nodes`;
  }

  /** A call with tensors alone is marked, so that an exporter can write the original nodes. */
  #evaluate(inputs: readonly Input[]): Value[] {
    this.#watch();
    const run = (): Value[] => this.#batching.run(inputs, this.training);
    const ports = [...this.#graph.inputs, ...this.#graph.outputs];
    const isPlain = ports.every(({ type }) => (type?.kind ?? "tensor") === "tensor");
    if (!activeTracer()?.mark || !isPlain || !inputs.every((x) => x instanceof Tensor))
      return run();
    const call: ImportedCall = { model: this, batchAxes: this.#batching.split(inputs)?.axes };
    return markedAll("imported", inputs, call, () => run() as Tensor[]);
  }

  /** The output or, if the model has several, an array of them. A sequence is an array. */
  forward<Output = Tensor>(...inputs: Input[]): Output;
  // Types such as those of `compile` and `fit` look at the last signature.
  forward(...inputs: Input[]): Tensor;
  forward(...inputs: Input[]): unknown {
    const { inputNames } = this;
    const required = this.#graph.inputs.findLastIndex(({ type }) => type?.kind !== "optional") + 1;
    if (inputs.length < required || inputs.length > inputNames.length) {
      throw new ArgumentError(`expected the inputs ${listed(inputNames)}, got ${inputs.length}.`);
    }
    const outputs = this.#evaluate(inputs).map((value) =>
      value instanceof Sequence ? value.items : value,
    );
    return outputs.length === 1 ? outputs[0] : outputs;
  }

  /** The outputs by name, for inputs by name. */
  run<Output = Tensor>(inputs: Readonly<Record<string, Input>>): Record<string, Output> {
    const owner = "OnnxModel.run";
    if (!isPlainObject(inputs)) throw badArgument(owner, "an object of tensors by name", inputs);
    const unknown = Object.keys(inputs).find((name) => !this.inputNames.includes(name));
    const missing = this.#graph.inputs.find(
      ({ name, type }) => type?.kind !== "optional" && !Object.hasOwn(inputs, name),
    );
    if (unknown !== undefined || missing) {
      const problem =
        unknown === undefined
          ? `no ${quote(missing?.name ?? "")}`
          : `the unknown ${quote(unknown)}`;
      throw new ArgumentError(
        `${owner} expects the inputs ${listed(this.inputNames)}, got ${problem}.`,
      );
    }
    const result = this.forward<Output>(...this.inputNames.map((name) => inputs[name] ?? null));
    const outputs = this.outputNames.length === 1 ? [result] : (result as Output[]);
    return Object.fromEntries(this.outputNames.map((name, i) => [name, outputs[i]]));
  }

  /**
   * A model whose outputs are these of `valueNames`. It has only the nodes and inputs that they need,
   * and shares its parameters with this one.
   */
  cut(values: string | readonly string[]): OnnxModel {
    const owner = "OnnxModel.cut";
    const names = [values].flat();
    if (names.length === 0 || !names.every((name) => typeof name === "string")) {
      throw badArgument(owner, "the name of a value, or an array of them", values);
    }
    const known = this.valueNames;
    const outputs = names.map((name) => {
      if (known.includes(name) || this.inputNames.includes(name)) {
        return this.#graph.outputs.find((output) => output.name === name) ?? { name };
      }
      const node = this.#graph.nodes.find((each) => each.name === name);
      const similar = node?.outputs ?? known.filter((each) => each.includes(name));
      const hint = similar.length > 0 ? "Did you mean" : "The last of valueNames are";
      const shown = listed((similar.length > 0 ? similar : known).slice(-8));
      throw new ArgumentError(`${owner}: the model has no value ${quote(name)}. ${hint} ${shown}.`);
    });
    const graph = prune({ ...this.#graph, outputs });
    const read = new Set([...graph.nodes.flatMap(readsOf), ...names]);
    const inputs = graph.inputs.filter(({ name }) => read.has(name));
    const part = new OnnxModel({ ...graph, inputs }, this.#info).train(this.training);
    for (const [node, adapter] of this.#adapters) part.#adapters.set(node, adapter);
    for (const [name, adapter] of this.#adapted) {
      if (graph.initializers.has(name)) part.#adapted.set(name, adapter);
    }
    return part;
  }

  /** Puts a parameter in the place of each of these constants and buffers. */
  #thaw(tensors: readonly Tensor[]): void {
    const dtype = this.#floats === this.#storedFloats ? undefined : this.#floats;
    const changes = new Map(tensors.map((tensor) => [tensor, thawed(tensor, "user", dtype)]));
    this.#graph = mapInitializers(this.#graph, (_, tensor) => changes.get(tensor) ?? tensor);
    this.#members = [...membersOf(this.#graph)];
  }

  /**
   * As for any module. A parameter also answers to the path of the layer that it came from. Any other
   * float tensor of the file becomes a parameter when `only` has its name.
   */
  override requiresGrad_(wanted = true, options: { readonly only?: NamePattern } = {}): this {
    const { only } = checkOptions("requiresGrad_", options, ["only"]);
    if (only === undefined) return super.requiresGrad_(wanted);
    const named = [...this.namedParameters(), ...aliasesOf(this.#graph)];
    // A subclass runs other graphs too, which would keep the constants.
    const chosen =
      this.constructor === OnnxModel
        ? chosenIn(this.#graph, named, only)
        : matching("requiresGrad_", named, only);
    const frozen = chosen.filter((tensor) => !(tensor instanceof Parameter));
    for (const tensor of chosen) if (tensor instanceof Parameter) tensor.requiresGrad = wanted;
    if (wanted && frozen.length > 0) this.#thaw(frozen);
    return this;
  }

  /** @internal What `nn.lora.apply` can adapt. */
  adaptableWeights(): Adaptable[] {
    const aliases = aliasesOf(this.#graph);
    return factorsOf(this.#graph).map(({ name, weight, transposed, nodes }) => ({
      names: [name, ...aliases.filter(([, each]) => each === weight).map(([alias]) => alias)],
      weight,
      transposed,
      isAdapted: this.#adapted.has(name),
      attach: (adapter) => {
        this.#adapted.set(name, adapter.train(this.training));
        for (const node of nodes) this.#adapters.set(node, adapter);
      },
    }));
  }
}
