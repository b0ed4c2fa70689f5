// An optimized graph with holes for the sizes that vary.

import { fromValues } from "../../../autograd";
import { fillValues } from "../../../kernels/base/dtype";
import { GradsmithError } from "../../../kernels/base/errors";
import { allocate } from "../../../kernels/base/memory";
import { sameSpec, sizeOf, type Shape } from "../../../kernels/base/shape";
import { inferNode } from "../../graph/draft";
import { Graph } from "../../graph/graph";
import { lookUp, sinksOf, valuesOf, type Node, type Source, type Value } from "../../graph/ir";
import {
  changesFrom,
  outlineOf,
  sameSizes,
  sizedKeys,
  sizesAt,
  type Outline,
} from "../../graph/outline";
import { sameKey, type Cached } from "../../trace/cache";

/** Passes choose by size what is fastest, so a template reaches only this many times past its two. */
const REACH = 8;

/** A traced graph, and what the passes made of it. */
export interface Sample extends Cached {
  readonly traced: Graph;
  readonly sizes: Outline["sizes"];
  readonly changes: ReturnType<typeof changesFrom>;
  /** The constants that vary with the sizes. The passes were not shown their values. */
  readonly hidden: ReadonlySet<string>;
  readonly optimized: Graph;
  template?: Template;
}

const inputSize = ({ inputs }: Graph): number =>
  inputs.reduce((sum, { shape }) => sum + sizeOf(shape), 0);

/** A constant as a feed, whose values no pass can see. Any other source stays as it is. */
export function asFeed(source: Source): Source {
  if (source.kind !== "constant") return source;
  const { name, shape, dtype, tensor } = source;
  return { kind: "feed", name, shape, dtype, read: () => tensor.storage.values };
}

/** Whether two constants hold one and the same number throughout. */
function holdOneNumber(a: Source, b: Source): boolean {
  if (a.kind !== "constant" || b.kind !== "constant") return false;
  const [first] = a.tensor.storage.values;
  const isFirst = (value: unknown): boolean => Object.is(value, first);
  return first !== undefined && [a, b].every(({ tensor }) => tensor.storage.values.every(isFirst));
}

function refilled(source: Source, shape: Shape): Source {
  if (source.kind !== "constant") return source;
  const { dtype, storage } = source.tensor;
  const values = allocate({ shape, dtype });
  fillValues(values, dtype, storage.values[0]);
  return { ...source, shape, tensor: fromValues(values, shape, dtype) };
}

/** A size in an attribute: a fixed one, or a position in the outline of the traced graph. */
type Size = number | { readonly position: number };

/** The optimized graph of a sample, with holes for the sizes in which it differs from another's. */
class Template {
  /** For each size of the outline, the first position that has always had the same. -1 if it is fixed. */
  private readonly firstEqual: number[];
  private readonly holes = new Map<Node, [key: string, sizes: Size[]][]>();
  /** The shapes of the constants that a pass has filled with one number, and that vary. */
  private readonly filled = new Map<Source, Size[]>();
  /** The position in the traced graph of each source that a new trace supplies. */
  private readonly supplied: ReadonlyMap<string, number>;
  private readonly values: ReadonlyMap<string, Value>;
  private readonly inputSizes: readonly number[];
  /** Whether the trace explains every size that varies in the optimized graph. */
  isComplete = true;

  constructor(
    private readonly sample: Sample,
    other: Sample,
  ) {
    const positions = new Map<string, number>();
    this.firstEqual = sample.sizes.map((size, i) => {
      if (size === other.sizes[i]) return -1;
      const pair = `${size} ${other.sizes[i]}`;
      return positions.get(pair) ?? (positions.set(pair, i), i);
    });
    const sizeFor = (size: number, otherSize: number): Size => {
      const position = positions.get(`${size} ${otherSize}`);
      this.isComplete &&= size === otherSize || position !== undefined;
      return position === undefined ? size : { position };
    };
    const [nodes, others] = [sample, other].map(({ optimized }) => [
      ...optimized.prelude,
      ...optimized.nodes,
    ]);
    nodes.forEach((node, i) => {
      if (sameSizes(node, others[i])) return;
      const holesAt = (key: string): Size[] =>
        sizesAt(node, key).map((size, dim) => sizeFor(size, sizesAt(others[i], key)[dim]));
      this.holes.set(
        node,
        sizedKeys(node).map((key) => [key, holesAt(key)]),
      );
    });
    const [sources, otherSources] = [sample.optimized.sources, other.optimized.sources];
    for (const source of changesFrom(otherSources)(sources)) {
      const like = otherSources[sources.indexOf(source)];
      this.isComplete &&= holdOneNumber(source, like);
      this.filled.set(
        source,
        source.shape.map((size, dim) => sizeFor(size, like.shape[dim])),
      );
    }
    this.supplied = new Map(
      sample.traced.sources.flatMap(({ kind, name }, i) =>
        kind === "constant" && !sample.hidden.has(name) ? [] : [[name, i] as const],
      ),
    );
    this.values = valuesOf(sample.optimized);
    this.inputSizes = [sample, other].map(({ traced }) => inputSize(traced));
  }

