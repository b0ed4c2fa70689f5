// The module that an NNL file becomes.

import { badShape, checkTensor, randomState, setRandomState, tensor } from "../../../../autograd";
import type { Tensor } from "../../../../autograd";
import { formatShape, sameShape, type Shape } from "../../../../kernels/base/shape";
import { inInt8 } from "../../../../passes/plan/int8";
import { Module } from "../../../../layers/module";
import type { CheckedLayer, Network } from "../checks";
import { floatTypeOf, type Config } from "../checks/config";
import type { Diagnostic } from "../diagnostics";
import type { Weights } from "../weights";
import { buildLayer, channelsLast, type Step } from "./layers";

function preprocessed(x: Tensor, config: Config): Tensor {
  if (config.preprocess === "none") return x;
  if (config.preprocess === "normalize_0_1") return x.div(255);
  const [mean, deviation] = [config.preprocess_mean, config.preprocess_std].map((values) =>
    tensor(values ?? [], { dtype: x.dtype }),
  );
  return x.sub(mean).div(deviation);
}

/** A model from an NNL file. Its layers are its children, under their names in the file. */
export class NnlModel extends Module {
  readonly #network: Network;
  readonly #warnings: readonly Diagnostic[];
  readonly #steps = new Map<CheckedLayer, Step>();
  /** For each layer, the last one that reads its output. */
  readonly #lastReaders = new Map<CheckedLayer, CheckedLayer>();
  readonly #int8 = inInt8((batch) => this.#runLayers(batch as Tensor));

  /** @internal */
  constructor(network: Network, weights: Weights, warnings: readonly Diagnostic[]) {
    super();
    this.#network = network;
    this.#warnings = warnings;
    const dtype = floatTypeOf(network.config);
    // Layers draw their first weights, and loading a file must not move the user's random numbers.
    const random = randomState();
    for (const layer of network.layers) {
      const weight = (name: string): Tensor =>
        (weights.get(`${layer.id}.${name}`) as Tensor).to(dtype);
      this.#steps.set(layer, buildLayer(layer, dtype, weight));
      for (const input of layer.inputs) this.#lastReaders.set(input, layer);
    }
    setRandomState(random);
    this.eval();
  }

  /** The name after `model` in the file. */
  get name(): string {
    return this.#network.name;
  }

  /** Every key of the config block, with its default if the file has none. */
  get config(): Config {
    return this.#network.config;
  }

  /** What is doubtful about the file. */
  get warnings(): readonly Diagnostic[] {
    return this.#warnings;
  }

  /** The shape of one sample, with the channels last. */
  get inputShape(): Shape {
    return this.#network.layers[0].shape;
  }

  /** The shape of one result, with the channels last. */
  get outputShape(): Shape {
    return this.#network.layers[this.#network.layers.length - 1].shape;
  }

  /** @internal */
  override scopeFields(): [string, unknown][] {
    const layers = Array.from(this.#steps, ([{ id }, { module }]): [string, unknown] => [
      id,
      module,
    ]);
    return [...layers, ...super.scopeFields()];
  }

  /** @internal */
  protected override describeSettings(): string {
    return `${this.name}: ${formatShape(this.inputShape)} -> ${formatShape(this.outputShape)}`;
  }

  /** From `[batch, ...inputShape]` to `[batch, ...outputShape]`, or the same without the batch. */
  forward(x: Tensor): Tensor {
    const { inputShape } = this;
    const { shape } = checkTensor("NnlModel", "its input", x);
    if (sameShape(shape.slice(1), inputShape)) return this.#run(x);
    if (sameShape(shape, inputShape)) return this.#run(x.unsqueeze(0)).squeeze(0);
    const hint = inputShape.length > 1 ? ", with the channels last (see movedim)" : "";
    throw badShape("NnlModel", `a shape [batch, ${inputShape.join(", ")}]${hint}`, x);
  }

  #run(batch: Tensor): Tensor {
    const isInt8 = this.config.precision === "int8" && !this.training;
    return isInt8 ? (this.#int8(batch) as Tensor) : this.#runLayers(batch);
  }

  #runLayers(batch: Tensor): Tensor {
    const values = new Map<CheckedLayer, Tensor>();
    let y = preprocessed(batch, this.config);
    for (const [layer, { run }] of this.#steps) {
      const inputs = layer.inputs.map((input) => values.get(input) as Tensor);
      values.set(layer, (y = inputs.length > 0 ? run(...inputs) : run(y)));
      for (const input of layer.inputs) {
        if (this.#lastReaders.get(input) === layer) values.delete(input);
      }
    }
    return channelsLast(y);
  }
}
