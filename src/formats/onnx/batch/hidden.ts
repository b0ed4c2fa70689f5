// Finds the batch size that is written into the Reshape nodes of a model which declares a dynamic one.

import { noGrad, Tensor } from "../../../../autograd";
import { ShapeError } from "../../../../kernels/base/errors";
import { sameShape, type Shape, type Spec } from "../../../../kernels/base/shape";
import { trace } from "../../../../passes/trace/trace";
import { placeholder } from "../export/placeholder";
import { declaredShape, readsOf, type OnnxGraph, type OnnxNode } from "../graph";
import type { Value } from "../values";

/** Checks the inputs, and runs the model's graph or another with the same inputs. */
export type Run = (inputs: readonly unknown[], training: boolean, graph?: OnnxGraph) => Value[];

/** For each input, the axis that holds the samples, unless they all share it. */
export type Axes = readonly (number | undefined)[];

/** A call with `count` samples, of a model that is written for `exported`. */
export interface Split {
  readonly count: number;
  readonly exported: number;
  readonly axes: Axes;
}

/** How many of the sizes in Reshape nodes are tried. */
const MAX_GUESSES = 8;

/** Placeholders for `inputs` with `count` samples. */
export function withCount(inputs: readonly Spec[], axes: Axes, count: number): Tensor[] {
  return inputs.map(({ shape, dtype }, i) =>
    placeholder({ shape: shape.map((size, dim) => (dim === axes[i] ? count : size)), dtype }),
  );
}

/** The shapes of what `compute` gives for `inputs`, or what it throws. Nothing is computed. */
export function shapesOf(
  compute: (inputs: Tensor[]) => Value[],
  inputs: readonly Tensor[],
): Shape[] | Error {
  let shapes: Shape[] = [];
  const probe = (...given: Tensor[]): void => {
    shapes = compute(given).map((value) => (value instanceof Tensor ? value.shape : []));
  };
  try {
    noGrad(() => trace(probe, inputs));
    return shapes;
  } catch (error) {
    return error as Error;
  }
}

/** The Reshape nodes on the way from the inputs, with the constant sizes that their targets start with. */
function constantTargets({ inputs, nodes, initializers }: OnnxGraph): [OnnxNode, number[]][] {
  const producers = new Map(nodes.map((node) => [node.outputs[0], node]));
  const sizesOf = (name: string): number[] => {
    const values = initializers.get(name)?.storage.values;
    return values instanceof BigInt64Array ? Array.from(values, Number) : [];
  };
  /** A target that is partly computed is a Concat of sizes, each of which may be unsqueezed. */
  const firstPart = (name: string): string =>
    ["Concat", "Unsqueeze"].reduce((part, type) => {
      const producer = producers.get(part);
      return producer?.type === type ? producer.inputs[0] : part;
    }, name);
  const fed = new Set(inputs.map(({ name }) => name));
  return nodes.flatMap((node): [OnnxNode, number[]][] => {
    if (node.type === "Shape" || !readsOf(node).some((name) => fed.has(name))) return [];
    for (const name of node.outputs) fed.add(name);
    const isSuspect = node.type === "Reshape" && fed.has(node.inputs[0]);
    const sizes = isSuspect ? sizesOf(firstPart(node.inputs[1])) : [];
    return sizes[0] > 1 || sizes.includes(1) ? [[node, sizes]] : [];
  });
}

export class HiddenBatch {
  /** The sizes that may be the batch. */
  readonly guesses: readonly number[];
  /** The graph, which also gives what goes into those Reshape nodes. */
  private readonly opened: OnnxGraph;

  constructor(
    private readonly graph: OnnxGraph,
    private readonly run: Run,
  ) {
    const targets = constantTargets(graph);
    const sizes = targets.map(([, each]) => (each.includes(1) ? [1, each[0]] : [each[0]]));
    const distinct = new Set(sizes.flat().filter((size) => size > 0));
    this.guesses = [...distinct].sort((a, b) => a - b).slice(0, MAX_GUESSES);
    const data = targets.map(([{ inputs }]) => ({ name: inputs[0] }));
    this.opened = { ...graph, outputs: [...graph.outputs, ...data] };
  }

  /** Whether the first axis of an output has the name of an input's, a name of its own, or none. */
  private nameOfRows(output: number): "batch" | "own" | undefined {
    const info = this.graph.outputs[output];
    const [axis] = declaredShape(info);
    if (typeof axis !== "string") return undefined;
    if (this.graph.inputs.some((input) => declaredShape(input)[0] === axis)) return "batch";
    // PyTorch calls an axis that it knows nothing of after the node, as in `Reshapey_dim_0`.
    const producer = this.graph.nodes.find(({ outputs }) => outputs.includes(info.name));
    return axis === `${producer?.type}${info.name}_dim_0` ? undefined : "own";
  }

  /**
   * The batch size that the graph is written for, if it fails on the `count` samples of `inputs`, or
   * gives that many rows where it declares one for each sample.
   */
  sizeFor(inputs: readonly Tensor[], axes: Axes, count: number): number | undefined {
    const shapesAt = (size: number, graph?: OnnxGraph): Shape[] | Error =>
      shapesOf((given) => this.run(given, false, graph), withCount(inputs, axes, size));
    const guesses = this.guesses.filter((size) => size !== count);
    const given = guesses.length > 0 ? shapesAt(count) : [];
    if (given instanceof Error) {
      if (!(given instanceof ShapeError)) return undefined;
      return guesses.find((size) => {
        const shapes = shapesAt(size);
        const isLost = ([rows]: Shape, output: number): boolean =>
          rows > size && guesses.includes(rows) && this.nameOfRows(output) !== undefined;
        return !(shapes instanceof Error) && !shapes.some(isLost);
      });
    }
    return given.find(([rows], output) => {
      const name = guesses.includes(rows) && this.nameOfRows(output);
      if (!name) return false;
      if (name === "batch" && rows === 1) return true;
      // The samples must reach a Reshape, and must not come out along another axis.
      const [own, other] = [rows, count].map((size) => shapesAt(size, this.opened));
      if (own instanceof Error || other instanceof Error || own[output][0] !== rows) return false;
      const reaches = own.some((shape, i) => i >= given.length && !sameShape(shape, other[i]));
      const moves = own[output].some((size, dim) => size === rows && other[output][dim] === count);
      return reaches && (name === "batch" || !moves);
    })?.[0];
  }
}
