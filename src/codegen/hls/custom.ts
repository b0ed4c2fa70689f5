// Layers that bring their own C++.

import {
  apply,
  badArgument,
  checkFunction,
  checkTensor,
  defineOp,
  type Tensor,
} from "../../../autograd";
import { withCleanup } from "../../../kernels/base/cleanup";
import { ShapeError } from "../../../kernels/base/errors";
import { formatShape, sameShape, type Shape, type Spec } from "../../../kernels/base/shape";
import { Module } from "../../../layers/module";
import type { Node } from "../../../passes/graph/ir";
import { formatPrecision } from "./precision";
import { addStep, cppType, doubles, type Layer, type Signal } from "./design";

/** What a layer's definition is told. */
export interface HlsContext {
  readonly inputShapes: readonly Shape[];
  readonly outputShape: Shape;
  /** The layer's precision for results, which is `result_t` in its C++. */
  readonly result: string;
  readonly reuseFactor: number;
}

export interface HlsLayer {
  /** Each is converted to the layer's precision for weights, and is an array of that name in the C++. */
  readonly weights?: Readonly<Record<string, Tensor>>;
  /** The body of a function of the flat arrays `x0`, `x1` and so on, which fills `y`. */
  readonly code: string;
  /** The same in `float64`, which is exact up to 53 bits. The result is converted to `result_t`. */
  simulate(inputs: Tensor[], weights: Record<string, Tensor>): Tensor;
}

type Definition = (module: never, context: HlsContext) => HlsLayer;

const definitions = new Map<unknown, Definition>();

/** Has `toFixed` take each module of the class `type` whole, as `define` describes it. */
export function registerHlsLayer<Own extends Module>(
  type: new (...args: never[]) => Own,
  define: (module: Own, context: HlsContext) => HlsLayer,
): void {
  if (!(type?.prototype instanceof Module))
    throw badArgument("registerHlsLayer", "a class of modules", type);
  definitions.set(type, checkFunction("registerHlsLayer", "its definition", define));
}

export const CUSTOM = "hlsLayer";

/** Attributes are compared as JSON, in which a function is nothing, so `id` tells two modules apart. */
type CustomAttrs = { id: number; module: () => Module; spec: Spec };

const customOp = defineOp<CustomAttrs>(CUSTOM, {
  infer: (_inputs, { spec }) => spec,
  axes: () => "* -> *",
  aliasing: "none",
});

export const isCustom = (node: Node): node is Node & { attrs: CustomAttrs } => node.op === CUSTOM;

/** Runs `traceModel` with each registered module of `model` as one node. */
export function withCustomNodes<Result>(model: unknown, traceModel: () => Result): Result {
  const modules =
    model instanceof Module
      ? model.modules().filter((each) => definitions.has(each.constructor))
      : [];
  const handles = modules.map((module, id) =>
    module.registerForwardHook((_module, inputs, output) => {
      const { name } = module.constructor;
      const { shape, dtype } = checkTensor(name, "its output", output);
      return apply(
        customOp,
        inputs.map((each) => checkTensor(name, "each input", each)),
        { id, module: () => module, spec: { shape, dtype } },
      );
    }),
  );
  return withCleanup(traceModel, () => handles.forEach((handle) => handle.remove()));
}

export function custom(layer: Layer, module: Module, inputs: Signal[], outputShape: Shape): Signal {
  const context = {
    inputShapes: inputs.map(({ shape }) => shape),
    outputShape,
    result: formatPrecision(layer.result),
    reuseFactor: layer.reuseFactor,
  };
  const defined = (definitions.get(module.constructor) as Definition)(module as never, context);
  const weights = Object.entries(defined.weights ?? {}).map(([name, weight]) => {
    if (!/^[A-Za-z_]\w*$/.test(name))
      throw badArgument(`Layer "${layer.name}"`, "names of weights that C++ allows", name);
    return [
      name,
      layer.design.weight(layer, "weight", checkTensor(layer.name, name, weight)),
    ] as const;
  });
  const body = [
    `typedef ${cppType(layer.result)} result_t;`,
    ...weights.map(([name, { id }]) => `const auto &${name} = ${id};`),
    ...defined.code.trim().split("\n"),
  ];
  const tensors = Object.fromEntries(
    weights.map(([name, { values, shape }]) => [name, doubles(values as Float64Array, shape)]),
  );
  const simulate = (given: Tensor[]): Tensor => {
    const result = checkTensor(
      layer.name,
      "the simulation's result",
      defined.simulate(given, tensors),
    );
    if (sameShape(result.shape, outputShape)) return result;
    throw new ShapeError(
      `Layer "${layer.name}" should simulate a shape of ${formatShape(outputShape)}, got ${formatShape(result.shape)}.`,
    );
  };
  return addStep(layer, { inputs, body, simulate }, outputShape);
}
