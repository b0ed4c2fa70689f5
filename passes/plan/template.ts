// Optimizing a graph once for many sizes of its inputs.
//
// Two traces of one structure show which sizes vary, and which of those are always equal. If the passes
// make the same of both, a third trace in which the same sizes are equal needs only its own filled in.
// That holds because a pass may rely on two sizes being equal, but never on one being the smaller.

import { asTensor } from "../../autograd";
import { GradsmithError } from "../../kernels/base/errors";
import { sameShape, sameSpec, sizeOf, type Shape } from "../../kernels/base/shape";
import { inferNode } from "../graph/draft";
import { Graph } from "../graph/graph";
import { lookUp, sinksOf, valuesOf, type Node, type Source, type Value } from "../graph/ir";
import { isOp } from "../graph/operators";
import { changesFrom, isSized, outlineOf, type Outline } from "../graph/outline";
import { computedFrom } from "../rules/constants";
import { sameKey, TraceCache, type Cached } from "../trace/cache";

/** Passes choose by size what is fastest, so a template reaches only this many times past its two. */
const REACH = 8;
const MAX_SAMPLES = 16;

/** A traced graph, and what the passes made of it. */
interface Sample extends Cached {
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

const sizedKeys = ({ attrs }: Node): string[] => Object.keys(attrs).filter(isSized);
const sizesAt = ({ attrs }: Node, key: string): Shape => [attrs[key]].flat().map(Number);

const sameSizes = (a: Node, b: Node): boolean =>
  sizedKeys(a).every((key) => sameShape(sizesAt(a, key), sizesAt(b, key)));

/** The constants and `full` nodes from which the passes would fold something that differs in `other`. */
function varyingConstants(graph: Graph, other: Sample): string[] {
  const constants = graph.sources.filter(({ kind }) => kind === "constant");
  const foldable = computedFrom(constants, graph.nodes);
  const varying = new Set(other.changes(graph.sources).map(({ name }) => name));
  for (let i = graph.nodes.length - 1; i >= 0; i--) {
    const node = graph.nodes[i];
    if (!foldable.has(node.name)) continue;
    if (!sameSizes(node, other.traced.nodes[i])) varying.add(node.name);
    if (node.outputs.some(({ name }) => varying.has(name)))
      node.inputs.forEach((name) => varying.add(name));
  }
  return [...varying];
}

function asFeed(source: Source): Source {
  if (source.kind !== "constant") return source;
  const { name, shape, dtype, tensor } = source;
  return { kind: "feed", name, shape, dtype, read: () => tensor.storage.values };
}

/** `graph` with a feed in the place of each constant of `names`, and of the value of each `full`. */
function hiding(graph: Graph, names: ReadonlySet<string>): Graph {
  const sources = graph.sources.map((source) => (names.has(source.name) ? asFeed(source) : source));
  const nodes = graph.nodes.map((node: Node): Node => {
    if (!isOp(node, "full") || !names.has(node.name)) return node;
    const [{ shape, dtype }, name] = [node.outputs[0], `${node.name}:value`];
    const tensor = asTensor(node.attrs.value, dtype);
    sources.push(asFeed({ kind: "constant", name, shape: [], dtype, tensor }));
    return { ...node, op: "expand", inputs: [name], attrs: { shape } };
  });
  return new Graph({ ...graph, sources, nodes });
}

/** A size in an attribute: a fixed one, or a position in the outline of the traced graph. */
type Size = number | { readonly position: number };

/** The optimized graph of a sample, with holes for the sizes in which it differs from another's. */
class Template {
  /** For each size of the outline, the first position that has always had the same. -1 if it is fixed. */
  private readonly firstEqual: number[];
  private readonly holes = new Map<Node, [key: string, sizes: Size[]][]>();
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
    const sources = optimized.sources.map((source) => {
      const position = this.supplied.get(source.name);
      return position === undefined ? source : asFeed(graph.sources[position]);
    });
    sources.forEach(note);
    const fillNode = (old: Node): Node => {
      const holes = this.holes.get(old);
      if (!holes && !old.inputs.some((name) => resized.has(name))) return old;
      const attrs = { ...old.attrs };
      for (const [key, each] of holes ?? []) {
        const filled = each.map((size) => (typeof size === "number" ? size : sizes[size.position]));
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

function templateOf(sample: Sample, other: Sample): Template | undefined {
  const [a, b] = [sample.optimized, other.optimized];
  const isAlike =
    sample.hidden.size === other.hidden.size &&
    sameKey(outlineOf(a).structure, outlineOf(b).structure) &&
    changesFrom(a.sources)(b.sources).length === 0;
  const template = isAlike ? new Template(sample, other) : undefined;
  return template?.isComplete ? template : undefined;
}

/** `optimize`, which from the third or fourth size of a graph on only fills in a template. */
export function withTemplates(
  optimize: (graph: Graph) => Graph,
  /** Whatever else decides what `optimize` does. */
  settingsOf: (graph: Graph) => unknown[],
): (graph: Graph) => Graph {
  const samples = new TraceCache<Sample>(MAX_SAMPLES);
  return (traced) => {
    const { structure, sizes } = outlineOf(traced);
    const key = settingsOf(traced).concat(structure);
    const differsOnly = (sample: Sample, isAllowed: (source: Source) => boolean): boolean =>
      sample.changes(traced.sources).every(isAllowed);

    let filled: Graph | undefined;
    samples.find(key, (sample) => {
      const isAlike = differsOnly(sample, ({ name }) => sample.hidden.has(name));
      filled = isAlike ? sample.template?.apply(traced, sizes) : undefined;
      return filled !== undefined;
    });
    if (filled) return filled;

    const last = samples.find(
      key,
      (sample) =>
        !sameShape(sample.sizes, sizes) && differsOnly(sample, ({ kind }) => kind === "constant"),
    );
    const hidden = new Set(last && [...last.hidden, ...varyingConstants(traced, last)]);
    const optimized = optimize(hiding(traced, hidden));
    const changes = changesFrom(traced.sources);
    const sample: Sample = { key, traced, sizes, changes, hidden, optimized };
    sample.template = last && templateOf(sample, last);
    samples.add(sample, last?.template ? undefined : last);
    return optimized;
  };
}