  /** Passes treat sizes of 0 and 1 apart, so those get a graph of their own. */
  private fits(graph: Graph, sizes: Outline["sizes"]): boolean {
    const { firstEqual, sample, inputSizes } = this;
    for (let i = 0; i < sizes.length; i++) {
      const first = firstEqual[i];
      if (first < 0 ? sizes[i] !== sample.sizes[i] : sizes[i] !== sizes[first] || sizes[i] < 2)
        return false;
    }
    const size = inputSize(graph);
    return size * REACH >= Math.min(...inputSizes) && size <= REACH * Math.max(...inputSizes);
  }

  private fill(graph: Graph, sizes: Outline["sizes"]): Graph | undefined {
    const { optimized } = this.sample;
    const resized = new Map<string, Value>();
    const specOf = (name: string): Value => resized.get(name) ?? lookUp(this.values, name);
    const note = (value: Value): void => {
      if (!sameSpec(value, lookUp(this.values, value.name))) resized.set(value.name, value);
    };
    const sizeAt = (size: Size): number => (typeof size === "number" ? size : sizes[size.position]);
    const sources = optimized.sources.map((source) => {
      const shape = this.filled.get(source)?.map(sizeAt);
      if (shape) return refilled(source, shape);
      const position = this.supplied.get(source.name);
      return position === undefined ? source : asFeed(graph.sources[position]);
    });
    sources.forEach(note);
    const fillNode = (old: Node): Node => {
      const holes = this.holes.get(old);
      if (!holes && !old.inputs.some((name) => resized.has(name))) return old;
      const attrs = { ...old.attrs };
      for (const [key, each] of holes ?? []) {
        const filled = each.map(sizeAt);
        attrs[key] = Array.isArray(attrs[key]) ? filled : filled[0];
      }
      const node = { ...old, attrs };
      node.outputs = inferNode(node, old.inputs.map(specOf)).map(({ shape, dtype }, i) => ({
        name: old.outputs[i].name,
        shape,
        dtype,
      }));
      node.outputs.forEach(note);
      return node;
    };
    const prelude = optimized.prelude.map(fillNode);
    const filled = {
      sources,
      prelude: sameKey(prelude, optimized.prelude) ? optimized.prelude : prelude,
      nodes: optimized.nodes.map(fillNode),
      effects: graph.effects,
    };
    const [values, results] = [valuesOf(graph), sinksOf(optimized)];
    const agrees = sinksOf(graph).every((name, i) =>
      sameSpec(lookUp(values, name), specOf(results[i])),
    );
    return agrees ? new Graph({ ...optimized, ...filled }) : undefined;
  }

  /** The optimized form of `graph`, if the template fits it and every operator takes its new shapes. */
  apply(graph: Graph, sizes: Outline["sizes"]): Graph | undefined {
    try {
      return this.fits(graph, sizes) ? this.fill(graph, sizes) : undefined;
    } catch (error) {
      if (error instanceof GradsmithError) return undefined;
      throw error;
    }
  }
}

/** The template of two samples of one structure, if the passes made the same of both. */
export function templateOf(sample: Sample, other: Sample): Template | undefined {
  const [a, b] = [sample.optimized, other.optimized];
  const isAlike =
    sample.hidden.size === other.hidden.size &&
    sameKey(outlineOf(a).structure, outlineOf(b).structure);
  const template = isAlike ? new Template(sample, other) : undefined;
  return template?.isComplete ? template : undefined;
}
