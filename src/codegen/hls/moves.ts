// Steps that only move values, and so keep their type: transposes, slices, pads, joins and lookups.

import { applyAll, type Tensor } from "../../../autograd";
import { copyPlanners, type CopyKernel } from "../../../kernels/geometry/copy";
import { sizeOf, splitAt } from "../../../kernels/base/shape";
import type { KernelAttrs } from "../../../kernels/signatures";
import { opOf, type Node } from "../../../passes/graph/ir";
import type { OpNode } from "../../../passes/graph/operators";
import { boundsOf, boundsOfValues, casterTo, type Bounds, type Precision } from "./precision";
import { addStep, boundsIn, exactType, type Layer, type Signal } from "./design";
import { loop, nest, offsetIn, paceOf } from "./loops";

function joined(layer: Layer, all: readonly Bounds[]): Precision {
  const most = (pick: (bounds: Bounds) => number): number => Math.max(...all.map(pick));
  return exactType(layer, {
    min: -most(({ min }) => -min),
    max: most(({ max }) => max),
    fraction: most(({ fraction }) => fraction),
  });
}

/** The type of `x`, wider if it would hold `fill` less well than the layer's does, and the value. */
function padding(layer: Layer, x: Signal, fill: number): [Precision, number] {
  const [own, other] = [x.type, layer.result].map((type) => {
    const { min, max } = boundsOf(type);
    return casterTo(type)(Math.min(Math.max(fill || 0, min), max));
  });
  if (!(Math.abs(other - fill) < Math.abs(own - fill))) return [x.type, own];
  return [joined(layer, [boundsIn(x), boundsOfValues([other])]), other];
}

export function move<Name extends CopyKernel>(
  layer: Layer,
  node: Node & { readonly op: Name; readonly attrs: KernelAttrs[Name] },
  inputs: Signal[],
): Signal {
  const [{ shape }] = node.outputs;
  const specs = inputs.map((each) => ({ shape: each.shape, dtype: "float64" as const }));
  const { fill, copies } = copyPlanners[node.op](specs, { shape, dtype: "float64" }, node.attrs);
  const [type, value] =
    fill === undefined
      ? [inputs.length > 1 ? joined(layer, inputs.map(boundsIn)) : inputs[0].type, 0]
      : padding(layer, inputs[0], Number(fill));
  const { pragma, cycles } = paceOf(layer.strategy, shape);
  const body = [
    ...(fill === undefined ? [] : loop("i", sizeOf(shape), [`y[i] = ${value};`], pragma)),
    ...copies.flatMap(({ shape: box, from, to }, i) => {
      const [target, source] = [to, from].map(({ strides, offset }) =>
        offsetIn("i", box, strides, offset),
      );
      return nest("i", box, [`y[${target}] = x${i}[${source}];`], pragma);
    }),
  ];
  const simulate = (given: Tensor[]): Tensor =>
    applyAll(opOf(node), given, { ...node.attrs, value })[0];
  return addStep(layer, { inputs, body, simulate, cycles }, shape, type);
}

/** An embedding, or a resize. In hardware an index out of range takes the nearest; the simulation refuses it. */
export function lookUp(layer: Layer, node: OpNode<"indexSelect">, [x, index]: Signal[]): Signal {
  const [[{ shape }], { dim }] = [node.outputs, node.attrs];
  const [outer, length, inner] = splitAt(x.shape, dim);
  const { pragma, cycles } = paceOf(layer.strategy, shape);
  const copy = [
    "const int wanted = x1[i].to_int();",
    `const int at = wanted < 0 ? 0 : wanted < ${length} ? wanted : ${length - 1};`,
    ...loop(
      "k",
      inner,
      [`y[(o * ${shape[dim]} + i) * ${inner} + k] = x0[(o * ${length} + at) * ${inner} + k];`],
      pragma,
    ),
  ];
  const simulate = ([values, indices]: Tensor[]): Tensor =>
    applyAll(opOf(node), [values, indices.to("int64")], node.attrs)[0];
  const body = loop("o", outer, loop("i", shape[dim], copy));
  return addStep(layer, { inputs: [x, index], body, simulate, cycles }, shape, x.type);
}
