// Takes the batch of 1 out of the Reshape nodes of an imported model, and checks what comes of it.

import { cat, noGrad, tensor, Tensor } from "../../../../autograd";
import { isFloat } from "../../../../kernels/base/dtype";
import { GradsmithError } from "../../../../kernels/base/errors";
import { sameShape, sizeOf, type Shape, type Spec } from "../../../../kernels/base/shape";
import { trace } from "../../../../passes/trace/trace";
import { withCount, type Axes } from "../batch/hidden";
import { readsOf, type OnnxGraph, type OnnxNode } from "../graph";
import { runGraph } from "../interpreter";
import type { Value } from "../values";
import { tensorTypeOf } from "./inline";

/** A number of samples that few other dimensions have a factor in common with. */
const COUNT = 3;

/** The share of the difference between two samples by which rounding may move a result. */
const TOLERANCE = 0.01;

const mode = { training: false };

/** The target of a Reshape from `one` to `result` for one sample, such that it also takes `many`. */
function openedTarget(target: Shape, one: Shape, many: Shape, result: Shape): Shape {
  const from = one.findIndex((size, dim) => size !== many[dim]);
  const fitting = [...result.keys()].filter(
    (dim) => sizeOf(result, 0, dim) === sizeOf(one, 0, from),
  );
  const isAlike = (dim: number): boolean => (result[dim] === 1) === (one[from] === 1);
  const to =
    fitting.find(isAlike) ??
    fitting[0] ??
    result.findLastIndex((_, dim) => sizeOf(result, 0, dim) < sizeOf(one, 0, from));
  if (to < 0 || target[to] <= 0) return target;
  if (to === from && result[to] === one[from]) return target.with(to, 0);
  return target.map((size, dim) => (dim === to ? -1 : size === -1 ? result[dim] : size));
}

/** Follows the graph for one sample and for several side by side, and opens each fixed target. */
function withOpenTargets(graph: OnnxGraph, examples: readonly (readonly Tensor[])[]): OnnxGraph {
  const initializers = new Map(graph.initializers);
  const runs = examples.map(
    (given) => new Map<string, Value>(graph.inputs.map(({ name }, i) => [name, given[i]])),
  );
  const step = (node: OnnxNode, values: Map<string, Value>): void => {
    const stored = readsOf(node).flatMap((name) =>
      initializers.has(name) ? [[name, initializers.get(name) as Tensor] as const] : [],
    );
    const outputs = node.outputs.filter(Boolean).map((name) => ({ name }));
    const alone = { ...graph, inputs: [], outputs, initializers: new Map(stored), nodes: [node] };
    runGraph(alone, [], mode, (name) => values.get(name) ?? null).forEach((value, i) =>
      values.set(outputs[i].name, value),
    );
  };
  const fixed = new Set(["", ...initializers.keys()]);
  const isStatic = graph.inputs.every((input) =>
    tensorTypeOf(input)?.shape?.every((axis) => typeof axis === "number"),
  );
  const valuesOf = (name: string): (Tensor | undefined)[] =>
    runs
      .map((values) => values.get(name) ?? initializers.get(name))
      .map((value) => (value instanceof Tensor ? value : undefined));
  const open = (node: OnnxNode): OnnxNode => {
    const [[one, many], [target], [result]] = [...node.inputs, ...node.outputs].map(valuesOf);
    if (!one || !many || !target || !result || sameShape(one.shape, many.shape)) return node;
    const sizes = Array.from(target.storage.values as BigInt64Array, Number);
    const opened = openedTarget(sizes, one.shape, many.shape, result.shape);
    // What another dynamic axis decides must stay open.
    if (!isStatic && sizes.some((size, dim) => size === -1 && opened[dim] !== -1)) return node;
    const name = `${node.outputs[0]}/shape`;
    initializers.set(name, tensor(opened, { dtype: "int64" }));
    const attributes = new Map([...node.attributes].filter(([key]) => key !== "allowzero"));
    return { ...node, inputs: [node.inputs[0], name], attributes };
  };
  const nodes = graph.nodes.map((original) => {
    const { type, inputs, outputs } = original;
    step(original, runs[0]);
    if (readsOf(original).every((name) => fixed.has(name)))
      outputs.forEach((name) => fixed.add(name));
    // A target that follows from other dynamic axes cannot become a constant.
    const node =
      type === "Reshape" && inputs.length === 2 && (isStatic || fixed.has(inputs[1]))
        ? open(original)
        : original;
    step(node, runs[1]);
    return node;
  });
  return { ...graph, initializers, nodes };
}

/** Values that differ from sample to sample, in size too. Integers are 0 or 1, as any index can be. */
function sample({ shape, dtype }: Spec, seed: number): Tensor {
  const values = Float32Array.from({ length: sizeOf(shape) }, (_, i) => {
    const noise = Math.abs(Math.sin(i * 12.9898 + seed * 78.233 + 1) * 43758.5453) % 1;
    return isFloat(dtype) ? (noise + Math.sin((seed * i) / 50)) / (seed + 1) : Math.round(noise);
  });
  return tensor(values, { shape }).to(dtype);
}

/** Whether `together` holds the results of the samples, which are `alone`, along some axis. */
function agrees(together: Value, alone: readonly Value[]): boolean {
  if (!(together instanceof Tensor) || !alone.every((each) => each instanceof Tensor)) return false;
  const rows = alone.map((each) => each.to("float64"));
  const axis = together.shape.findIndex((size, dim) => size !== rows[0].shape[dim]);
  if (rows[0].shape[axis] !== 1 || !sameShape(together.shape, rows[0].shape.with(axis, COUNT)))
    return false;
  const distance = (a: Tensor, b: Tensor): number => a.sub(b).abs().mean().item();
  return distance(together.to("float64"), cat(rows, axis)) < TOLERANCE * distance(rows[0], rows[1]);
}

/**
 * `graph` for any number of samples, unless it would then give one of them something else than it
 * gets alone. That is tried on values, since a node may mix the samples and keep their shape.
 */
export function rebatched(
  graph: OnnxGraph,
  specs: readonly Spec[],
  axes: Axes,
): OnnxGraph | undefined {
  const samples = Array.from({ length: COUNT }, (_, seed) =>
    withCount(specs, axes, 1).map((spec, i) => sample(spec, axes[i] === undefined ? 0 : seed)),
  );
  const batch = axes.map((axis, i) =>
    axis === undefined
      ? samples[0][i]
      : cat(
          samples.map((each) => each[i]),
          axis,
        ),
  );
  let opened = graph;
  const open = (...inputs: Tensor[][]): void => void (opened = withOpenTargets(graph, inputs));
  try {
    return noGrad(() => {
      trace(
        open,
        [1, COUNT].map((count) => withCount(specs, axes, count)),
      );
      const alone = samples.map((inputs) => runGraph(graph, inputs, mode));
      const isRight = runGraph(opened, batch, mode).every((output, i) =>
        agrees(
          output,
          alone.map((each) => each[i]),
        ),
      );
      return isRight ? opened : undefined;
    });
  } catch (error) {
    if (error instanceof GradsmithError) return undefined;
    throw error;
  }
}
