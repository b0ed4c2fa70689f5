// Quantization-aware training: a pass that puts quantizers before each product.

import { applyAll, badArgument, checkOptions, isPlainObject, type Tensor } from "../../autograd";
import { GraphError } from "../../kernels/base/errors";
import { ModuleList } from "../../layers/collections";
import { Module } from "../../layers/module";
import { Identity } from "../../layers/basic/reshaping";
import type { Graph } from "../../passes/graph/graph";
import { opOf, type Node } from "../../passes/graph/ir";
import { int8Products, isTransposed, weightedProducts, type Range } from "../../passes/rules/int8";
import { traceInference } from "../../passes/trace/inference";
import { specialising } from "../../passes/trace/specialisation";
import { checkLayerNames, settingsFor } from "../codegen/hls/names";
import { Int8Inputs, Int8Weights } from "./quantizers";

/** A module from a tensor to a tensor, or `null` for none. */
export interface Quantizers {
  readonly weights?: Module | null;
  readonly inputs?: Module | null;
}

export interface QatOptions extends Quantizers {
  /** Other quantizers for some layers, by their names. */
  readonly layers?: Readonly<Record<string, Quantizers>>;
}

const owner = "prepareQat";

/** Runs `model`, which it shares its weights with, with quantizers before each product. */
export class QatModel<Args extends unknown[], Result> extends Module {
  readonly weightQuantizers = new ModuleList<Module>([]);
  readonly inputQuantizers = new ModuleList<Module>([]);
  /** The position of each product's quantizers, by the name of its node. */
  private readonly positions = new Map<string, number>();
  private readonly run: (...args: unknown[]) => unknown;

  /** @internal */
  constructor(
    readonly model: Module & { forward(...args: Args): Result },
    products: readonly (readonly [name: string, weights: Module, inputs: Module])[],
  ) {
    super();
    for (const [name, weights, inputs] of products) {
      this.positions.set(name, this.positions.size);
      this.weightQuantizers.append(weights);
      this.inputQuantizers.append(inputs);
    }
    this.run = specialising(
      (...args) => {
        // The quantizers run in a pass, whose reads no guard sees. Listing them here puts a guard on
        // each of their fields, and reading `training` one on each mode.
        for (const module of this.modules()) void module.training;
        return model.forward(...(args as Args));
      },
      (traced) => {
        const graph = this.withQuantizers(traced);
        return { run: (inputs) => graph.run(...inputs), bytes: Infinity };
      },
    );
  }

  private withQuantizers(graph: Graph): Graph {
    const lost = [...this.positions.keys()].find(
      (name) => !graph.nodes.some((node) => node.name === name),
    );
    if (lost)
      throw new GraphError(
        `${owner}: for this input the model has no node "${lost}", as it had for the example.`,
      );
    return graph.rewrite((node, context) => {
      const position = this.positions.get(node.name);
      if (position === undefined) return undefined;
      const [x, stored, ...rest] = node.inputs.map((name) => context.tensor(name));
      const turned = (weight: Tensor): Tensor =>
        isTransposed(node) ? weight.transpose(0, 1) : weight;
      const input = this.inputQuantizers.at(position).forward(x) as Tensor;
      const weight = this.weightQuantizers.at(position).forward(turned(stored)) as Tensor;
      return applyAll(opOf(node), [input, turned(weight), ...rest], node.attrs);
    });
  }

  forward(...args: Args): Result {
    return this.run(...args) as Result;
  }

  /** @internal The range that training has found for the input of a product, or of what it was fused into. */
  rangeOf({ name, fusedFrom = [] }: Node): Range | undefined {
    const position = [name, ...fusedFrom]
      .map((each) => this.positions.get(each))
      .find((each) => each !== undefined);
    const quantizer = position === undefined ? undefined : this.inputQuantizers.at(position);
    const range = quantizer instanceof Int8Inputs ? (quantizer.range.toArray() as number[]) : [];
    return range.some(Boolean) ? [range[0], range[1]] : undefined;
  }

  /** @internal */
  get isInt8(): boolean {
    return [...this.weightQuantizers].every((each) => each instanceof Int8Weights);
  }
}

function checkQuantizers(options: Quantizers): void {
  for (const name of ["weights", "inputs"] as const) {
    if ((options[name] ?? null) === null || options[name] instanceof Module) continue;
    throw badArgument(owner, `${name} to be a quantizer or null`, options[name]);
  }
}

/**
 * A module that trains the weights of `model` as if they, and the inputs of its linear layers and
 * convolutions, were quantized. With no options that is as `quantize` will do it, which takes the result.
 */
export function prepareQat<Args extends unknown[], Result>(
  model: Module & { forward(...args: Args): Result },
  example: Tensor | Readonly<Args>,
  options: QatOptions = {},
): QatModel<Args, Result> {
  if (!(model instanceof Module)) throw badArgument(owner, "a module", model);
  const { layers = {}, ...common } = checkOptions(owner, options, ["weights", "inputs", "layers"]);
  if (!isPlainObject(layers)) throw badArgument(owner, "layers to be an object", layers);
  for (const each of [common, ...Object.values(layers)])
    checkQuantizers(checkOptions(owner, each, ["weights", "inputs"]));
  const { graph } = traceInference(owner, model, example);
  const isInt8 = Object.keys(options).length === 0;
  const names = (isInt8 ? int8Products(graph) : weightedProducts(graph)).map(({ name }) => name);
  if (names.length === 0)
    throw new GraphError(`${owner} expects a model with a linear layer or a convolution.`);
  checkLayerNames(owner, layers, names);
  const products = names.map((name) => {
    const { weights, inputs }: Quantizers = Object.assign(
      {},
      common,
      ...settingsFor(layers, [name]),
    );
    return isInt8
      ? ([name, new Int8Weights(), new Int8Inputs()] as const)
      : ([name, weights ?? new Identity(), inputs ?? new Identity()] as const);
  });
  return new QatModel(model, products).train(model.training);
}
