// The module that an ONNX file becomes.

import { badArgument, isPlainObject, type Tensor } from "../../../autograd";
import { ArgumentError } from "../../../kernels/errors";
import { Module } from "../../../layers/module";
import { quote } from "../diagnose";
import type { OnnxGraph } from "./graph";
import { toValue } from "./inputs";
import { runGraph } from "./interpreter";
import { Sequence } from "./values";

/** What a file says besides its graph. */
export interface ModelInfo {
  readonly irVersion: number;
  readonly producer: string;
  readonly opsets: ReadonlyMap<string, number>;
  readonly metadata: ReadonlyMap<string, string>;
}

/** An imported model. Its weights are parameters, and it runs as ordinary tensor operators. */
export class OnnxModel extends Module {
  /** The inputs that a call must give, in the order of `forward`. */
  readonly inputNames: readonly string[];
  readonly outputNames: readonly string[];

  /** @internal */
  constructor(
    /** @internal Its initializers are the module's own parameters and buffers. */
    readonly graph: OnnxGraph,
    /** @internal */
    readonly info: ModelInfo,
  ) {
    super();
    this.inputNames = graph.inputs.map(({ name }) => name);
    this.outputNames = graph.outputs.map(({ name }) => name);
    this.training = false;
  }

  /** @internal */
  override scopeFields(): [string, unknown][] {
    return super.scopeFields().filter(([name]) => name !== "graph" && name !== "info");
  }

  /** The output or, if the model has several, an array of them. A sequence is an array. */
  forward<Output = Tensor>(...inputs: readonly (Tensor | readonly Tensor[] | null)[]): Output {
    if (inputs.length !== this.inputNames.length) {
      const names = this.inputNames.map(quote).join(", ") || "none";
      throw new ArgumentError(
        `expected ${this.inputNames.length} inputs (${names}), got ${inputs.length}.`,
      );
    }
    const values = this.graph.inputs.map(({ name, type }, i) => toValue(name, type, inputs[i]));
    const outputs = runGraph(this.graph, values, this).map((value) =>
      value instanceof Sequence ? value.items : value,
    );
    return (outputs.length === 1 ? outputs[0] : outputs) as Output;
  }

  /** The outputs by name, for inputs by name. */
  run<Output = Tensor>(
    inputs: Readonly<Record<string, Tensor | readonly Tensor[] | null>>,
  ): Record<string, Output> {
    const owner = "OnnxModel.run";
    if (!isPlainObject(inputs)) throw badArgument(owner, "an object of tensors by name", inputs);
    const unknown = Object.keys(inputs).find((name) => !this.inputNames.includes(name));
    const missing = this.graph.inputs.find(
      ({ name, type }) => type?.kind !== "optional" && !Object.hasOwn(inputs, name),
    );
    if (unknown !== undefined || missing) {
      const problem = missing ? `no ${quote(missing.name)}` : `the unknown ${quote(unknown ?? "")}`;
      const names = this.inputNames.map(quote).join(", ") || "none";
      throw new ArgumentError(`${owner} expects the inputs ${names}, got ${problem}.`);
    }
    const result = this.forward<Output>(...this.inputNames.map((name) => inputs[name] ?? null));
    const outputs = this.outputNames.length === 1 ? [result] : (result as Output[]);
    return Object.fromEntries(this.outputNames.map((name, i) => [name, outputs[i]]));
  }
}
