// A graph as flat lists, in which two graphs are quick to compare.

import { sameBytes, type Storage } from "../../autograd";
import { bytesOf } from "../../kernels/base/dtype";
import { sameShape, type Shape } from "../../kernels/base/shape";
import { flattenTree } from "../trace/tree";
import { guidesGradients, type GraphData, type Node, type Source, type Value } from "./ir";
import { isOp } from "./operators";

/** Whether an attribute holds a size or a position, or one for each axis. */
const isSized = (key: string): boolean => key === "shape" || key === "starts" || key === "size";

export const sizedKeys = ({ attrs }: Node): string[] => Object.keys(attrs).filter(isSized);
export const sizesAt = ({ attrs }: Node, key: string): Shape => [attrs[key]].flat().map(Number);

export const sameSizes = (a: Node, b: Node): boolean =>
  sizedKeys(a).every((key) => sameShape(sizesAt(a, key), sizesAt(b, key)));

/** All of a graph but what its constants hold and which tensors its state is. */
export interface Outline {
  /** What does not depend on the sizes of the inputs: names, operators, dtypes and attributes. */
  readonly structure: readonly unknown[];
  /** Every size that a pass may compare: of each axis, of each run of axes, and the ends of boxes. */
  readonly sizes: readonly number[];
}

const END = Symbol("end");

function addRuns(shape: Shape, sizes: number[]): void {
  for (let first = 0; first < shape.length; first++)
    for (let last = first, size = 1; last < shape.length; last++) sizes.push((size *= shape[last]));
}

export function outlineOf(graph: GraphData): Outline {
  const [structure, sizes]: [unknown[], number[]] = [[], []];
  const shapes = new Map<string, Shape>();
  // Only the shapes of what is placed in a box are looked up later.
  const boxed = new Set<string>();
  graph.nodes.forEach(({ op, inputs }) => {
    if (op === "pad" || op === "sliceScatter") boxed.add(inputs[inputs.length - 1]);
  });

  const addValue = ({ name, dtype, shape }: Value): void => {
    structure.push(name, dtype, shape.length);
    addRuns(shape, sizes);
    if (boxed.has(name)) shapes.set(name, shape);
  };
  const addNode = (node: Node): void => {
    const { op, inputs, attrs, outputs } = node;
    structure.push(op, inputs.length);
    for (let i = 0; i < inputs.length; i++) structure.push(inputs[i]);
    for (let i = 0; i < outputs.length; i++) addValue(outputs[i]);
    if (guidesGradients(op)) return;
    for (const key in attrs) {
      structure.push(key);
      const value = attrs[key];
      if (!isSized(key)) flattenTree(value, [], [], structure);
      else if (Array.isArray(value)) sizes.push(...value);
      else sizes.push(value as number);
    }
    if (!isOp(node, "slice", "pad", "sliceScatter")) return;
    const box = op === "slice" ? outputs[0].shape : shapes.get(inputs[inputs.length - 1]);
    node.attrs.starts.forEach((start, dim) => sizes.push(start + (box?.[dim] ?? 0)));
  };

  for (const source of graph.sources) {
    structure.push(source.kind, source.kind === "state" && source.tensor.requiresGrad);
    addValue(source);
  }
  for (const part of [graph.prelude, graph.nodes]) {
    part.forEach(addNode);
    structure.push(END);
  }
  for (const sinks of [graph.outputs, graph.updates, graph.gradients]) {
    for (const sink of sinks) structure.push("target" in sink && sink.target, sink.value);
    structure.push(END);
  }
  structure.push(sizes.length);
  return { structure, sizes };
}

export const storageOf = (source: Source): Storage | undefined =>
  "tensor" in source ? source.tensor.storage : undefined;

/** Gives the function that finds which sources of a graph of the same structure hold something else. */
export function changesFrom(before: readonly Source[]): (now: readonly Source[]) => Source[] {
  // Converting a module gives its tensors other memory.
  const storages = before.map(storageOf);
  const isSame = (source: Source, i: number): boolean => {
    if (!("tensor" in source)) return true;
    const { tensor } = source;
    const old = (before[i] as typeof source).tensor;
    if (source.kind === "state") return tensor === old && tensor.storage === storages[i];
    const a = old.storage.values;
    const b = tensor.storage.values;
    if (!sameShape(old.shape, tensor.shape)) return false;
    // The bytes of a small array are costly to get at, since the engine has to move them first.
    if (a.length === 1) return Object.is(a[0], b[0]);
    return a === b || sameBytes(bytesOf(a), bytesOf(b));
  };
  return (now) => now.filter((source, i) => !isSame(source, i));
}
